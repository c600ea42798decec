"""All the studies' verdicts as one result."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from epimodels.report.page import Link, Page, Section
from epimodels.runs.result import Result, make_tree
from epimodels.studies.exhibits import Exhibit, exhibits, headings_with_plots
from epimodels.studies.scorecard import VERDICTS

_VERDICTS_IN_WORDS = (
    "A figure is reproduced if it meets its tolerance, and differs if not; each row's note gives "
    "the reason for the tolerance. It is not comparable if the paper has other data, another "
    "definition or no number. Tolerances run from a paper's rounding to its posterior interval, so "
    "the counts do not rank the papers."
)


def _counts(scorecard: pd.DataFrame) -> dict[str, int]:
    return {x.replace(" ", "_"): int((scorecard["verdict"] == x).sum()) for x in VERDICTS}


class Overview(Result):
    """The joint scorecard, and the papers' exhibits. Its page links to the runs beside it."""

    kind = "replications"

    @property
    def scorecard(self) -> pd.DataFrame:
        """Every study's published figures beside ours."""
        columns = ["study", "quantity", "published", "reproduced", "tolerance", "verdict", "note"]
        return pd.DataFrame(self._record("scorecard"), columns=columns)

    @property
    def exhibits(self) -> pd.DataFrame:
        """A row for each table and figure of the papers, with what stands for it here."""
        return pd.DataFrame(self._record("exhibits"))

    @property
    def failures(self) -> dict[str, str]:
        """The studies that gave no result, each with the reason."""
        return self._record("failures")

    @property
    def converged(self) -> bool:
        """Whether every study that ran converged."""
        return "not converged" not in self._record("statuses").values()

    def summary(self) -> dict[str, Any]:
        scorecard, statuses = self.scorecard, self._record("statuses")
        return self._summary(
            converged=self.converged,
            verdicts=_counts(scorecard),
            studies={
                name: {"status": status, **_counts(scorecard[scorecard["study"] == name])}
                for name, status in statuses.items()
            },
            failures=self.failures,
            exhibits=self.exhibits["status"].value_counts().to_dict(),
        )

    def headline(self) -> str:
        statuses, counts = self._record("statuses"), _counts(self.scorecard)
        text = (
            f"{len(statuses) - len(self.failures)} of {len(statuses)} studies ran. Of their "
            f"{sum(counts.values())} figures, {counts['reproduced']} are reproduced, "
            f"{counts['differs']} differ and {counts['not_comparable']} are not comparable."
        )
        for trouble in ("failed", "not converged"):
            if names := [name for name, status in statuses.items() if status == trouble]:
                text += f" {trouble.capitalize()}: {', '.join(names)}."
        return text

    def _main_table(self) -> pd.DataFrame:
        return pd.DataFrame({"study": name, **x} for name, x in self.summary()["studies"].items())

    def _page(self) -> Page:
        studies, scorecard, listed = self.summary()["studies"], self.scorecard, self.exhibits
        papers = dict(zip(listed["study"], listed["paper"], strict=True))

        def linked(study: str) -> Link | str:
            return study if study in self.failures else Link(study, f"{study}/report.html")

        table = pd.DataFrame(
            {"study": linked(name), "paper": papers[name], **x} for name, x in studies.items()
        ).rename(columns={"not_comparable": "not comparable"})
        sections = [Section("The studies", [_VERDICTS_IN_WORDS], table=table)]
        if len(differing := scorecard[scorecard["verdict"] == "differs"]):
            shown = differing.assign(study=differing["study"].map(linked)).drop(columns="verdict")
            sections.append(Section("Figures that differ", table=shown))
        for paper, own in listed.groupby("paper", sort=False):
            shown = own.assign(study=own["study"].map(linked)).drop(columns="paper")
            sections.append(Section(f"Tables and figures of {paper}", table=shown))
        sound = all(x["status"] == "done" for x in studies.values())
        return Page("The papers, replicated", self.headline(), sections, sound)


def _coverage(exhibit: Exhibit, scorecard: pd.DataFrame | None, plotted: set[str]) -> dict:
    """Say what this run has for an exhibit, which may be less than the inventory lists."""
    found, note = [], exhibit.note
    if not (exhibit.rows or exhibit.plots):
        status = "left out"
    elif scorecard is None:
        status = "missing"
    else:
        absent = exhibit.absent_from(scorecard, plotted)
        status = "missing" if absent else "covered"
        note = f"The run lacks: {'; '.join(absent)}." if absent else note
        if verdicts := exhibit.scored_in(scorecard)["verdict"].tolist():
            counts = (f"{x} {verdicts.count(x)}" for x in VERDICTS if x in verdicts)
            found.append(f"Rows: {', '.join(counts)}.")
        if plots := [f"“{x}”" for x in exhibit.plots if x in plotted]:
            found.append(f"Plotted under {', '.join(plots)}.")
    return {
        "paper": exhibit.paper,
        "exhibit": exhibit.name,
        "shows": exhibit.shows,
        "study": exhibit.study,
        "status": status,
        "ours": " ".join(found),
        "note": note,
    }


def gather(
    out: Path,
    names: Sequence[str],
    results: Mapping[str, Result],
    failures: Mapping[str, str],
    seed: int,
) -> Overview:
    """Join the results that were saved in `out`, each under its name."""
    cards = {name: card for name, x in results.items() if (card := x.scorecard) is not None}
    plotted = {name: headings_with_plots(out / name / "report.html") for name in names}
    coverage = [
        _coverage(x, cards.get(x.study), plotted[x.study]) for x in exhibits() if x.study in names
    ]
    statuses = dict.fromkeys(names, "failed") | {
        name: "done" if x.summary().get("converged", True) else "not converged"
        for name, x in results.items()
    }
    warnings = [f"{name} failed. {reason}" for name, reason in failures.items()]
    warnings += [
        f"{x['study']} does not cover {x['exhibit']}. {x['note']}"
        for x in coverage
        if x["status"] == "missing" and x["study"] in results
    ]
    warnings += [f"{name}: {text}" for name, x in results.items() for text in x.warnings]
    rows = [{"study": name} | row for name, x in cards.items() for row in x.to_dict("records")]
    inputs = {
        f"{name}/{x}": y for name in results for x, y in results[name]._record("inputs").items()
    }
    tree = make_tree(
        {},
        {"seed": seed},
        warnings,
        inputs=inputs,
        scorecard=rows,
        statuses=statuses,
        failures=failures,
        exhibits=coverage,
    )
    return Overview(tree)
