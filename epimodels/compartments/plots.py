"""The figures of a compartment model's reports."""

from collections import Counter
from collections.abc import Mapping, Sequence
from textwrap import fill, shorten
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from epimodels.compartments.priors import Prior
from epimodels.report import style
from epimodels.report.style import Figure

_MOST_PANELS = 12


def _places(model: Mapping[str, Any]) -> dict[str, complex]:
    """Put each compartment one column to the right of the first that feeds it."""
    columns: dict[str, int] = {}
    for root in model["compartments"]:
        queue = [] if root in columns else [root]
        columns.setdefault(root, 0)
        for name in queue:
            for _, source, target, _ in model["flows"]:
                if source == name and target and target not in columns:
                    columns[target] = columns[name] + 1
                    queue.append(target)
    rows: Counter[int] = Counter()
    places = {}
    for name, column in columns.items():
        places[name] = complex(column, -0.6 * rows[column])
        rows[column] += 1
    return places


def diagram(model: Mapping[str, Any]) -> Figure:
    places = _places(model)
    width, depth = max(z.real for z in places.values()), -min(z.imag for z in places.values())
    scale = min(2.6, 10 / (width + 0.9))
    figure = Figure(figsize=(10, max(scale, 1.6) * (depth + 1)), layout="constrained")
    ax = figure.add_subplot(xlim=(-0.45, width + 0.45), ylim=(-depth - 0.45, 0.55), aspect="equal")
    ax.set_axis_off()
    boxes = {}
    for name, place in places.items():
        colour = style.ORANGE if name in model["infected"] else style.SKY
        box = {"boxstyle": "round,pad=0.6", "facecolor": colour, "edgecolor": "none"}
        label = ax.text(place.real, place.imag, name, ha="center", va="center", bbox=box, size=12)
        boxes[name] = label.get_bbox_patch()
    ends = [(source, target) for _, source, target, _ in model["flows"]]
    for number, (_, source, target, rate) in enumerate(model["flows"]):
        twins = ends[:number].count((source, target))
        start = places[source] if source else places[target] + complex(0.2 * twins - 0.2, 0.32)
        end = places[target] if target else start + complex(0.2 - 0.2 * twins, -0.32)
        step = end - start
        straight = not (source and target) or (
            abs(step) < 1.3 and (target, source) not in ends[:number]
        )
        bend = 0.3 * twins * bool(source and target) + (
            0 if straight else min(0.3, 0.7 / abs(step))
        )
        ax.add_patch(
            FancyArrowPatch(
                (start.real, start.imag),
                (end.real, end.imag),
                arrowstyle="-|>",
                connectionstyle=f"arc3,rad={bend}",
                mutation_scale=14,
                color=style.INK,
                patchA=boxes.get(source),
                patchB=boxes.get(target),
                zorder=4,
            )
        )
        at = start + step * (0.5 - 0.5j * bend) if source and target else end if source else start
        text = fill(shorten(rate, 54, placeholder=" …"), round(8 * scale))
        beside = 0  # a sloping arrow's label stands to its right (1) or its left (-1)
        if source and target and step.imag and not bend:
            beside = -1 if step.real * step.imag < 0 else 1
        ax.annotate(
            text,
            (at.real, at.imag),
            (8 * beside, 0) if beside else (0, 4 if target else -2),
            textcoords="offset points",
            ha=("center", "left", "right")[beside],
            va="center" if beside else "bottom" if target else "top",
            size=8,
        )
    return figure


def finish(ax: Axes, title: str, unit: str, days: xr.DataArray) -> None:
    if np.issubdtype(days.dtype, np.datetime64):
        return style.finish(ax, title, unit)
    style.entitle(ax, title, unit, "Day")
    style.legend(ax)


def _layers(values: xr.DataArray) -> list[tuple[str, xr.DataArray]]:
    if "scenario" not in values.dims:
        return [("", values)]
    return [(name, values.sel(scenario=name)) for name in values["scenario"].to_numpy()]


def _bridged(values: xr.DataArray) -> xr.DataArray:
    """Drop the days between reports, so that a line joins them, but not those of a long gap."""
    days = np.flatnonzero(values.notnull().any(set(values.dims) - {"date"}))
    gaps = np.diff(days)
    breaks = days[:-1][gaps > 3 * np.median(gaps)] + 1 if len(gaps) else days
    return values.isel(date=np.union1d(days, breaks))


def _bands(ax: Axes, layers: Sequence[tuple[str, xr.DataArray]]) -> None:
    for place, (label, values) in enumerate(layers):
        colour = style.PALETTE[place % len(style.PALETTE)]
        style.band(ax, _bridged(values), label.replace("$", r"\$"), colour)


def series(reports: xr.DataArray, observed: xr.DataArray | None = None) -> Figure:
    """Plot each series' median and 90% band, with a colour a scenario."""
    names = reports["series"].to_numpy()[:_MOST_PANELS]
    figure, axes = style.panels(len(names))
    for ax, name in zip(axes, names, strict=True):
        _bands(ax, _layers(reports.sel(series=name)))
        if observed is not None:
            style.dots(ax, observed.sel(series=name))
        finish(ax, name, "Reported", reports["date"])
    return figure


def quantities(values: xr.DataArray, model: Mapping[str, Any]) -> Figure:
    """Plot the walks and compartments, with a colour a scenario, or else a stratum."""
    names = [*model["walks"], *model["compartments"]][:_MOST_PANELS]
    figure, axes = style.panels(len(names), height=2.4)
    for ax, name in zip(axes, names, strict=True):
        layers, is_walk = _layers(values.sel(quantity=name)), name in model["walks"]
        if len(layers) == 1 and 0 < len(model["strata"]) <= len(style.PALETTE) and not is_walk:
            layers = [(each, values.sel(quantity=f"{name}[{each}]")) for each in model["strata"]]
        _bands(ax, layers)
        finish(ax, name, "" if is_walk else "People", values["date"])
    return figure


def filter_health(runs: xr.Dataset) -> Figure:
    titles = {"increment": "Log likelihood of the day", "ess": "Effective particles"}
    names = [name for name in titles if name in runs]
    figure, axes = style.panels(len(names))
    for ax, name in zip(axes, names, strict=True):
        style.band(ax, runs[name].where(np.isfinite(runs[name])), "")
        finish(ax, titles[name], "", runs["date"])
    return figure


def priors(posterior: xr.Dataset, given: Mapping[str, Prior]) -> Figure:
    figure, axes = style.panels(len(given), columns=3, height=2.2)
    levels = np.linspace(0.001, 0.999, 500)
    for ax, (name, prior) in zip(axes, given.items(), strict=True):
        draws, points = posterior[name].to_numpy().ravel(), prior.quantile(levels)
        ax.hist(draws, 30, density=True, color=style.BLUE, alpha=0.6, label="Posterior")
        low, high = min(draws.min(), points[25]), max(draws.max(), points[-26])
        heights = np.diff(levels) / np.diff(points)
        ax.plot(
            (points[1:] + points[:-1]) / 2, heights, color=style.INK, linewidth=1, label="Prior"
        )
        ax.set(xlim=(low, high), yticks=[])
        style.entitle(ax, name, "")
    style.legend(axes[0])
    return figure


def profiles(table: pd.DataFrame, cut: float) -> Figure:
    found = dict(list(table.groupby("parameter", sort=False)))
    figure, axes = style.panels(len(found))
    for ax, (name, points) in zip(axes, found.items(), strict=True):
        heights, errors = points["log_likelihood"], 2 * points["standard_error"]
        ax.errorbar(points["value"], heights, errors, color=style.BLUE, marker=".")
        ax.axhline(cut, color=style.INK, linestyle=":", label="95% interval's cut-off")
        style.entitle(ax, name, "Profile log likelihood")
    style.legend(axes[0])
    return figure
