"""The SIR-macro model's findings and reports, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.report.page import Page, Section, with_verdict
from epimodels.sir_macro import plots

_SHOWN = ("peak_infected", "ever_infected", "deaths", "consumption_trough", "mean_consumption")


def scenario_table(by_name: Mapping[str, Mapping[str, Any]], *extra: str) -> pd.DataFrame:
    rows = [
        {"scenario": plots.title(name)}
        | {key: f"{own[key]:.2%}" for key in _SHOWN}
        | {key: own[key] for key in extra}
        for name, own in by_name.items()
    ]
    return pd.DataFrame(rows).rename(columns=plots.title)


def _worth(summary: Mapping[str, Any], settings: Mapping[str, Any]) -> str:
    """Welfare is in logs of consumption, so a gain converts to a lasting percentage."""
    baseline = summary["compared_with"].get("no_policy") or summary["compared_with"].get(
        "no_feedback"
    )
    if summary["scenario"] not in ("policy", "optimal"):
        return ""
    gain = np.expm1(
        (summary["welfare"] - baseline["welfare"]) * (1 - settings["parameters"]["discount"])
    )
    return (
        f" The tax peaks at {summary['peak_tax']:.0%}. Against no policy, welfare changes as if "
        f"consumption did by {gain:+.4%} for life."
    )


def solution_headline(summary: Mapping[str, Any], settings: Mapping[str, Any]) -> str:
    period = "day" if settings["step_days"] == 1 else "week"
    text = (
        f"{plots.title(summary['scenario'])}: prevalence peaks at {summary['peak_infected']:.2%} "
        f"in {period} {summary['peak_period']}, {summary['ever_infected']:.1%} are ever infected "
        f"and {summary['deaths']:.3%} die. Consumption's lowest point is "
        f"{summary['consumption_trough']:.1%}.{_worth(summary, settings)}"
    )
    # Only the optimal policy takes a search that can fall short.
    searched = summary["scenario"] == "optimal"
    return with_verdict(text, summary["converged"], "search") if searched else text


def solution_page(
    data: xr.DataTree, summary: Mapping[str, Any], settings: Mapping[str, Any]
) -> Page:
    scenarios = {summary["scenario"]: summary, **summary["compared_with"]}
    table = scenario_table(scenarios).assign(
        Welfare=[f"{scenario['welfare']:,.4f}" for scenario in scenarios.values()]
    )
    sections = [
        Section(
            "The equilibrium",
            [
                "People foresee the epidemic and the policy, and the susceptible consume and work "
                "less to avoid infection. Containment is a tax on consumption that is handed back. "
                f"The largest residual of any equation is {summary['residual']:.1g}."
            ],
            [plots.paths(data["paths"].to_dataset())],
            table,
        )
    ]
    if "frontier" in data:
        text = (
            "Each point of the frontier is the tax path with the most output, less a price for "
            "each death. It ignores leisure, which welfare counts, and any cap."
        )
        sections.append(Section("Deaths against output", [text], [plots.frontier(data)]))
    return Page("SIR-macro", solution_headline(summary, settings), sections, summary["converged"])


def analysis_headline(summary: Mapping[str, Any]) -> str:
    effect = summary["regressions"]["linear"]["index"]
    sentences = [
        f"The data imply that {summary['actual']['ever_infected']:.1%} were infected, against "
        f"{summary['no_policy']['ever_infected']:.1%} in the model with no policy. A point of the "
        f"index goes with a change of {effect['estimate']:.4f} in the transmission rate (standard "
        f"error {effect['ar_se']:.4f})."
    ]
    for name, swap in summary["counterfactuals"].items():
        low, high = swap["ever_infected_interval"].values()
        sentences.append(
            f"With the index {name!r}, {swap['ever_infected']:.1%} would have been (90% band "
            f"{low:.1%} to {high:.1%}), or {swap['ever_infected_from_lockdown']:.1%} had it "
            "applied from the lockdown on."
        )
    return with_verdict(" ".join(sentences), summary["converged"])


def _regression_table(fits: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    rows = [
        {"form": form, "term": term, **estimate, "r_squared": fit["r_squared"]}
        for form, fit in fits.items()
        for term, estimate in fit.items()
        if isinstance(estimate, Mapping)
    ]
    return pd.DataFrame(rows)


def analysis_page(
    data: xr.DataTree, summary: Mapping[str, Any], settings: Mapping[str, Any]
) -> Page:
    sections, shares = [], summary["share_of_policy"]
    if others := summary["counterfactuals"]:
        text = (
            "The implied transmission rate is shifted by the regression's slope times the gap "
            "between the indices, and people then react to the new prevalence. Bands are 90%, and "
            "hold that slope's uncertainty alone. The slope is a correlation: it includes whatever "
            "else changed with policy. Early gaps compound, so timing matters most. The table's "
            f"consumption leaves out adaptation, which adds {summary['adaptation']:.1%} on average."
        )
        table = scenario_table({"actual": summary["actual"], **others})
        sections.append(Section("Other policies", [text], [plots.counterfactuals(data)], table))
    layers = {name: summary[name] for name in ("no_feedback", "no_policy", "actual")}
    sections += [
        Section(
            "Policy and behaviour",
            [
                f"Policy accounts for {shares['infected']:.0%} of the fall in prevalence and "
                f"{shares['consumption']:.0%} of the further fall in consumption. Here it includes "
                "every change in transmission that is not a change in shopping or work."
            ],
            [plots.paths(data["layers"].to_dataset())],
            scenario_table(layers),
        ),
        Section(
            "Four fits",
            [
                "A fixed tax from the lockdown on, fitted to prevalence. A tax in step with the "
                "index, fitted to the first slump under the actual epidemic. Transmission in step "
                "with the index too, fitted to both series. Transmission as the data imply it, "
                "with a straight line for the economy's adaptation. Taxes are at most 100%."
            ],
            [plots.steps(data)],
            scenario_table(summary["steps"], "lockdown_tax", "tax_per_index"),
        ),
        Section(
            "Transmission and the index",
            [
                "The linear form's residuals have a lag-one autocorrelation of "
                f"{summary['regressions']['linear']['autocorrelation']:.2f}, so use ar_se, not se."
            ],
            [plots.rate(data, summary["regressions"]["linear"])],
            _regression_table(summary["regressions"]),
        ),
        Section(
            "The effect of one more point",
            table=pd.DataFrame(summary["marginal_effects"]).T.reset_index(names="at"),
        ),
    ]
    if summary["sensitivity"]:
        both = xr.concat(
            [
                data["layers"].to_dataset().sel(scenario=["no_policy"]),
                data["sensitivity"].to_dataset(),
            ],
            "scenario",
        )
        figures = [plots.paths(both, count=2)]
        sections.append(
            Section(
                "Other calibrations, with no policy",
                (),
                figures,
                scenario_table(summary["sensitivity"]),
            )
        )
    return Page(
        "SIR-macro policy analysis", analysis_headline(summary), sections, summary["converged"]
    )
