"""The behavioural SIR's plots."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from epimodels.report.style import BLUE, GREEN, INK, ORANGE, RED, Figure, band, dots, finish, panels

_COEFFICIENTS = {
    "kappa1": ("κ₁: activity's response to deaths", "activity per daily death per million"),
    "beta1": ("β₁: activity's effect on transmission", "log points per unit of activity"),
    "kappa0": ("κ₀: activity with no deaths", "activity"),
    "beta0": ("β₀: log transmission at activity 0", "log of the daily rate"),
}
_SCENARIOS = {
    "fitted": ("As fitted", BLUE),
    "no_response": ("No response to deaths", RED),
    "no_adaptation": ("No adaptation", GREEN),
}


def _rollings(data: xr.DataTree) -> list[xr.Dataset]:
    return [node.to_dataset() for name, node in data.children.items() if name.startswith("windows")]


def window_fits(data: xr.DataTree) -> Figure:
    rollings, table = _rollings(data), data["constant_data"].to_dataset().to_dataframe()
    figure, axes = panels(2 * len(rollings))
    series = (("deaths", 7, "Deaths", "a week"), ("activity", 1, "Activity", "7-day mean"))
    for row, rolled in enumerate(rollings):
        for ax, (name, factor, title, unit) in zip(axes[2 * row :], series, strict=False):
            seen = factor * table[name].rolling(7, min_periods=1, center=True).mean().iloc[3:-3]
            ax.plot(seen, color=INK, linewidth=2, label="Observed")
            for index, start in enumerate(rolled["start"].values):
                days = pd.date_range(start, periods=rolled.sizes["day"])
                fitted = (
                    factor * pd.Series(rolled[name][index], days).rolling(7, center=True).mean()
                )
                label = None if index else "Each window's fit"
                ax.plot(fitted, color=(BLUE, ORANGE)[index % 2], linewidth=1, label=label)
            finish(ax, f"{title}, {rolled.attrs['weeks']}-week windows", unit)
    return figure


def _estimates(ax: Axes, rolled: xr.Dataset) -> None:
    """Draw the estimates that the data pin down, and mark the dates of the others."""
    dates, weak = rolled["date"].values, rolled["weak"].values
    shown = rolled["estimate"].where(~rolled["weak"]).values
    margin = 1.96 * float(rolled["pooled_error"])
    papers = rolled.attrs.get("intervals", "paper") == "paper"
    if papers and np.isfinite(margin):
        low, high = shown - margin, shown + margin
        ax.fill_between(dates, low, high, color=BLUE, alpha=0.2, lw=0, label="95%, pooled VAR-HAC")
    own = 1.96 * rolled["own_error"].values
    label = "95%, window's own" if papers else "Estimate, 95% interval"
    ax.errorbar(dates, shown, own, fmt="o-", color=BLUE, ms=3, lw=1, label=label)
    if weak.any():
        along_the_axis: dict = {"transform": ax.get_xaxis_transform(), "label": "Not identified"}
        ax.plot(dates[weak], np.full(weak.sum(), 0.03), "x", color=RED, **along_the_axis)


def rolling_coefficients(data: xr.DataTree) -> Figure:
    rollings = _rollings(data)
    figure, axes = panels(4 * len(rollings), max(2, len(rollings)), 2.7)
    pairs = [(name, rolled) for name in _COEFFICIENTS for rolled in rollings]
    legend: dict = {}
    for ax, (name, rolled) in zip(axes, pairs, strict=True):
        title, unit = _COEFFICIENTS[name]
        _estimates(ax, rolled.sel(parameter=name))
        ax.set_xlim(*data["constant_data"].dataset["date"].values[[0, -1]])
        if len(rollings) > 1:
            title = f"{title.split(':')[0]}, {rolled.attrs['weeks']}-week windows"
        finish(ax, title, unit)
        legend |= dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
        ax.legend().remove()
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=3, frameon=False)
    return figure


def posterior(data: xr.DataTree) -> Figure:
    figure, axes = panels(6)
    units = {"deaths": ("Deaths", "a week"), "activity": ("Activity", "weekly mean")}
    for ax, (name, labels) in zip(axes, units.items(), strict=False):
        replicated, seen = (
            data[group].dataset[name].dropna("week").rename(week="date")
            for group in ("posterior_predictive", "observed_data")
        )
        # A week with missing days, such as the last, would look like a fall in deaths.
        counted = data["constant_data"].dataset[name].notnull().resample(date="7D").sum()
        scale = 7 / counted if name == "deaths" else 1
        band(ax, scale * replicated, "Replicated, 90% band")
        dots(ax, scale * seen)
        finish(ax, *labels)
    for ax, (name, labels) in zip(axes[2:], _COEFFICIENTS.items(), strict=True):
        draws = data["posterior"].dataset[name]
        if "date" not in draws.dims:
            draws = draws.expand_dims(date=data["constant_data"].dataset["date"].values[[0, -1]])
        band(ax, draws, "Median, 90% band")
        finish(ax, *labels)
    return figure


def counterfactuals(scenarios: xr.Dataset) -> Figure:
    figure, axes = panels(4)
    shown = (
        (scenarios["deaths"], "Deaths", "a day"),
        (scenarios["deaths"].cumulative("date").sum(), "Deaths so far", "people"),
        (scenarios["activity"], "Activity", "as given"),
        (scenarios["reproduction"], "Effective reproduction number", ""),
    )
    for ax, (values, title, unit) in zip(axes, shown, strict=True):
        for name in scenarios.indexes["scenario"]:
            band(ax, values.sel(scenario=name), *_SCENARIOS[name])
        finish(ax, title, unit, log=title.startswith("Deaths"))
    return figure
