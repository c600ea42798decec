"""The plots of a renewal fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator, ScalarFormatter

from epimodels.report import style
from epimodels.report.style import BLUE, INK, ORANGE, Figure, panels

_HIGHEST_RE = 4


def _finish(ax: Axes, dates: pd.Index, title: str, unit: str, log: bool = False) -> None:
    style.finish(ax, title, unit, log)
    if not isinstance(dates, pd.DatetimeIndex):
        ax.xaxis.set_major_locator(AutoLocator())
        ax.xaxis.set_major_formatter(ScalarFormatter())
        ax.set_xlabel("Day", fontsize=9)


def estimate(
    ax: Axes, values: xr.DataArray, informed: int, title: str, unit: str, log: bool = False
) -> None:
    """Draw the median and two bands, and grey the days that rest on partial data."""
    dates = values.indexes["date"]
    style.band(ax, values, "")
    inner = values.sel(quantile=[0.25, 0.75]).transpose("quantile", "date")
    ax.fill_between(dates, *inner, color=BLUE, alpha=0.22, linewidth=0)
    ax.axvspan(dates[informed], dates[-1], color=INK, alpha=0.1, linewidth=0)
    _finish(ax, dates, title, unit, log)


def reproduction_panel(ax: Axes, values: xr.DataArray, informed: int, title: str) -> None:
    estimate(ax, values, informed, title, "Re")
    ax.axhline(1, color=INK, linewidth=0.8)
    usual = float(values.sel(quantile=0.5).quantile(0.9))  # a few steep days may leave the panel
    highest = min(1.05 * float(values.sel(quantile=0.95).max()), max(_HIGHEST_RE, 1.5 * usual))
    ax.set_ylim(0, max(1.5, highest))


def reproduction(data: xr.DataTree, basis: Mapping[str, Any]) -> Figure:
    figure, (top, bottom) = panels(2, columns=1, height=2.8)
    estimates, informed = data["estimates"].dataset, basis["informed_days"]
    reproduction_panel(top, estimates["Re"], informed, "Effective reproduction number")
    estimate(bottom, 100 * estimates["growth_rate"], informed, "Growth of infections", "% a day")
    bottom.axhline(0, color=INK, linewidth=0.8)
    return figure


def infections(data: xr.DataTree, basis: Mapping[str, Any]) -> Figure:
    estimates, informed = data["estimates"].dataset, basis["informed_days"]
    titles = {"ever_infected": "Ever infected"} | {
        str(name): f"Infections that are counted in {str(name).removeprefix('share_')}"
        for name in estimates
        if str(name).startswith("share_")
    }
    shares = [name for name in titles if name in estimates]
    figure, (first, *others) = panels(1 + len(shares))
    title = "Infections" if basis["level_known"] else f"Infections that lead to {basis['unit']}"
    estimate(first, estimates["infections"], informed, title, "a day", log=True)
    for ax, name in zip(others, shares, strict=True):
        estimate(ax, 100 * estimates[name], informed, titles[name], "%")
        ax.set_ylim(bottom=0)
    return figure


def reports(data: xr.DataTree) -> Figure:
    observed, covered = data["observed_data"].dataset, data["constant_data"].dataset
    names = pd.unique(observed["series"].to_numpy())
    replicas = data["posterior_predictive"]["count"].to_numpy()
    figure, axes = panels(len(names), columns=1, height=2.6)
    for ax, name in zip(axes, names, strict=True):
        rows, survey = (observed["series"] == name).to_numpy(), name == "seroprevalence"
        per = (covered["exposure"] / 100 if survey else covered["days"]).to_numpy()[rows]
        dates = pd.Index(observed["last_day"].to_numpy()[rows])
        low, high = np.quantile(replicas[..., rows], [0.05, 0.95], axis=(0, 1)) / per
        expected = data["estimates"][name].sel(quantile=0.5) * (100 if survey else 1)
        if survey:
            ax.vlines(dates, low, high, color=BLUE, alpha=0.4)
        else:
            ax.fill_between(dates, low, high, color=BLUE, alpha=0.22, linewidth=0)
        ax.plot(expected["date"], expected, color=BLUE, linewidth=1, label="Expected")
        ax.plot(
            dates, observed["count"][rows] / per, ".", color=INK, markersize=3, label="Reported"
        )
        unit = "%" if survey else "people" if name == "hospitalized" else "a day"
        _finish(ax, dates, name.capitalize(), unit, log=not survey)
    return figure


def nowcast(table: pd.DataFrame) -> Figure:
    weeks = table[table["window"] == "week"]
    by_series = (table if weeks.empty else weeks).groupby("series", sort=False)
    figure, axes = panels(len(by_series), columns=1, height=2.8)
    for ax, (name, rows) in zip(axes, by_series, strict=True):
        for low, high in (("q05", "q95"), ("q25", "q75")):
            ax.fill_between(rows["date"], rows[low], rows[high], color=ORANGE, alpha=0.25, lw=0)
        ax.plot(rows["date"], rows["median"], color=ORANGE, label="Once complete")
        ax.plot(rows["date"], rows["reported"], ".", color=INK, label="Reported so far")
        style.finish(ax, str(name).capitalize(), "a report" if weeks.empty else "in seven days")
        ax.set_ylim(bottom=0)
    return figure


def regions(estimates: xr.Dataset, informed: Mapping[str, int]) -> Figure:
    figure, axes = panels(len(informed), columns=3, height=1.9)
    for ax, (name, days) in zip(axes, informed.items(), strict=True):
        values = estimates["Re"].sel(region=name).dropna("date")
        reproduction_panel(ax, values, days, name.replace("$", r"\$"))
    return figure
