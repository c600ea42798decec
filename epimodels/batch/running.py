"""Hand jobs to local processes or to Dask's workers."""

import os
from collections.abc import Iterator
from multiprocessing.pool import ThreadPool
from pathlib import Path

from epimodels.batch.comparison import Comparison
from epimodels.batch.job import Job
from epimodels.batch.plan import read_jobs
from epimodels.errors import InputError, require_whole
from epimodels.runs import run_folder
from epimodels.runs.disk import exclusive
from epimodels.runs.progress import say

_CONNECT_WITHIN = 10  # seconds
_CORES_A_JOB = 4  # one a chain

Outcome = tuple[str, str | None]  # a job's name, and why it failed


def _attempt(job: Job) -> Outcome:
    try:
        return job.name, job.run()
    except OSError as error:
        return job.name, str(error)


def _default_workers() -> int:
    """Count the cores that this process may use. Asking JAX would claim a GPU's memory here."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(2, (cores or 1) // _CORES_A_JOB)


def _locally(jobs: list[Job], workers: int | None) -> Iterator[Outcome]:
    with ThreadPool(workers or _default_workers()) as pool:
        yield from pool.imap_unordered(_attempt, jobs)


def _on_cluster(jobs: list[Job], address: str) -> Iterator[Outcome]:
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise InputError('--scheduler needs Dask: pip install ".[cluster]".') from error
    try:
        client = Client(address, timeout=_CONNECT_WITHIN, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from error
    with client:
        if not client.nthreads():
            say(f"Waiting for a worker to join {address}")
        # Dask gives a dead worker's job to another, which goes on from the checkpoint.
        names = {client.submit(_attempt, job, pure=False): job.name for job in jobs}
        for future in as_completed(names, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:
                yield names[future], f"The cluster could not run it: {error!r}"


def run(
    jobs: str | Path,
    out: str | Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Comparison:
    """Run the unfinished jobs of a TOML file, and write their comparison in `out`.

    Args:
        jobs: a TOML file, as docs/batch.md describes.
        out: the batch's folder.
        workers: the jobs to run at once on this machine. By default one for 4 usable cores, and at
            least 2.
        scheduler: the address of a Dask scheduler, whose workers run the jobs instead. They must
            see the same folders.
        overwrite: start again those jobs whose settings or data have changed.
        progress: whether to show the progress on standard error.

    Returns:
        A row a job, with its status and figures. A job that fails does not stop the others.

    Raises:
        InputError: if the file cannot be used, `out` is taken, or no scheduler answers.
    """
    if workers is not None:
        require_whole(workers, "The number of workers", 1)
        if scheduler:
            raise InputError("With --scheduler, the cluster sets the workers. Leave out --workers.")
    if run_folder.is_finished(out := Path(out)):
        raise InputError(f"{out} holds a single run. Choose another --out for the batch.")
    planned = read_jobs(Path(jobs), out)
    with exclusive(out):
        for job in planned:
            if overwrite and not job.unchanged:
                job.discard()
        pending, failures = [job for job in planned if not job.finished], {}
        if progress:
            say(f"{len(pending)} of {len(planned)} jobs to run")
        outcomes = _on_cluster(pending, scheduler) if scheduler else _locally(pending, workers)
        for count, (name, failure) in enumerate(outcomes, start=1):
            if failure:
                failures[name] = failure
            if progress:
                say(f"[{count}/{len(pending)}] {name}: {failure or 'finished'}")
        comparison = Comparison(planned, failures)
        comparison._write(out)
    return comparison
