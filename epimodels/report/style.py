"""The look that all plots share. Figures are made without pyplot, so no global state changes."""

import io
import math
from collections.abc import Sequence

import matplotlib.dates
import matplotlib.figure
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

# The Okabe-Ito palette, which stays distinct under colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
INK = "#222222"
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED)


class Figure(matplotlib.figure.Figure):
    """A figure that shows itself in a notebook."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


class _Dates(matplotlib.dates.DateFormatter):
    """Put the year under the first tick, and under each that begins another."""

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        days = matplotlib.dates.num2date(values)
        monthly = all(day.day == 1 for day in days)
        if monthly and all(day.month == 1 for day in days):
            return [str(day.year) for day in days]
        labels, year = [], None
        for day in days:
            label = f"{day:%b}" if monthly else f"{day.day} {day:%b}"
            labels.append("" if day.hour else label if day.year == year else f"{label}\n{day.year}")
            year = year if day.hour else day.year
        return labels


def panels(count: int, columns: int = 2, height: float = 3.1) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(10, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.2)
        ax.tick_params(labelsize=8)
    return figure, axes


def band(
    ax: Axes, values: xr.DataArray, label: str, colour: str = BLUE, along: str = "date"
) -> None:
    """Draw the median and 90% band over time, from quantiles or from draws."""
    levels = [0.05, 0.5, 0.95]
    if "quantile" not in values.dims:
        others = [dim for dim in values.dims if dim != along]
        values = values.quantile(levels, others, skipna=bool(values.isnull().any()))
    low, median, high = values.sel(quantile=levels).transpose("quantile", along).to_numpy()
    ax.fill_between(values[along], low, high, color=colour, alpha=0.22, linewidth=0)
    ax.plot(values[along], median, color=colour, linewidth=1.4, label=label)


def dots(ax: Axes, values: xr.DataArray, label: str = "Observed", along: str = "date") -> None:
    ax.plot(values[along], values, ".", color=INK, markersize=3, label=label)


def legend(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[1]:
        ax.legend(fontsize=8, frameon=False)


def entitle(ax: Axes, title: str, unit: str, across: str = "") -> None:
    """Label a panel: `unit` is that of the vertical axis, and `across` of the horizontal."""
    ax.set_title(title, loc="left", fontsize=10, fontweight="bold")
    ax.set_ylabel(unit, fontsize=9)
    ax.set_xlabel(across, fontsize=9)


def finish(ax: Axes, title: str, unit: str, log: bool = False) -> None:
    """Label a time-series panel. A log axis for counts turns linear below 1, to show zeros."""
    entitle(ax, title, unit)
    locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(_Dates("%Y-%m-%d"))
    if log:
        least, most = ax.dataLim.intervaly
        if least < 1:
            ax.set_yscale("symlog", linthresh=1, linscale=0.4)
            ax.set_ylim(0, 1.5 * max(most, 1))
        elif most > 20 * least:
            ax.set_yscale("log")
            ax.yaxis.set_major_locator(LogLocator(subs=(1, 3) if most < 300 * least else (1,)))
            ax.yaxis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{np.round(value, 9) + 0:,.10g}"))
    legend(ax)
