"""Where a command's result goes."""

import itertools
import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cyclopts import Parameter

from epimodels.errors import InputError

if TYPE_CHECKING:
    from epimodels.result import Result


@Parameter(name="*", group="Output")
@dataclass(frozen=True, kw_only=True)
class Output:
    """
    Parameters
    ----------
    out
        The run folder. By default a new one under runs/.
    overwrite
        Replace a run that is already in that folder.
    json
        Print summary.json, and nothing else, on standard output.
    """

    out: Path | None = None
    overwrite: bool = False
    json: bool = False

    def check(self, sparing: Path | None = None) -> None:
        """Refuse a bad destination before the work, and never replace the run `sparing`."""
        from epimodels.run_folder import check_free

        if self.out and sparing and self.out.resolve() == sparing.resolve():
            raise InputError(f"This would replace the fit in {sparing}. Choose another --out.")
        check_free(self.out or _new_folder("run"), self.overwrite)

    def deliver(self, result: "Result", name: str | None) -> None:
        """Save and print. Without --out, a result with no `name` is printed only."""
        folder = self.out or (_new_folder(name) if name else None)
        if folder:
            result.save(folder, overwrite=self.overwrite)
            print(f"Report: {folder / 'report.html'}", file=sys.stderr)
        print(json.dumps(result.summary(), indent=2) if self.json else result.headline())


def _new_folder(name: str) -> Path:
    folders = (Path("runs", name if n == 1 else f"{name}-{n}") for n in itertools.count(1))
    return next(folder for folder in folders if not folder.exists())
