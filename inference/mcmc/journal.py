"""How a long computation shows its progress, and keeps its steps so that it can go on later."""

from collections.abc import Callable
from typing import Any

from inference.numerics.arrays import PyTree

Progress = Callable[[str, int, int], None]
"""Called with a stage's name, the steps done and the steps planned."""

Records = dict[str, Any]  # arrays, by name
Step = Callable[[PyTree], tuple[PyTree, Records]]
Journal = Callable[[str, Step, PyTree], tuple[PyTree, Records]]
"""Takes a named step from a state, or recalls its outcome. A step keeps the state's structure."""


def duration(seconds: float) -> str:
    """Write a time as roughly as an estimate deserves."""
    if seconds < 100:
        return f"{max(5, 5 * round(seconds / 5))} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def silent(stage: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""


def unrecorded(name: str, step: Step, state: PyTree) -> tuple[PyTree, Records]:
    """The `Journal` that keeps nothing."""
    return step(state)


def once(journal: Journal, name: str, compute: Callable[..., Records], *arguments: Any) -> Records:
    """Compute, or recall, a step that needs no state from the one before."""
    return journal(name, lambda nothing: (nothing, compute(*arguments)), ())[1]
