"""`epimodels batch`."""

import sys
from json import dumps
from pathlib import Path


def batch(
    jobs: Path,
    /,
    *,
    out: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    json: bool = False,
) -> int:
    """Run a command for many regions or settings. A rerun skips what is finished.

    Parameters
    ----------
    jobs
        A TOML file, as docs/batch.md describes.
    out
        The batch's folder. By default runs/ and that file's name.
    workers
        The jobs to run at once on this machine. By default one for 4 usable cores, and at least 2.
    scheduler
        The address of a Dask scheduler, whose workers run the jobs instead.
    overwrite
        Start again those jobs whose settings or data have changed.
    json
        Print summary.json, and nothing else, on standard output.
    """
    from epimodels.batch import run

    folder = out or Path("runs", jobs.stem)
    done = run(jobs, folder, workers=workers, scheduler=scheduler, overwrite=overwrite)
    print(f"Index: {folder / 'index.html'}", file=sys.stderr)
    print(dumps(done.summary(), indent=2) if json else done.headline())
    return 1 if done.summary()["failed"] else 0
