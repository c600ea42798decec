"""A behavioural fit in words: its finding, its doubts and its report."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from epimodels.behavioral import plots
from epimodels.behavioral.model import Behaviour
from epimodels.report.page import Page, Section, interval, with_verdict

_POOR_FIT = 0.25
_CHANGES = {
    "no_response": "Had activity not responded to deaths",
    "no_adaptation": "Had behaviour stayed as in the first eight weeks",
}
_INTERVALS = {
    "corrected": "The bars allow for persistent errors, and for what the fit absorbs of them. They "
    "take the model as true within each window.",
    "paper": "The shaded band is the paper's, one width for all windows; the bars come from each "
    "window alone. In simulations both cover the truth far less often than they claim.",
}


def headline(summary: Mapping[str, Any], settings: Mapping[str, Any]) -> str:
    sentences = ["These data are simulated."] if settings.get("source") == "example" else []
    if "counterfactuals" in summary:
        fitted = summary["fitted_deaths"]["median"]
        sentences.append(
            f"The model has {fitted:,.0f} deaths from {settings['start']} to {settings['end']}."
        )
        for name, scenario in summary["counterfactuals"].items():
            sentences.append(f"{_CHANGES[name]}, it would have {interval(scenario['deaths'])}.")
    sentences.append(
        f"Least squares misses weekly deaths by {summary['weekly_deaths_error']['median']:.1%} in "
        f"the median window; {summary['weak_windows']} of {len(summary['windows'])} windows leave "
        "some parameter unidentified."
    )
    return with_verdict(" ".join(sentences), summary["converged"])


def _sign_doubts(posterior: xr.Dataset) -> list[str]:
    """The counterfactuals rest on both links of the loop, at least where they are strongest."""
    links = {
        "activity raises transmission": posterior["beta1"] > 0,
        "deaths lower activity": posterior["kappa1"] < 0,
    }
    return [
        f"The data do not show that {claim}: its probability never reaches 95%. The "
        "counterfactuals then say little."
        for claim, holds in links.items()
        if holds.mean(("chain", "draw")).max() < 0.95
    ]


def doubts(data: xr.DataTree, summary: Mapping[str, Any], failures: list[str]) -> list[str]:
    found, rolled = [], data["windows"].to_dataset()
    if failures:
        found.append(
            f"The Bayesian fit has not converged: {'; '.join(failures)}. Raise --draws, or "
            "--target-accept against divergences."
        )
    if "posterior" in data:
        found += _sign_doubts(data["posterior"].to_dataset())
        if (spread := summary["parameters"]["overdispersion"]["mean"]) > 2 * _POOR_FIT:
            found.append(f"The Bayesian model misses weekly deaths by about {spread:.0%}.")
    windows = summary["windows"]
    if weak := [f"{window['start']} ({window['weak']})" for window in windows if window["weak"]]:
        found.append(
            "The data do not pin down some estimates, which are left out, in the windows that "
            f"start on {', '.join(weak)}."
        )
    if odd := sum((window["beta1"] or 0) < 0 or (window["kappa1"] or 0) > 0 for window in windows):
        found.append(
            f"In {odd} of the windows, least squares has activity lowering transmission or deaths "
            "raising activity. Trends within a window can do that; do not read it as behaviour."
        )
    if stuck := int((~rolled["converged"]).sum()):
        found.append(f"Least squares did not converge in {stuck} of the windows.")
    if skipped := rolled.attrs["skipped"]:
        found.append(f"{skipped} of the windows have too few deaths or observations to be fitted.")
    if rolled.attrs["intervals"] == "paper" and rolled["pooled_error"].isnull().any():
        found.append(
            "There are no pooled VAR-HAC errors. They need a sample 8 weeks longer than a window."
        )
    if (error := summary["weekly_deaths_error"]["median"]) > _POOR_FIT:
        found.append(f"The median window misses weekly deaths by {error:.0%}, which is a poor fit.")
    return found


def _bayesian_sections(data: xr.DataTree, summary: Mapping[str, Any]) -> list[Section]:
    sampler = summary["sampler"]
    return [
        Section(
            "What behaviour did",
            [
                "With no response, κ₁ is 0, so activity follows κ₀ whatever the deaths. With no "
                "adaptation, all four coefficients keep their mean of the first eight weeks. Bands "
                "are 90%. They take the model as true, far outside what was observed: nobody "
                "reacts in any other way, and policy counts as behaviour."
            ],
            [plots.counterfactuals(data["scenarios"].to_dataset())],
        ),
        Section(
            "The Bayesian model",
            [
                "Activity is κ₀ + κ₁ · yesterday's deaths per million, and log transmission is "
                "β₀ + β₁ · activity. Where activity or deaths hardly move, the split between a "
                "drifting level and a drifting slope rests on the prior.",
                f"The largest R-hat is {sampler['max_r_hat'] or float('inf'):.3f}, the smallest "
                f"effective sample is {sampler['min_ess_bulk'] or 0:,.0f} draws, and "
                f"{sampler['divergences']} draws diverged.",
            ],
            [plots.posterior(data)],
        ),
    ]


def page(
    data: xr.DataTree,
    summary: Mapping[str, Any],
    settings: Mapping[str, Any],
    windows: pd.DataFrame,
) -> Page:
    table = windows[["start", *Behaviour._fields, "weekly_deaths_error", "weak"]]
    table = table.assign(start=table["start"].dt.date)
    sections = [
        *(_bayesian_sections(data, summary) if "posterior" in data else []),
        Section("Rolling least squares: the fit", figures=[plots.window_fits(data)]),
        Section(
            "Rolling least squares: the estimates",
            [
                "Each estimate stands at the middle of its window.",
                _INTERVALS[settings.get("intervals", "paper")],
            ],
            [plots.rolling_coefficients(data)],
            table,
        ),
    ]
    return Page("Behavioural SIR", headline(summary, settings), sections, summary["converged"])
