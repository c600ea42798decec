"""The plots of an audit, and of the paper's examples."""

import pandas as pd
import xarray as xr

from epimodels.panel.plots import event_path, over_periods
from epimodels.panel.table import transform
from epimodels.report.page import Section
from epimodels.report.style import BLUE, ORANGE, PALETTE, Figure, entitle, panels


def scores(table: pd.DataFrame) -> Figure:
    figure, (coverage, sign) = panels(2, height=1.2 + 0.22 * len(table))
    names = table["estimator"] + ", " + table["outcome"]
    names = names if table["design"].nunique() == 1 else table["design"] + ": " + names
    for ax, column, title in (
        (coverage, "coverage", "90% intervals that cover"),
        (sign, "wrong_sign", "Estimates of the wrong sign"),
    ):
        ax.barh(range(len(table)), 100 * table[column], color=BLUE)
        ax.set_yticks(
            range(len(table)), names if ax is coverage else len(table) * [""], parse_math=False
        )
        ax.set(xlim=(0, 100), ylim=(len(table) - 0.5, -0.5))
        entitle(ax, title, "", "% of replications")
    coverage.axvline(90, color=ORANGE)
    return figure


def _lines(cases: xr.DataArray, outcomes: tuple[str, ...]) -> Figure:
    figure, axes = panels(len(outcomes), 3)
    few = cases.sizes["line"] <= len(PALETTE)
    for ax, outcome in zip(axes, outcomes, strict=True):
        for number, values in enumerate(transform(cases.values, outcome)):
            style = (
                {"color": PALETTE[number], "label": cases["line"].values[number]}
                if few
                else {"color": BLUE, "alpha": 0.25, "lw": 0.6}
            )
            ax.plot(cases["period"], values, **style)
        over_periods(ax, cases["period"], f"New cases: {outcome}", "")
    return figure


def _event_studies(terms: xr.Dataset) -> Figure:
    figure, axes = panels(4)
    for ax, name in zip(axes, terms.indexes["specification"], strict=True):
        event_path(ax, terms.sel(specification=name).to_dataframe(), name, 0.95)
    return figure


def illustrations(data: xr.DataTree) -> list[Section]:
    """Return the sections for the groups that the paper's replication adds."""
    lines = {
        "confounding": (
            "A policy and a confounder",
            "Against a counterfactual in which contact never falls, the policy gets too much "
            "credit.",
            ("raw",),
        ),
        "common_trends": (
            "Trends that only look common",
            "Neither unit is treated. The second has 20% more contact.",
            ("log", "growth"),
        ),
        "states": (
            "The US states",
            "Confirmed cases to 30 June 2020, from the COVID Tracking Project.",
            ("raw", "log", "growth"),
        ),
    }
    sections = [
        Section(title, [text], [_lines(data[group].dataset["cases"], outcomes)])
        for group, (title, text, outcomes) in lines.items()
        if group in data
    ]
    if "event_studies" in data:
        text = "One staggered panel. The theory-driven regressions control for the true stocks."
        sections.append(
            Section("Event studies", [text], [_event_studies(data["event_studies"].to_dataset())])
        )
    return sections
