"""Progress on standard error: a bar in a terminal or notebook, and a line a stage in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress


def say(line: str) -> None:
    sys.stderr.write(f"{line}\n")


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

        def show(stage: str, done: int, total: int) -> None:
            if done == 0:
                bar.reset(task, total=total, description=stage)
                if enabled and not animated:
                    console.print(stage, highlight=False)
            bar.update(task, completed=done)

        yield show
