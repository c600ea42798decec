"""A batch's jobs side by side: one table, and an index page."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from epimodels.batch.job import Job
from epimodels.report.page import Link, Page, Section, preview, render
from epimodels.runs.disk import write_whole
from epimodels.runs.result import as_csv, plain

_STATUSES = ("done", "not converged", "failed")
_DEPTH = 3  # of the figures taken from a summary


def _figures(summary: Mapping[str, Any], *path: str) -> Iterator[tuple[str, Any]]:
    for key, value in summary.items():
        if isinstance(value, dict) and len(path) + 1 < _DEPTH:
            yield from _figures(value, *path, key)
        elif not isinstance(value, dict | list):
            yield ".".join((*path, key)), value


def _row(job: Job, failure: str | None) -> dict[str, Any]:
    summary = {}
    if not failure:
        try:
            summary = json.loads((job.folder / "summary.json").read_bytes())
        except (OSError, ValueError):
            failure = f"Its summary.json cannot be read. Remove {job.folder} to run it again."
    converged = summary.get("converged") is not False
    own = {
        "job": job.name,
        **{name: str(at) if isinstance(at, dict | list) else at for name, at in job.labels.items()},
        "status": "failed" if failure else "done" if converged else "not converged",
        "seed": job.seed,
        "folder": f"jobs/{job.folder.name}",
    }
    figures = {name: value for name, value in _figures(summary) if name not in own}
    return own | figures | {"message": failure or " ".join(summary.get("warnings", ()))}


class Comparison:
    """`table` has a row a job: its status, its summary's figures, and its warnings or error."""

    def __init__(self, jobs: Sequence[Job], failures: Mapping[str, str]) -> None:
        table = pd.DataFrame([_row(job, failures.get(job.name)) for job in jobs])
        self.table = table[[*table.columns.drop("message"), "message"]]
        self._findings = [job.record.get("finding", "") for job in jobs]

    @property
    def warnings(self) -> list[str]:
        """Each job's warnings or error, after its name."""
        messages = zip(self.table["job"], self.table["message"], strict=True)
        return [f"{job}: {message}" for job, message in messages if message]

    def summary(self) -> dict[str, Any]:
        statuses = self.table["status"]
        counts = {name.replace(" ", "_"): (statuses == name).sum() for name in _STATUSES}
        return plain(counts | {"jobs": self.table.to_dict("records")})

    def headline(self) -> str:
        statuses = self.table["status"]
        names = {name: self.table["job"][statuses == name].tolist() for name in _STATUSES}
        text = f"{len(names.pop('done'))} of {len(self.table)} jobs are done."
        return text + "".join(
            f" {status.capitalize()}: {'; '.join(jobs)}." for status, jobs in names.items() if jobs
        )

    def _write(self, folder: Path) -> None:
        write_whole(folder / "comparison.csv", as_csv(self.table))
        write_whole(folder / "summary.json", json.dumps(self.summary(), indent=2) + "\n")
        write_whole(folder / "index.html", render(self._page(), [], {}))

    def __repr__(self) -> str:
        return f"<Comparison: {self.headline()}>"

    def _repr_html_(self) -> str:
        table = self.table
        return preview(self.headline(), self.warnings, table[["job", "status", *self._shown]])

    @property
    def _shown(self) -> list[str]:
        """The columns of the figures that fit on a page."""
        numbers = self.table.select_dtypes("number")
        return [name for name in numbers if name.count(".") < 2 and name != "seed"]

    def _page(self) -> Page:
        table, failed = self.table, self.table["status"] == "failed"
        targets = table["folder"] + failed.map({True: "/log.txt", False: "/report.html"})
        linked = table.assign(job=list(map(Link, table["job"], targets)), finding=self._findings)
        notes = linked[table["message"] != ""]
        sections = [
            Section(
                "Findings",
                table=linked.assign(finding=linked["finding"].mask(failed, ""))[
                    ["job", "status", "finding"]
                ],
            ),
            Section(
                "Figures",
                ["comparison.csv has more."],
                table=linked[~failed][["job", "status", *self._shown]],
            ),
        ]
        if len(notes):
            sections.append(
                Section("Warnings and errors", table=notes[["job", "status", "message"]])
            )
        return Page("Batch", self.headline(), sections, (table["status"] == "done").all())
