"""The plots of implied reproduction numbers and projections."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from epimodels.report.style import BLUE, INK, ORANGE, PALETTE, Figure, dots, entitle, finish, panels

_CASES = {"active": "Active cases", "closed": "Closed cases"}
_DAYS_SHOWN = 150
_MOST_PATHS = 12


def _soon(data: xr.DataTree, group: str) -> xr.Dataset:
    last = data["history"].indexes["date"][-1] + pd.Timedelta(days=_DAYS_SHOWN)
    return data[group].to_dataset().sel(date=slice(last))


def _implied(ax: Axes, past: xr.Dataset) -> None:
    ax.axhline(1, color=INK, linewidth=0.6)
    ax.plot(past["date"], past["r"], color=BLUE, linewidth=1, label="Implied")


def reproduction(data: xr.DataTree) -> Figure:
    past, future = data["history"].to_dataset(), _soon(data, "projection")
    figure, (whole, recent, factor) = panels(3, 3)
    for ax, title, days in ((whole, "Reproduction number", 0), (recent, "The last 60 days", 60)):
        shown, ahead = (
            past.isel(date=slice(-days, None)),
            future.isel(date=slice(days // 2 or None)),
        )
        _implied(ax, shown)
        ax.plot(shown["date"], shown["trajectory"], color=ORANGE, label="Trajectory")
        ax.plot(ahead["date"], ahead["r"], "--", color=ORANGE, label="Projected")
        finish(ax, title, "")
    factor.plot(past["date"], past["closing_factor"], color=BLUE, label="On data to that day")
    factor.plot(future["date"], future["closing_factor"], "--", color=ORANGE, label="Projected")
    finish(factor, "Closing factor", "share of the model's closing rate")
    return figure


def projection(data: xr.DataTree) -> Figure:
    past, future, bands = data["history"].dataset, _soon(data, "projection"), _soon(data, "bands")
    figure, axes = panels(2)
    for ax, (name, title) in zip(axes, _CASES.items(), strict=True):
        for low, high, label in ((0.05, 0.95, "90% band"), (0.25, 0.75, "50% band")):
            edges = bands[name].sel(quantile=[low, high])
            ax.fill_between(
                bands["date"], *edges, color=ORANGE, alpha=0.15 + low, lw=0, label=label
            )
        dots(ax, data["observed_data"].dataset[name], "Daily")
        ax.plot(past["date"], past[name], color=BLUE, label="Smoothed")
        ax.plot(future["date"], future[name], "--", color=INK, linewidth=1, label="Projected")
        highest = max(past[name].values.max(), future[name].values.max())
        if bands[name].max() > 3 * highest:
            ax.set_ylim(0, 3 * highest)
            title += " (band cut off)"
        finish(ax, title, "people")
    return figure


def real_time(data: xr.DataTree) -> Figure:
    earlier = data["real_time"].to_dataset().sel(ahead=slice(_DAYS_SHOWN))
    stride = 1 + (earlier.sizes["origin"] - 1) // _MOST_PATHS
    origins = earlier.indexes["origin"][::-stride][::-1]
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(origins)))
    figure, axes = panels(2)
    for ax, (name, title) in zip(axes, _CASES.items(), strict=True):
        for origin, colour in zip(origins, colours, strict=True):
            dates = origin + pd.to_timedelta(earlier["ahead"].values, "D")
            label = f"From {origin:%d %b %Y}" if origin in origins[[0, -1]] else None
            ax.plot(dates, earlier[name].sel(origin=origin), color=colour, lw=1, label=label)
        seen = data["history"].dataset[name]
        ax.plot(seen["date"], seen, color=INK, linewidth=2, label="What happened")
        finish(ax, title, "people", log=True)
    return figure


def mobility(data: xr.DataTree) -> Figure:
    compared = data["mobility"].to_dataset()
    figure, (implied, levels, leads) = panels(3, 3)
    levels.sharex(implied)
    _implied(implied, data["history"].to_dataset())
    for number, name in enumerate(compared.indexes["index"]):
        own, colour = compared.sel(index=name), PALETTE[(number + 1) % len(PALETTE)]
        levels.plot(own["date"], own["level"], color=colour, label=name)
        leads.plot(own["lead"], own["correlation"], color=colour)
    finish(implied, "Reproduction number", "")
    finish(levels, "Mobility", "index, 7-day mean")
    entitle(leads, "Correlation of weekly changes", "", "days by which mobility leads")
    return figure


def regions(table: pd.DataFrame) -> Figure:
    figure, (ax,) = panels(1, height=4)
    ax.axhline(1, color=INK, linewidth=0.6)
    ax.loglog(table["cases_per_million"], table["target_r"], ".", color=BLUE)
    for name, row in table.nlargest(5, "target_r").iterrows():
        point = row["cases_per_million"], row["target_r"]
        ax.annotate(name, point, (4, 0), textcoords="offset points", size=8, parse_math=False)
    entitle(ax, "Where projections start", "reproduction number", "cases so far, per million")
    return figure
