"""A treatment effect's plots."""

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from epimodels.report.style import BLUE, INK, ORANGE, Figure, entitle, finish, legend, panels


def over_periods(ax: Axes, periods: xr.DataArray, title: str, unit: str) -> None:
    """Label a panel whose periods may be dates or numbers."""
    if periods.dtype.kind == "M":
        finish(ax, title, unit)
        return
    entitle(ax, title, unit, "period")
    legend(ax)


def event_path(ax: Axes, path: pd.DataFrame, title: str, level: float) -> None:
    ax.axhline(0, color=INK, linewidth=0.6)
    ax.axvline(-0.5, color=INK, linewidth=0.6, linestyle="--")
    ax.plot(path["effect"], "o", color=BLUE, markersize=3)
    if "lower" in path:
        ax.vlines(path.index, path["lower"], path["upper"], color=BLUE, linewidth=1)
        title += f", with {level:.0%} intervals"
    if "band_lower" in path:
        edges = path["band_lower"], path["band_upper"]
        ax.vlines(path.index, *edges, color=BLUE, linewidth=6, alpha=0.2)
        title += " and a joint band"
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    entitle(ax, title, "", "periods since adoption")


def effect(cells: xr.Dataset, path: pd.DataFrame, level: float) -> Figure:
    figure, (levels, gaps) = panels(2)
    cells = cells.isel(unit=cells["treated"].values.any(1))
    weights = cells.get("weight", 1) * cells["untreated"].notnull()
    means = cells.weighted(weights).mean("unit")
    levels.plot(means["period"], means["outcome"], color=INK, label="Observed")
    levels.plot(means["period"], means["untreated"], "--", color=ORANGE, label="Fitted, untreated")
    over_periods(levels, means["period"], "Mean of the treated units", "outcome")
    event_path(gaps, path, "Effect", level)
    return figure


def placebos(estimate: xr.Dataset, path: pd.DataFrame) -> Figure:
    figure, (gaps, effects) = panels(2)
    lines = gaps.plot(estimate["since"], estimate["placebo_path"].T, color="0.75", linewidth=0.6)
    lines[0].set_label("Placebos")
    gaps.plot(path["effect"], color=BLUE, label="Treated")
    event_path(gaps, path, "Gap from the synthetic control", 0)
    effects.hist(estimate["resampled"], bins=20, color="0.75", label="Placebos")
    effects.axvline(estimate["effect"].item(), color=BLUE, label="Treated")
    effects.yaxis.set_major_locator(MaxNLocator(integer=True))
    entitle(effects, "Mean gap after adoption", "placebos", "effect")
    legend(gaps)
    legend(effects)
    return figure
