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
    "the reason for the tolerance. It is consistent, but too imprecise to confirm, if it is over a "
    "fifth from the paper's and passes only because a band is wide, or if the paper gives a "
    "direction alone. It is not comparable if the paper has other data, another definition or no "
    "number. Tolerances run from a paper's rounding to its posterior interval, so the counts do "
    "not rank the papers."
)
_LISTED = {"differs": "Figures that differ", "consistent": "Figures too imprecise to confirm"}


def _counts(scorecard: pd.DataFrame) -> dict[str, int]:
    return {name.replace(" ", "_"): int((scorecard["verdict"] == name).sum()) for name in VERDICTS}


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
            f"{counts['differs']} differ, {counts['consistent']} are consistent but too imprecise "
            f"to confirm, and {counts['not_comparable']} are not comparable."
        )
        for trouble in ("failed", "not converged"):
            if names := [name for name, status in statuses.items() if status == trouble]:
                text += f" {trouble.capitalize()}: {', '.join(names)}."
        return text

    def _main_table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"study": name, **row} for name, row in self.summary()["studies"].items()
        )

    def _page(self) -> Page:
        studies, scorecard, listed = self.summary()["studies"], self.scorecard, self.exhibits
        papers = dict(zip(listed["study"], listed["paper"], strict=True))

        def linked(study: str) -> Link | str:
            return study if study in self.failures else Link(study, f"{study}/report.html")

        table = pd.DataFrame(
            {"study": linked(name), "paper": papers[name], **row} for name, row in studies.items()
        ).rename(columns={"not_comparable": "not comparable"})
        sections = [Section("The studies", [_VERDICTS_IN_WORDS], table=table)]
        for verdict, title in _LISTED.items():
            if len(rows := scorecard[scorecard["verdict"] == verdict]):
                shown = rows.assign(study=rows["study"].map(linked)).drop(columns="verdict")
                sections.append(Section(title, table=shown))
        for paper, own in listed.groupby("paper", sort=False):
            shown = own.assign(study=own["study"].map(linked)).drop(columns="paper")
            sections.append(Section(f"Tables and figures of {paper}", table=shown))
        sound = all(study["status"] == "done" for study in studies.values())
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
            counts = (f"{name} {verdicts.count(name)}" for name in VERDICTS if name in verdicts)
            found.append(f"Rows: {', '.join(counts)}.")
        if plots := [f"“{title}”" for title in exhibit.plots if title in plotted]:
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
    cards = {name: card for name, run in results.items() if (card := run.scorecard) is not None}
    plotted = {name: headings_with_plots(out / name / "report.html") for name in names}
    coverage = [
        _coverage(exhibit, cards.get(exhibit.study), plotted[exhibit.study])
        for exhibit in exhibits()
        if exhibit.study in names
    ]
    statuses = dict.fromkeys(names, "failed") | {
        name: "done" if run.summary().get("converged", True) else "not converged"
        for name, run in results.items()
    }
    warnings = [f"{name} failed. {reason}" for name, reason in failures.items()]
    warnings += [
        f"{entry['study']} does not cover {entry['exhibit']}. {entry['note']}"
        for entry in coverage
        if entry["status"] == "missing" and entry["study"] in results
    ]
    warnings += [f"{name}: {text}" for name, run in results.items() for text in run.warnings]
    rows = [
        {"study": name} | row for name, card in cards.items() for row in card.to_dict("records")
    ]
    inputs = {
        f"{name}/{file}": digest
        for name in results
        for file, digest in results[name]._record("inputs").items()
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
