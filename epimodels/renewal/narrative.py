"""The words of a renewal fit: its headline, its doubts and its report."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from epimodels.report.page import Page, Section, interval, with_verdict
from epimodels.report.style import Figure

_VERDICTS = (
    (0.95, "growing"),
    (0.75, "probably growing"),
    (0.25, "neither clearly growing nor clearly shrinking"),
    (0.05, "probably shrinking"),
    (0.0, "shrinking"),
)
_FEW = 12  # events in three weeks
_STEEP_RE, _STEEP_GROWTH = 5, 0.25
_NEARLY_ALL = 0.9


def _day(label: str) -> str:
    return label if "-" in label[1:] else f"day {label}"


def _band(figure: Mapping[str, float], form: str) -> str:
    median, low, high = (format(figure[key], form) for key in ("median", "q05", "q95"))
    return f"{median} (90% interval {low} to {high})"


def _chance(probability: float) -> str:
    return (
        "over 99%"
        if probability > 0.99
        else "under 1%"
        if probability < 0.01
        else f"{probability:.0%}"
    )


def verdict(probability_growing: float) -> str:
    return next(words for least, words in _VERDICTS if probability_growing >= least)


def _pace(growth: Mapping[str, float]) -> str:
    if growth["q05"] * growth["q95"] <= 0:
        return ""
    verb = "doubling" if growth["median"] > 0 else "halving"
    return f", with infections {verb} about every {math.log(2) / abs(growth['median']):.0f} days"


def headline(summary: Mapping[str, Any], basis: Mapping[str, Any]) -> str:
    firm = summary["last_informed"]
    text = (
        f"On {_day(summary['date'])} the epidemic is {verdict(summary['probability_growing'])}: Re "
        f"is {_band(summary['Re'], '.2f')}, and the chance that it is above 1 is "
        f"{_chance(summary['probability_growing'])}. The days from {_day(summary['partial_from'])} "
        f"rest on partial data; just before them Re was {_band(firm['Re'], '.2f')}"
        f"{_pace(firm['growth_rate'])}."
    )
    if share := summary["ever_infected"]:
        digits = 0 if share["q05"] >= 0.1 else max(1, -math.floor(math.log10(share["median"])) - 1)
        since = f" since {_day(basis['counted_since'])}" if basis["counted_since"] else ""
        text += f" The share infected{since} is {_band(share, f'.{digits}%')}."
    elif basis["level_known"]:
        text += f" Infections were then {interval(firm['infections'])} a day."
    if summary["method"] == "laplace":
        passed = "Laplace's approximation passed its check."
        failed = "Laplace's approximation FAILED its check, so do not rely on these figures."
        return f"{text} {basis['level']} {passed}" if summary["converged"] else f"{failed} {text}"
    return with_verdict(f"{text} {basis['level']}", summary["converged"])


def doubts(data: xr.DataTree, summary: Mapping[str, Any], failures: Sequence[str]) -> list[str]:
    basis, found = json.loads(data.attrs["basis"]), []
    if failures and summary["method"] == "laplace":
        found.append(f"Do not rely on this fit: {'; '.join(failures)}. Use --method nuts.")
    elif failures:
        found.append(
            f"The fit has not converged: {'; '.join(failures)}. Raise --max-draws and --warmup, or "
            "--target-accept against divergences."
        )
    if basis["recent_events"] < _FEW:
        found.append(
            f"The last three weeks have {basis['recent_events']:.0f} {basis['unit']}, so the "
            "latest Re rests mostly on the prior, which pulls it toward 1."
        )
    medians = data["estimates"].to_dataset().sel(quantile=0.5)
    if (steep := (medians["Re"] > _STEEP_RE) & (medians["growth_rate"] > _STEEP_GROWTH)).any():
        dates = medians.indexes["date"][steep.to_numpy()].astype(str)
        found.append(
            f"From {_day(dates[0])}, Re reaches {medians['Re'].max():.1f}. A surge in testing or a "
            "batch of late reports looks the same as such growth, and would overstate it."
        )
    for name in ("cases", "onsets", "admissions"):
        share = summary["parameters"].get(f"share_{name}")
        if basis["level_known"] and share and share["q05"] > 1:
            found.append(
                f"There are {share['mean']:.1f} {name} for each estimated infection, so the prior "
                "that sets the level does not suit these data, and the infections are too few. "
                "Give a lower fatality in --spec, or add a survey."
            )
    if share := summary["ever_infected"]:
        if basis["counted_since"]:
            found.append(
                f"The share infected leaves out anyone infected before "
                f"{_day(basis['counted_since'])}. If the epidemic began earlier, keep its earlier "
                "rows in the table, and choose the days with --start."
            )
        if share["median"] > _NEARLY_ALL:
            found.append(
                "Nearly everyone is estimated to have been infected, and the model has no "
                "reinfection. Check the population and the fatality ratio, or leave out "
                "--population."
            )
    return found


def page(
    summary: Mapping[str, Any],
    settings: Mapping[str, Any],
    basis: Mapping[str, Any],
    assumptions: Sequence[Mapping[str, str]],
    parameters: pd.DataFrame,
    figures: Mapping[str, Figure],
) -> Page:
    spread = (
        "Re is the number of people whom each infected person infects; above 1, the epidemic "
        "grows. Dates are those of infection. Lines are medians, and bands hold 50% and 90%. In "
        f"the grey days, from {_day(summary['partial_from'])}, most infections have not yet been "
        "reported, so the estimates there mostly carry on the trend."
    )
    late = (
        "Recent counts are incomplete. Their past revisions say by how much, and the fit allows "
        "for it. The bands are as wide as this correction's earlier errors in the same table."
    )
    fit = "The band holds 90% of the reports that the model would give, as means a day."
    how = (
        "NUTS has converged when every R-hat is at most 1.01, every effective size is at least "
        "400, and at most 1% of the draws diverged."
        if summary["method"] == "nuts"
        else "These are independent draws from Laplace's approximation, so R-hat says nothing of "
        "its accuracy. Its check compares them with the gradient of the true posterior."
    )
    sections = [
        Section("How fast is it spreading?", [spread], [figures["reproduction"]]),
        Section("How many are infected?", [basis["level"]], [figures["infections"]]),
        *(
            [Section("What is still to come?", [late], [figures["nowcast"]])]
            if "nowcast" in figures
            else []
        ),
        Section("Does the model fit?", [fit, *settings["read_as"]], [figures["fit"]]),
        Section("What was assumed?", table=pd.DataFrame(assumptions)),
        Section(
            "Parameters and diagnostics", [how], table=parameters.reset_index(names="parameter")
        ),
    ]
    title = ": ".join(filter(None, ["Spread and infections", settings.get("source")]))
    return Page(title, headline(summary, basis), sections, summary["converged"])
