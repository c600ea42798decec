"""A sampler's steps on disk, so that a run can go on from the last one.

Each step is one `.npz` file: the sampler's state after it, what it recorded, and the run it is of.
Random keys follow from the seed and a step's name, so stopping does not change the draws.
"""

import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np
import pandas as pd

from epimodels.errors import InputError, warn_all
from epimodels.runs.disk import exclusive, whole_file
from epimodels.runs.result import plain, table_hash
from epimodels.runs.run_folder import FORMAT_VERSION, require_readable
from inference.mcmc.journal import Journal, Records, Step, unrecorded
from inference.numerics.arrays import PyTree

_STEPS = "step-*.npz"
_MAY_CHANGE = ("draws", "max_draws", "max_tries")
_TORN = (zipfile.BadZipFile, EOFError, KeyError, ValueError, NotImplementedError, OSError)


def _named_leaves(state: PyTree) -> dict[str, Any]:
    return {
        f"state/{jax.tree_util.keystr(path, simple=True, separator='/')}": leaf
        for path, leaf in jax.tree.leaves_with_path(state)
    }


def _parse(run: str) -> dict[str, Any]:
    """Round, since calibrated settings differ in their last digits from machine to machine."""
    return json.loads(run, parse_float=lambda text: float(f"{float(text):.9g}"))


def _run_of(step: Path) -> dict[str, Any] | None:
    try:
        with step.open("rb") as file, np.load(file) as stored:
            return _parse(stored["run"].item())
    except _TORN:
        return None


class Checkpoint:
    """With `restart`, earlier steps are discarded, but only once a sampler is about to start."""

    def __init__(
        self, folder: str | Path, restart: bool = False, outer: Self | None = None
    ) -> None:
        self.folder, self.restart = Path(folder), restart
        self.used, self._outer = False, outer
        self._run, self._recalling = "", True

    def steps(self) -> list[Path]:
        """Return this run's steps, and those of the runs `within` it."""
        return sorted(self.folder.rglob(_STEPS))

    def discard(self) -> None:
        for path in self.steps():
            path.unlink()

    def begin(self, run: Mapping[str, Any]) -> None:
        self._run = json.dumps(plain({"format_version": FORMAT_VERSION, **run}))
        whole = self._outer or self
        if whole.restart and not whole.used:
            whole.discard()
        for path in sorted(self.folder.glob(_STEPS)):
            self._require_same_run(path)
        self.used = whole.used = True

    def take(self, name: str, step: Step, state: PyTree) -> tuple[PyTree, Records]:
        path = self.folder / f"step-{name}.npz"
        if self._recalling and path.exists():
            try:
                return self._recall(path, state)
            except _TORN:
                warn_all([f"{path} is damaged, so the run goes on from the step before it."])
        self._recalling = False  # a later step may have come from a slightly different state
        state, records = step(state)
        arrays = _named_leaves(state) | {f"record/{key}": values for key, values in records.items()}
        try:
            with whole_file(path) as file:
                np.savez(file, run=self._run, allow_pickle=False, **arrays)
        except OSError as error:
            raise OSError(
                f"Cannot write {path}: {error.strerror}. The earlier steps are safe: make room, "
                "and add --resume."
            ) from error
        return state, records

    def _recall(self, path: Path, like: PyTree) -> tuple[PyTree, Records]:
        with path.open("rb") as file, np.load(file) as stored:
            stored["run"]  # a step whose run cannot be read has not been checked
            leaves = [
                stored[name].item() if type(leaf) in (bool, int, float) else stored[name]
                for name, leaf in _named_leaves(like).items()
            ]
            records = {
                name.removeprefix("record/"): stored[name]
                for name in stored
                if name.startswith("record/")
            }
        return jax.tree.unflatten(jax.tree.structure(like), leaves), records

    def _require_same_run(self, path: Path) -> None:
        if (before := _run_of(path)) is None:
            return
        now = _parse(self._run)
        require_readable(before.pop("format_version"), self.folder)
        before.pop("read_as", None)  # words, which a later release may choose otherwise
        for name in (name for name in before if before[name] != now.get(name)):
            change = (
                "other data" if name == "table" else f"{name} {before[name]}, not {now.get(name)}"
            )
            raise InputError(
                f"The run in {self.folder} was started with {change}, so it cannot go on. Repeat "
                "its command, choose another --out, or start again with --overwrite."
            )


Place = str | Path | Checkpoint | Journal | None
"""Where a run keeps its steps. A run inside another is given that one's journal."""


def within(place: Place, name: str) -> Place:
    """Return a place of its own for a part of the run at `place`."""
    if isinstance(place, Checkpoint):
        return Checkpoint(place.folder / name, place.restart, place)
    return Path(place, name) if isinstance(place, str | Path) else place


def stored_steps(place: Place) -> list[Path]:
    """Return the steps from which a run at `place` would go on."""
    if isinstance(place, str | Path):
        place = Checkpoint(place)
    if not isinstance(place, Checkpoint) or place.restart:
        return []
    return sorted(place.folder.glob(_STEPS))


def stored_settings(place: Place) -> dict[str, Any] | None:
    """Return the settings of the run that would go on at `place`, for a model that has changed."""
    return next(filter(None, map(_run_of, stored_steps(place))), None)


@contextmanager
def journal_in(
    place: Place, kind: str, settings: Mapping[str, Any], table: pd.DataFrame
) -> Iterator[Journal]:
    """Yield a journal for this run, and refuse a folder that holds the steps of another."""
    if place is None or callable(place):
        yield place or unrecorded
        return
    checkpoint = place if isinstance(place, Checkpoint) else Checkpoint(place)
    fixed = {name: value for name, value in settings.items() if name not in _MAY_CHANGE}
    with exclusive(checkpoint.folder):
        checkpoint.begin({"model": kind, "table": table_hash(table), **fixed})
        yield checkpoint.take
