"""A treatment effect's plots."""

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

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
    entitle(ax, title, "", "periods since adoption")


def effect(cells: xr.Dataset, path: pd.DataFrame, level: float) -> Figure:
    figure, (levels, gaps) = panels(2)
    means = cells.isel(unit=cells["treated"].values.any(1)).mean("unit")
    levels.plot(means["period"], means["outcome"], color=INK, label="Observed")
    levels.plot(means["period"], means["untreated"], "--", color=ORANGE, label="Fitted, untreated")
    over_periods(levels, means["period"], "Mean of the treated units", "outcome")
    event_path(gaps, path, "Effect", level)
    return figure
