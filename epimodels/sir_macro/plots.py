"""The SIR-macro model's plots."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from epimodels.report.style import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    PALETTE,
    Figure,
    band,
    dots,
    entitle,
    finish,
    legend,
    panels,
)

_SERIES = {
    "infected": ("Prevalence", "% of the population"),
    "consumption": ("Consumption", "% from normal"),
    "dead": ("Deaths so far", "% of the population"),
    "tax": ("Containment tax", "%"),
}
_OBSERVED = {"infected": "prevalence", "consumption": "activity"}


def title(name: str) -> str:
    return name[:1].upper() + name[1:].replace("_", " ")


def paths(scenarios: xr.Dataset, count: int = 4) -> Figure:
    figure, axes = panels(count)
    for ax, (name, labels) in zip(axes, _SERIES.items(), strict=False):
        for scenario, colour in zip(
            scenarios.indexes["scenario"], 9 * (*PALETTE, INK), strict=False
        ):
            values = 100 * scenarios[name].sel(scenario=scenario)
            ax.plot(
                values["date"],
                values,
                color=colour,
                label=title(scenario) if ax is axes[0] else None,
            )
        finish(ax, *labels)
    return figure


def frontier(data: xr.DataTree) -> Figure:
    figure, (ax,) = panels(1, height=4.2)
    paths = data["paths"].to_dataset()
    shown = (
        (data["frontier"].to_dataset(), "o-", BLUE, "Frontier"),
        (data["constant_taxes"].to_dataset(), ".--", ORANGE, "Constant taxes"),
        (paths.sel(scenario=["optimal"]), "*", GREEN, "Most welfare"),
        (paths.sel(scenario=["no_policy"]), "s", INK, "No policy"),
    )
    for points, style, colour, label in shown:
        lost = -100 * points["consumption"].mean("date")
        ax.plot(lost, 100 * points["deaths"], style, color=colour, markersize=8, label=label)
    entitle(
        ax,
        "Deaths against output",
        "deaths, % of the population",
        "output lost, mean % over the horizon",
    )
    legend(ax)
    return figure


def steps(data: xr.DataTree) -> Figure:
    fitted, observed = data["steps"].to_dataset(), data["observed_data"].dataset
    figure, axes = panels(2 * fitted.sizes["scenario"], height=2.3)
    pairs = [(step, name) for step in fitted.indexes["scenario"] for name in _OBSERVED]
    for ax, (step, name) in zip(axes, pairs, strict=True):
        values = fitted[name].sel(scenario=step)
        if (step, name) == ("flexible", "consumption"):
            values = values + observed["fitted_adaptation"]
        dots(ax, 100 * observed[_OBSERVED[name]])
        ax.plot(values["date"], 100 * values, color=BLUE, label="Model")
        finish(ax, f"{title(step)}: {_SERIES[name][0].lower()}", _SERIES[name][1])
    return figure


def counterfactuals(data: xr.DataTree) -> Figure:
    draws, observed = data["counterfactual_draws"].to_dataset(), data["observed_data"].dataset
    actual = data["layers"].to_dataset().sel(scenario="actual")
    figure, axes = panels(3 * draws.sizes["scenario"], 3, 2.7)
    for row, scenario in enumerate(draws.indexes["scenario"]):
        ax = axes[3 * row]
        ax.plot(observed["date"], observed["index"], color=INK, label="Actual")
        ax.plot(observed["date"], observed[f"index_{scenario}"], color=BLUE, label=title(scenario))
        finish(ax, f"Index: {title(scenario)}", "points")
        for ax, name in zip(axes[3 * row + 1 :], _OBSERVED, strict=False):
            added = observed["adaptation"] if name == "consumption" else 0
            ax.plot(actual["date"], 100 * (actual[name] + added), color=INK, linewidth=1)
            band(ax, 100 * (draws[name].sel(scenario=scenario) + added), "")
            finish(ax, *_SERIES[name])
    return figure


def rate(data: xr.DataTree, linear: Mapping[str, Any]) -> Figure:
    observed = data["observed_data"].dataset
    figure, (ax, total) = panels(2)
    fitted = linear["constant"]["estimate"] + linear["index"]["estimate"] * observed["index"]
    dots(ax, observed["rate"], "Implied by prevalence")
    ax.plot(observed["date"], fitted, color=BLUE, label="Linear in the index")
    finish(ax, "Transmission rate", "a day")
    recovered = data["layers"].dataset["recovered"].sel(scenario="actual")
    total.plot(recovered["date"], 100 * recovered, color=BLUE)
    finish(total, "Recovered so far, as prevalence implies", "% of the population")
    return figure
