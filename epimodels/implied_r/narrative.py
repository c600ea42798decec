"""Implied reproduction numbers in words: findings, doubts and the report's sections."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from epimodels.implied_r import plots
from epimodels.implied_r.calibration import LEAST_TARGET
from epimodels.report.page import Section, rounded

FEW_REGIONS = 6  # up to which a report shows each one in full
_BACKTEST = (
    "Each week's projection is calibrated on the data up to that day, and scored on the smoothed "
    "active cases that followed. Errors are medians, as shares of the outcome; no change repeats "
    "the last reported count. Coverage is the share of outcomes inside the 50% and 90% bands. "
    "Later revisions are already in these data, so true real-time errors would be larger."
)


def _record(backtest: Mapping[str, Any]) -> str:
    if (scores := backtest.get("14")) is None:
        return "The sample is too short to test the projections."
    return (
        f"Two weeks ahead, {scores['projections']:,} earlier projections missed by "
        f"{scores['error']:.0%} at the median, against {scores['no_change_error']:.0%} for no "
        f"change, and their 90% bands held {scores['coverage_90']:.0%} of the outcomes."
    )


def headline(summary: Mapping[str, Any], settings: Mapping[str, Any]) -> str:
    cases = "Built active cases" if summary["active_cases"] == "built" else "Active cases"
    peak = "peaked" if summary["peak_is_past"] else "are projected to peak"
    target = f" Projections start from {x:g}, as set." if (x := settings["target_r"]) else ""
    low, high = (rounded(summary["final_closed_interval"][end]) for end in ("q05", "q95"))
    return (
        f"On data to {summary['end']}, the implied reproduction number averaged "
        f"{summary['recent_r']:.2f} in the last week.{target} {cases} {peak} on "
        f"{summary['peak_date']} at {rounded(summary['peak_active'])}. With no new wave, "
        f"{rounded(summary['final_closed'])} cases close in all (90% band, new waves allowed: "
        f"{low} to {high}). " + _record(summary["backtest"])
    )


def headline_of_many(summary: Mapping[str, Any]) -> str:
    recent = [region["recent_r"] for region in summary["regions"].values()]
    return (
        f"{len(recent)} regions were fitted, and {len(summary['skipped'])} could not be. The last "
        f"week's implied reproduction number is above 1 in {sum(r > 1 for r in recent)} of them. "
        + _record(summary["backtest"])
    )


def doubts(data: xr.DataTree, summary: Mapping[str, Any], settings: Mapping[str, Any]) -> list[str]:
    past, future = (data[group].dataset for group in ("history", "projection"))
    scores = summary["backtest"].get("14", {"projections": 0})
    reported = data["observed_data"].dataset["total_cases"].values[-1]
    tested = scores["projections"] >= 8
    cases = {
        f"The last week's reproduction number is {summary['recent_r']:.2f}, so projections start "
        f"from the floor of {LEAST_TARGET}. Set another with --target-r.": (
            settings["target_r"] is None and summary["recent_r"] < LEAST_TARGET
        ),
        "Cases closed so fast at the end that the implied number of exposed is negative. "
        "Projections start from none.": past["exposed"].values[-1] < 0,
        "The reproduction number shows no fall over the sample, so the response is 0 and only "
        "immunity slows the projected epidemic.": summary["response"] == 0,
        f"On day 1 the reproduction number is {past['r'].values[1]:.1f}, because four exposed for "
        "each active case on day 0 are too many here. That day counts in the fit, so the response "
        "is too low. Add --skip-first-day.": (
            past["r"].values[1] < 0 and not settings["skip_first_day"]
        ),
        "The projected epidemic is not over after two years, where final_closed is read.": (
            future["active"].values[-1] > max(1, 1e-3 * summary["peak_active"])
        ),
        "final_closed is below the cases already reported, because a closing factor under 1 lets "
        "cases leave without closing.": summary["final_closed"] < 0.9999 * reported,
        "After days with less than one active case, the reproduction number means little or is "
        "undefined. The trajectory is fitted without them.": past["active"].values.min() < 1,
        "The implied susceptibles run out, and the reproduction number is undefined from there. "
        "Check the population.": past["susceptible"].values.min() <= 0,
        "Two weeks ahead, this region's projections have done worse than assuming no change.": (
            tested and scores["error"] > scores["no_change_error"]
        ),
        "Two weeks ahead, this region's 90% bands have held under 70% of the outcomes.": (
            tested and scores["coverage_90"] < 0.7
        ),
    }
    return [message for message, holds in cases.items() if holds]


def doubts_of_many(by_region: Mapping[str, list[str]], skipped: Mapping[str, str]) -> list[str]:
    if len(by_region) + len(skipped) <= FEW_REGIONS:
        found = [f"{name} is left out. {reason}" for name, reason in skipped.items()]
        return found + [f"{name}: {warning}" for name, own in by_region.items() for warning in own]
    found = []
    if skipped:
        found.append(f"These are left out, for reasons under `skipped`: {'; '.join(skipped)}.")
    if doubted := sum(map(bool, by_region.values())):
        found.append(f"{doubted} regions have warnings of their own, in regions.csv.")
    return found


def sections(
    data: xr.DataTree, summary: Mapping[str, Any], backtest: pd.DataFrame
) -> list[Section]:
    others = " and ".join(
        f"{rounded(total)} with {speed}"
        for speed, total in summary["final_closed_by_convergence"].items()
    )
    found = [
        Section(
            "Projection",
            [
                "The reproduction number keeps falling while there are active cases, so the line "
                "has no further wave. The bands let it wander as much as in the last eight weeks. "
                "They are untested beyond four weeks.",
                f"At other speeds of the closing factor's convergence, final closed cases are "
                f"{others}.",
            ],
            [plots.projection(data)],
        ),
        Section(
            "Reproduction number",
            [
                "It is whatever makes the model follow the 7-day mean of active cases, so it also "
                "absorbs changes in testing and reporting. Above 1, active cases tend to grow. It "
                "is not a count of secondary infections."
            ],
            [plots.reproduction(data)],
        ),
        Section(
            "Earlier projections", [_BACKTEST], [plots.real_time(data)], backtest.reset_index()
        ),
    ]
    if summary["mobility"]:
        leads = [
            f"The index {name} has a {lead['lead_days']:.0f}-day lead (correlation "
            f"{lead['correlation']:.2f})."
            for name, lead in summary["mobility"].items()
            if lead["lead_days"] is not None
        ]
        caution = "A lead rests on few swings, often one, and does not show cause."
        found.append(Section("Mobility", [" ".join([*leads, caution])], [plots.mobility(data)]))
    return found


def overview(
    table: pd.DataFrame, backtest: pd.DataFrame, skipped: Mapping[str, str]
) -> list[Section]:
    shown = table[
        [
            "active_cases",
            "target_r",
            "closing_factor",
            "peak_date",
            "peak_active",
            "final_closed",
            "cases_per_million",
            "deaths_per_million",
        ]
    ]
    figures = [plots.regions(table)] if len(table) > FEW_REGIONS else []
    found = [
        Section("Regions", figures=figures, table=shown.reset_index()),
        Section("Backtest over all regions", [_BACKTEST], table=backtest.reset_index()),
    ]
    if skipped:
        reasons = pd.DataFrame(skipped.items(), columns=["region", "reason"])
        found.append(Section("Not fitted", table=reasons))
    return found
