"""The papers' tables and figures, and where the studies answer each."""

import html
import re
import tomllib
from fnmatch import fnmatchcase
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import pandas as pd


class Exhibit(NamedTuple):
    paper: str
    name: str
    shows: str
    study: str
    rows: tuple[str, ...]  # patterns of the scorecard's quantities
    plots: tuple[str, ...]  # headings in the study's report
    note: str  # what is left out, and why

    def scored_in(self, scorecard: pd.DataFrame) -> pd.DataFrame:
        own = [
            any(fnmatchcase(quantity, pattern) for pattern in self.rows)
            for quantity in scorecard["quantity"]
        ]
        return scorecard.loc[own]

    def absent_from(self, scorecard: pd.DataFrame, plotted: set[str]) -> list[str]:
        """Return the rows and plots that this entry promises and a run lacks."""
        quantities = scorecard["quantity"]
        rows = [
            pattern
            for pattern in self.rows
            if not any(fnmatchcase(quantity, pattern) for quantity in quantities)
        ]
        return rows + [heading for heading in self.plots if heading not in plotted]


def exhibits() -> list[Exhibit]:
    listed = tomllib.loads((files("epimodels.studies") / "exhibits.toml").read_text("utf-8"))
    return [
        Exhibit(
            study["paper"],
            exhibit,
            entry["shows"],
            name,
            tuple(entry.get("rows", ())),
            tuple(entry.get("plots", ())),
            entry.get("note", ""),
        )
        for name, study in listed.items()
        for exhibit, entry in study["exhibits"].items()
    ]


def headings_with_plots(report: Path) -> set[str]:
    """Read them from the page itself: a reused run's may be older than the code."""
    page = report.read_text("utf-8") if report.is_file() else ""
    sections = re.findall(r"<h2[^>]*>(.*?)</h2>(.*?)(?=<h2|\Z)", page, re.DOTALL)
    return {html.unescape(title) for title, body in sections if "<img" in body}
