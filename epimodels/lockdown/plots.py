"""The lockdown analysis's figures, drawn from its labelled data."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from epimodels.lockdown.model import DEATH_DAYS, DEATHS
from epimodels.macro import plots
from epimodels.macro.bands import quantiles
from epimodels.report.style import BLUE, GREEN, INK, ORANGE, Figure, entitle, finish, legend, panels

_LABELS = {
    "stringency": ("Stringency", "%"),
    "reproduction": ("Reproduction number", "%"),
    "mobility": ("Mobility", "percentage points"),
    "new_cases": ("New cases", "%"),
    "deaths_hospital": ("Deaths in hospital", "people a day"),
    "deaths_home": ("Deaths at home", "people a day"),
    "activity": ("Activity", "its own units"),
}
_TOTAL = ("Deaths, cumulative", "people")
_AVERTED = f"deaths averted in {DEATH_DAYS} days"


def _panels(response: xr.DataArray, deaths: xr.DataArray | None = None) -> plots.Panels:
    names = response.indexes["variable"]
    shown = {label: response.sel(variable=name) for name, label in _LABELS.items() if name in names}
    return shown if deaths is None else shown | {_TOTAL: deaths}


def stringency_shock(data: xr.DataTree) -> Figure:
    posterior = data["posterior"].dataset.isel(shock=0)
    deaths = posterior["cumulative_response"].sel(variable=DEATHS).sum("variable")
    return plots.responses(_panels(quantiles(posterior["response"]), quantiles(deaths)), "days")


def placebos(data: xr.DataTree) -> Figure:
    figure, (ax,) = panels(1, height=2.6)
    medians = data["placebo"].dataset["deaths_averted"].dropna("replication")
    ax.hist(medians, bins=20, color=ORANGE, alpha=0.6, label="Shuffled policies")
    estimate = data["posterior"].dataset["deaths_averted"].median().item()
    ax.axvline(estimate, color=BLUE, linewidth=2, label="The actual policy")
    ax.axvline(0, color=INK, linewidth=0.6)
    entitle(ax, "The estimate among its placebos", "placebos", f"median {_AVERTED}")
    legend(ax)
    return figure


def sensitivity(varied: xr.Dataset, settings: Mapping[str, Any]) -> Figure:
    rows = varied["deaths_averted"].stack(choices=("identification", "lags", "prior")).T.to_pandas()
    figure, (ax,) = panels(1, height=1 + 0.24 * len(rows))
    chosen = tuple(settings[name] for name in rows.index.names)
    for place, (choices, band) in enumerate(rows.iterrows()):
        colour, label = (ORANGE, "This run") if choices == chosen else (BLUE, "")
        ax.hlines(place, band["q05"], band["q95"], color=colour, linewidth=1)
        ax.hlines(place, band["q16"], band["q84"], color=colour, linewidth=4, label=label)
        ax.plot(band["median"], place, "o", color=INK, markersize=4)
        if band.isna().any():
            ax.text(0, place, " could not be fitted", fontsize=8, va="center")
    labels = ["{}, {} lags, {} prior".format(*choices) for choices in rows.index]
    ax.set_yticks(range(len(rows)), labels)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.axvline(0, color=INK, linewidth=0.6)
    entitle(ax, "Medians, with 68% and 90% bands", "", _AVERTED)
    legend(ax)
    return figure


def robust(data: xr.DataTree) -> Figure:
    usual, bounds = (
        data[name].dataset["response"].isel(shock=0) for name in ("posterior", "robust")
    )
    return plots.responses(_panels(quantiles(usual)), "days", robust=_panels(bounds))


def state_draws(data: xr.DataTree) -> Figure:
    pooled = data["state_draws"].dataset
    medians = _panels(pooled["median_response"], pooled["median_cumulative_deaths"])
    return plots.responses(
        _panels(pooled["response"], pooled["cumulative_deaths"]), "days", lines=medians
    )


def reproduction_shock(sets: xr.Dataset) -> Figure:
    best = sets.isel(method=0)
    shown = _panels(best["response"], best["cumulative_response"].sel(variable="deaths"))
    return plots.ranges(shown, "identified set", "days")


def stringency(data: xr.DataTree) -> Figure:
    index = data["observed_data"].dataset["stringency"]
    figure, (ax,) = panels(1)
    ax.step(index["time"], index, where="post", color=INK, label="Stringency")
    for group, colour, label in (
        ("projections", ORANGE, "Threshold"),
        ("higher_threshold", GREEN, "60th percentile"),
    ):
        if group in data:
            ax.axhline(data[group].attrs["threshold"], color=colour, linestyle="--", label=label)
    finish(ax, "The stringency index", "index")
    return figure


def gdp_regression(data: xr.DataTree) -> Figure:
    pairs = data["gdp_regression"].dataset
    figure, (ax,) = panels(1)
    ax.plot(
        pairs["time"], pairs["growth"], color=INK, label="Four-quarter GDP growth, a quarter later"
    )
    ax.plot(pairs["time"], pairs["fitted"], color=BLUE, label="Activity, in GDP units")
    finish(ax, "Activity and growth", "%")
    return figure
