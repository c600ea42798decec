"""`epimodels batch`."""

import sys
from functools import partial
from json import dumps
from pathlib import Path

from epimodels.cli.options import command, uses


@command
def batch(
    jobs: Path, /, *, out: Path | None = None, json: bool = False, run: partial = uses("batch:run")
) -> int:
    """Run a command for many regions or settings. A rerun skips what is finished.

    Args:
        out: the batch's folder. By default runs/ and that file's name.
        json: print summary.json, and nothing else, on standard output.
    """
    done = run(jobs, folder := out or Path("runs", jobs.stem))
    print(f"Index: {folder / 'index.html'}", file=sys.stderr)
    print(dumps(done.summary(), indent=2) if json else done.headline())
    return 1 if done.summary()["failed"] else 0
