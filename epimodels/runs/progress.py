"""Progress on standard error: a bar in a terminal or notebook, and now and then a line in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from inference.mcmc.journal import duration

_QUIET = 20  # seconds between a long stage's lines in a log


def say(line: str) -> None:
    sys.stderr.write(f"{line}\n")


class _Log:
    """Names each stage as it starts, and says in a long one how much of it is left."""

    def __init__(self) -> None:
        self._done, self._time = 0, time.monotonic()  # at the last line

    def line(self, stage: str, done: int, total: int, now: float) -> str | None:
        steps, seconds = done - self._done, now - self._time
        if done and (steps <= 0 or seconds < _QUIET or done >= total):
            return None
        self._done, self._time = done, now
        if not done:
            return stage
        left = duration((total - done) * seconds / steps)
        return f"{stage}: {done:,} of {total:,}, about {left} left in this stage"


@contextmanager
def progress_bar(enabled: bool) -> Iterator[Callable[[str, int, int], None]]:
    """Yield a function of a stage's name, its steps done and its steps planned."""
    console = Console(stderr=True)
    animated = enabled and (console.is_terminal or console.is_jupyter)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not animated, redirect_stdout=False
    ) as bar:
        task = bar.add_task("Compiling", total=None)

        log = _Log()

        def show(stage: str, done: int, total: int) -> None:
            if done == 0:
                bar.reset(task, total=total, description=stage)
            bar.update(task, completed=done)
            if (
                enabled
                and not animated
                and (line := log.line(stage, done, total, time.monotonic()))
            ):
                console.print(line, highlight=False, markup=False, soft_wrap=True)

        yield show
