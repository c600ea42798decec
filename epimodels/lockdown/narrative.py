"""A lockdown analysis in words, and the layout of its report."""

from typing import Any

import pandas as pd
import xarray as xr

from epimodels.lockdown import model, plots
from epimodels.macro.bands import HEADINGS
from epimodels.macro.plots import describe_robust
from epimodels.macro.projections.result import describe_sets
from epimodels.macro.var.result import rule_table, search_in_words
from epimodels.report.page import Page, Section, rounded, with_verdict

_OUTCOMES = {
    "deaths_averted": f"Deaths averted in {model.DEATH_DAYS} days",
    "output_lost_percent": f"Output lost in {model.COST_DAYS} days, % of a year's GDP",
    "cost_per_head": "Cost per head",
    "cost_per_life_saved": "Cost per life saved, unbounded where none is saved",
}
_RULE = "stringency rises, within the day, with each of the other six variables"
_ASSUMPTIONS = {
    "rule": _RULE,
    "narrative": f"{_RULE}, and that the shock was the main news in it on the days of lockdowns",
    "recursive": "stringency moves none of the other six variables within the day",
}


def _figure(value: float | None) -> str:
    if value is None or pd.isna(value):
        return "unbounded"
    return rounded(value) if abs(value) >= 10 else f"{value:.2g}"


def _band(figures: dict[str, float]) -> str:
    return "{} (68% band {} to {})".format(
        *(_figure(figures[name]) for name in ("median", "q16", "q84"))
    )


def _placebo_verdict(summary: dict[str, Any]) -> str:
    if "placebo" not in summary:
        return "No placebos were run, and the restrictions alone can produce an apparent effect."
    if summary["distinguishable"]:
        return "The effect stands out from its placebos."
    return "These data cannot tell the effect from none."


def _placebo_figures(placebo: dict[str, Any]) -> str:
    if not placebo["replications"]:
        return "No placebo met the restrictions."
    low, median, high = (_figure(placebo[name]) for name in ("q05", "median", "q95"))
    return (
        f"With stringency shuffled, so that it cannot have saved anyone, {placebo['replications']} "
        f"placebos seem to avert a median of {median} deaths (90% of them {low} to {high}). The "
        f"estimate's one-sided p-value among them is {placebo['p_value']:.2g}."
    )


def headline(summary: dict[str, Any]) -> str:
    text = (
        f"Deaths averted in {model.DEATH_DAYS} days by an unexpected rise of "
        f"{model.STRINGENCY_RISE}% (median) in stringency: {_band(summary['deaths_averted'])}."
    )
    if "placebo" in summary:
        text += f" {_placebo_figures(summary['placebo'])}"
    if "state_draws" in summary:
        pooled = summary["state_draws"]["deaths_averted"]
        text += f" Deaths averted, pooled over the epidemic's smoothed paths: {_band(pooled)}."
    if summary.get("cost_per_life_saved"):
        per_life = summary["cost_per_life_saved"]
        text += f" The output cost is {_band(summary['cost_per_head'])} a head"
        text += (
            "; most draws save no life."
            if per_life["median"] is None
            else f", and {_band(per_life)} a life saved; a negative cost is a gain."
        )
    else:
        text += f" Output lost, in % of a year's GDP: {_band(summary['output_lost_percent'])}."
    if "probability_worth_it" in summary:
        text += (
            f" At {summary['life_value']:,.0f} a life, the lives are worth more than the output "
            f"with probability {summary['probability_worth_it']:.0%}."
        )
    verdict, converged = _placebo_verdict(summary), summary["converged"]
    if summary.get("distinguishable") is False:  # nothing may come before that
        return f"{verdict} {with_verdict(text, converged)}"
    return with_verdict(f"{verdict} {text}", converged)


def trade_off_table(figures: dict[str, Any]) -> pd.DataFrame:
    rows = {label: figures[name] for name, label in _OUTCOMES.items() if figures.get(name)}
    table = pd.DataFrame(rows).T[list(HEADINGS)].rename(columns=HEADINGS)
    return table.map(_figure).reset_index(names="")


def _robust_verdict(data: xr.DataTree, summary: dict[str, Any]) -> str:
    deaths = data["robust"].dataset["cumulative_response"].sel(variable=model.DEATHS)
    if (deaths.sel(range="68%", end="upper", horizon=model.DEATH_DAYS - 1) < 0).all():
        return (
            "Under every such prior, the 68% bands show a fall in deaths, in hospital and at home."
        )
    if summary["deaths_averted"]["q16"] > 0:
        return "The usual 68% band shows a fall in deaths; the robust ones do not in both places."
    return "Neither the usual nor the robust 68% bands show a clear fall in deaths."


def _regimes(data: xr.DataTree, summary: dict[str, Any], group: str, title: str) -> Section:
    gap, sets = summary[group], data[group].to_dataset()
    lives, lost = (
        " to ".join(map(_figure, gap[name].values()))
        for name in ("deaths_averted", "output_lost_percent")
    )
    finding = (
        f"After the reproduction number jumps by {model.REPRODUCTION_RISE:g}%, stringency above "
        f"{gap['threshold']:.4g} averts {lives} deaths in {model.PROJECTION_DEATH_DAYS} days, "
        f"against lower stringency, and loses {lost}% of a year's GDP. A negative figure means the "
        "reverse."
    )
    return Section(title, [finding, *describe_sets(sets)], [plots.reproduction_shock(sets)])


def _checks(data: xr.DataTree, summary: dict[str, Any], settings: dict[str, Any]) -> list[Section]:
    sections = []
    if "placebo" in data:
        text = (
            "Each placebo keeps the epidemic as it was, and puts the surprises in stringency on "
            "random days. What they seem to avert comes from chance and from the restrictions. The "
            "costs per life rest on the same estimate, and share its verdict."
        )
        paragraphs = [f"{_placebo_verdict(summary)} {_placebo_figures(summary['placebo'])}", text]
        sections.append(Section("Could it be nothing?", paragraphs, [plots.placebos(data)]))
    if "sensitivity" in data:
        text = (
            "The deaths averted under other choices for the VAR. A band that leaves out zero is "
            "not enough, since only this run's choices were held against placebos. The narrative's "
            f"days are {', '.join(settings['lockdowns']) or 'none'}."
        )
        figure = plots.sensitivity(data["sensitivity"].to_dataset(), settings)
        sections.append(Section("How much rests on the choices?", [text], [figure]))
    return sections


def page(
    data: xr.DataTree, summary: dict[str, Any], settings: dict[str, Any], search: dict[str, Any]
) -> Page:
    assumed = _ASSUMPTIONS[settings.get("identification", "rule")]
    assumption = (
        "The shock is the part of policy that its usual reaction does not explain. It is "
        f"identified by assuming that {assumed}. Figure numbers are those of Arias, "
        "Fernández-Villaverde, Rubio-Ramírez and Shin (2022)."
    )
    units = (
        f"One unit of activity counts as {settings['gdp_per_activity']:.3g}% of GDP. Costs are "
        "lost output alone, not lost welfare."
    )
    sections = [
        *_checks(data, summary, settings),
        Section(
            "What does a tightening do? (figure 6)", [assumption], [plots.stringency_shock(data)]
        ),
        Section("Lives and output", [units], table=trade_off_table(summary)),
        Section(
            "How does policy react? (Table 3)",
            [
                "The per cent rise in stringency, on the same day, for one more unit of each "
                "variable."
            ],
            table=rule_table(data["posterior"].to_dataset(), "stringency"),
        ),
    ]
    if "state_draws" in data:
        text = (
            "The figures above treat the epidemic's filtered medians as data. Here the VAR is "
            f"fitted to each of {data['state_draws'].sizes['state_draw']} smoothed paths from the "
            "SIRD's posterior, and the bands pool them all. Smoothed paths draw on later data, so "
            "this is a second estimate, and its bands can be narrower."
        )
        title = "Pooled over the epidemic's paths (figure A.8)"
        sections.append(
            Section(
                title, [text], [plots.state_draws(data)], trade_off_table(summary["state_draws"])
            )
        )
    if "robust" in data:
        robust = [describe_robust(data["robust"].attrs), _robust_verdict(data, summary)]
        sections.append(
            Section("How much rests on the prior? (figure A.9)", robust, [plots.robust(data)])
        )
    sections.append(Section("When was policy strict? (figure 7)", [], [plots.stringency(data)]))
    titles = {
        "projections": "Does strict policy damp a rise in transmission? (figure 8)",
        "higher_threshold": "The same, split at the 60th percentile (figure A.10)",
    }
    sections += [
        _regimes(data, summary, group, title) for group, title in titles.items() if group in data
    ]
    if "gdp_regression" in data:
        text = (
            "Next quarter's growth is {intercept:.2f} + {slope:.2f} times activity (Newey-West "
            "errors {intercept_se:.2f} and {slope_se:.2f}; R² {r_squared:.2f}, {quarters} "
            "quarters)."
        ).format(**summary["gdp_regression"])
        sections.append(
            Section("Activity in GDP units (figure A.7)", [text], [plots.gdp_regression(data)])
        )
    sections.append(Section("Identification and sampling", search_in_words(search)))
    title = f"Lockdown effects: {settings.get('source', 'your data')}"
    return Page(title, headline(summary), sections, summary["converged"])
