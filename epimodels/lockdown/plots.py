"""The lockdown analysis's figures, drawn from its labelled data."""

import xarray as xr

from epimodels.lockdown.model import DEATHS
from epimodels.macro import plots
from epimodels.macro.bands import quantiles
from epimodels.report.style import BLUE, GREEN, INK, ORANGE, Figure, finish, panels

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


def _panels(response: xr.DataArray, deaths: xr.DataArray | None = None) -> plots.Panels:
    names = response.indexes["variable"]
    shown = {label: response.sel(variable=name) for name, label in _LABELS.items() if name in names}
    return shown if deaths is None else shown | {_TOTAL: deaths}


def stringency_shock(data: xr.DataTree) -> Figure:
    posterior = data["posterior"].dataset.isel(shock=0)
    deaths = posterior["cumulative_response"].sel(variable=DEATHS).sum("variable")
    return plots.responses(_panels(quantiles(posterior["response"]), quantiles(deaths)), "days")


def robust(data: xr.DataTree) -> Figure:
    usual, bounds = (data[x].dataset["response"].isel(shock=0) for x in ("posterior", "robust"))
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
