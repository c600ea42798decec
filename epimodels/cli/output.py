"""Where a command's result goes."""

import itertools
import json
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cyclopts import Parameter

from epimodels.cli.device import on_device
from epimodels.errors import InputError, ReadingWarning

if TYPE_CHECKING:
    from epimodels.runs.checkpoint import Checkpoint
    from epimodels.runs.result import Result


@Parameter(name="*", group="Output")
@dataclass(frozen=True, kw_only=True)
class Output:
    """
    Args:
        out: The run folder. By default a new one under runs/.
        overwrite: Replace a run that is already in that folder.
        json: Print summary.json, and nothing else, on standard output.
        device: Where to compute: cpu, gpu, or one device such as gpu:1. With auto, NUTS runs on the
            CPU, and particles and batches of fits on a GPU if there is one.
    """

    out: Path | None = None
    overwrite: bool = False
    json: bool = False
    device: str = "auto"

    @contextmanager
    def claim(self, name: str, sparing: Path | None = None) -> Iterator["Run"]:
        """Hold the run folder during the work. Refuse a bad one, and that of the run `sparing`."""
        from epimodels.runs.checkpoint import Checkpoint
        from epimodels.runs.disk import exclusive
        from epimodels.runs.run_folder import CHECKPOINT, check_free

        if self.out and sparing and self.out.resolve() == sparing.resolve():
            raise InputError(f"This would replace the fit in {sparing}. Choose another --out.")
        resume = isinstance(self, Resumable) and self.resume
        folder = self.out or _default_folder(name, resume)
        with on_device(self.device), exclusive(folder), _reading_warnings() as doubts:
            checkpoint = Checkpoint(folder / CHECKPOINT, restart=self.overwrite and not resume)
            if not checkpoint.steps():
                check_free(folder, self.overwrite)
            elif not (resume or self.overwrite):
                raise InputError(
                    f"{folder} already holds a run. Add --resume to the command that began it, "
                    "choose another --out, or add --overwrite."
                )
            yield Run(self, folder, checkpoint, resume and bool(checkpoint.steps()), doubts)

    def show(self, result: "Result") -> None:
        print(json.dumps(result.summary(), indent=2) if self.json else result.headline())


@Parameter(name="*", group="Output")
@dataclass(frozen=True, kw_only=True)
class Resumable(Output):
    """
    Args:
        resume: Go on from the folder's checkpoint. With more draws, this extends a finished run.
    """

    resume: bool = False


@dataclass(frozen=True)
class Run:
    output: Output
    folder: Path
    checkpoint: "Checkpoint"
    going_on: bool
    reading_warnings: list[str]

    def deliver(self, result: "Result") -> None:
        from epimodels.runs.result import amend

        amend(result, "reading_warnings", list(dict.fromkeys(self.reading_warnings)))
        extended = self.going_on and self.checkpoint.used
        result.save(self.folder, overwrite=self.output.overwrite or extended)
        if self.output.overwrite and not self.checkpoint.used:
            self.checkpoint.discard()  # it is of the run that was replaced
        print(f"Report: {self.folder / 'report.html'}", file=sys.stderr)
        self.output.show(result)


@contextmanager
def _reading_warnings() -> Iterator[list[str]]:
    """Collect the reader's warnings as they are shown, so that the report can repeat them."""
    messages, show = [], warnings.showwarning

    def keep(message: Warning | str, *details: Any) -> None:
        if isinstance(message, ReadingWarning):
            messages.append(str(message))
        show(message, *details)

    warnings.showwarning = keep  # type: ignore[assignment]
    try:
        yield messages
    finally:
        warnings.showwarning = show


def _default_folder(name: str, resume: bool) -> Path:
    """Return the first free name or, to resume, the last one taken."""
    folders = (Path("runs", name if n == 1 else f"{name}-{n}") for n in itertools.count(1))
    return next(
        folder
        for folder, following in itertools.pairwise(folders)
        if not (following if resume else folder).exists()
    )
