"""Grids of responses, with a panel a variable."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from epimodels.report.style import BLUE, INK, ORANGE, PALETTE, RED, Figure, entitle, finish, panels

Panels = dict[tuple[str, str], xr.DataArray]
"""Values over horizons, by their panel's title and unit."""


def by_variable(values: xr.DataArray, unit: str = "") -> Panels:
    return {(name, unit): values.sel(variable=name) for name in values.indexes["variable"]}


def _drawable(values: xr.DataArray) -> xr.DataArray:
    """Give a lone horizon some width, since a band through one point would not show."""
    if values.sizes["horizon"] > 1:
        return values
    return values.isel(horizon=[0, 0]).assign_coords(horizon=[-0.25, 0.25])


def _grid(shown: Panels, step: str) -> tuple[Figure, Iterator[tuple[Axes, xr.DataArray]]]:
    figure, axes = panels(len(shown), columns=2 if len(shown) == 4 else 3, height=2.4)
    for ax, (title, unit) in zip(axes, shown, strict=True):
        ax.axhline(0, color=INK, linewidth=0.6)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        entitle(ax, title, unit, f"{step} after the shock")
    return figure, zip(axes, map(_drawable, shown.values()), strict=True)


def _with_legend(figure: Figure) -> Figure:
    entries = {
        label: handle
        for handle, label in zip(*figure.axes[0].get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries, loc="outside upper right", ncols=5, frameon=False, fontsize=8
    )
    return figure


def responses(
    bands: Panels, step: str = "periods", robust: Panels | None = None, lines: Panels | None = None
) -> Figure:
    """Plot medians and bands, and beside them any robust bounds or other medians."""
    figure, grid = _grid(bands, step)
    for panel, (ax, band) in zip(bands, grid, strict=True):
        at = band["horizon"]
        for low, high, alpha, label in (("q05", "q95", 0.12, "90%"), ("q16", "q84", 0.25, "68%")):
            ends = band.sel(statistic=[low, high]).transpose("statistic", ...)
            ax.fill_between(at, *ends, color=BLUE, alpha=alpha, linewidth=0, label=label)
        if lines:
            others = lines[panel].transpose("horizon", ...)
            ax.plot(
                at,
                others,
                color=ORANGE,
                linewidth=0.4,
                alpha=0.5,
                label="Median for one draw of the states",
            )
        ax.plot(at, band.sel(statistic="median"), color=BLUE, label="Median")
        if robust:
            for name, style, label in (
                ("mean", ":", "Set of posterior means"),
                ("68%", "-.", "Robust 68% region"),
            ):
                ends = _drawable(robust[panel]).sel(range=name).transpose("horizon", ...)
                ax.plot(at, ends, style, color=RED, linewidth=1, label=label)
    return _with_legend(figure)


def describe_robust(attrs: Mapping[Any, Any]) -> str:
    how = (
        "exact"
        if attrs["method"] == "exact"
        else "found by random rotations, so a little too narrow"
    )
    return (
        "Sign restrictions leave many shocks possible, and the usual bands depend on a uniform "
        "prior over them. These bounds hold for any such prior (Giacomini and Kitagawa), and are "
        f"{how}. {attrs['plausibility']:.0%} of the reduced-form draws allow the restrictions."
    )


def ranges(shown: Panels, label: str, step: str = "periods") -> Figure:
    """Plot a range for each regime, with a line where there is an estimate."""
    figure, grid = _grid(shown, step)
    for ax, values in grid:
        for regime, colour in zip(values.indexes["regime"], (BLUE, ORANGE), strict=False):
            own = values.sel(regime=regime).transpose("end", "horizon")
            name = label.capitalize() if regime == "all" else f"{regime.title()} regime: {label}"
            low, high = own.sel(end=["lower", "upper"]).to_numpy()
            ax.fill_between(own["horizon"], low, high, color=colour, alpha=0.35, label=name)
            if "estimate" in own.indexes["end"]:
                ax.plot(own["horizon"], own.sel(end="estimate"), color=colour)
    return _with_legend(figure)


def history(contributions: xr.DataArray) -> Figure:
    """Stack each source's contribution, above zero where positive and below where negative."""
    times, sources = contributions["time"].to_numpy(), contributions.indexes["source"]
    figure, axes = panels(contributions.sizes["variable"], height=2.4)
    colours = [*PALETTE, "#F0E442", "#999999", INK]
    for ax, ((name, _), values) in zip(axes, by_variable(contributions).items(), strict=True):
        parts = values.transpose("source", "time").to_numpy()
        for side in (parts.clip(min=0), parts.clip(max=0)):
            ax.stackplot(times, side, colors=colours[: len(sources)], labels=sources, linewidth=0)
        if np.issubdtype(times.dtype, np.datetime64):
            finish(ax, name, "")
            ax.legend().remove()
        else:
            entitle(ax, name, "")
    return _with_legend(figure)
