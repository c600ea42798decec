"""One self-contained HTML page: the finding, its plots, then diagnostics and warnings."""

import base64
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import jinja2
import pandas as pd

from epimodels.report.style import Figure


@dataclass(frozen=True)
class Link:
    """A table's cell that points to a file beside the page."""

    text: str
    target: str


class Section(NamedTuple):
    title: str
    paragraphs: Sequence[str] = ()
    figures: Sequence[Figure] = ()
    table: pd.DataFrame | None = None


class Page(NamedTuple):
    title: str
    finding: str
    sections: list[Section]
    trustworthy: bool = True


def rounded(count: float) -> str:
    """Write a count to three significant digits."""
    return f"{float(f'{count:.3g}'):,.0f}"


def interval(figure: Mapping[str, float]) -> str:
    median, low, high = (rounded(figure[key]) for key in ("median", "q05", "q95"))
    return f"{median} (90% interval {low} to {high})"


def with_verdict(finding: str, converged: bool, what: str = "fit") -> str:
    """Put a failure to converge before the figures, where it cannot be missed."""
    if converged:
        return f"{finding} The {what} converged."
    return f"The {what} has NOT converged, so do not rely on these figures. {finding}"


def _cell(value: Any) -> str:
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.5g}"
    if isinstance(value, Mapping):
        return "; ".join(
            f"{name}: {_cell(item)}" for name, item in value.items() if item is not None
        )
    if isinstance(value, list):
        return ", ".join(map(_cell, value))
    return "" if value is None else str(value)


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("epimodels.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.filters["cell"] = _cell
    templates.tests["link"] = lambda value: isinstance(value, Link)
    templates.filters["png"] = lambda figure: base64.b64encode(figure._repr_png_()).decode()
    return templates


def render(page: Page, warnings: Sequence[str], settings: Mapping[str, Any]) -> str:
    template = _templates().get_template("page.html")
    return template.render(page=page, warnings=warnings, settings=settings)


def preview(headline: str, warnings: Sequence[str], table: pd.DataFrame | None) -> str:
    """Return the fragment that a notebook shows. Of a long table, it has the two ends."""
    template = _templates().get_template("preview.html")
    return template.render(
        headline=headline, warnings=warnings, table=table, most_rows=20, end_rows=5
    )
