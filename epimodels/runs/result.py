"""What every model's result has: labelled data, a summary, a report and a run folder."""

import datetime as dt
import hashlib
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.errors import InputError, require_whole
from epimodels.report.page import Page, Section, preview, render
from epimodels.runs import run_folder
from epimodels.runs.compilations import keep_compilations

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_Method = TypeVar("_Method", bound=Callable[..., pd.DataFrame | None])

keep_compilations()  # every model imports this file before it compiles


def seed_key(seed: int) -> jax.Array:
    require_whole(seed, "The seed", 0, 2**63 - 1)
    return jax.random.key(seed)


def plain(value: Any) -> Any:
    """Return `value` in JSON's types. A figure that is undefined becomes null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray | jax.Array):
        return plain(value.tolist())
    if isinstance(value, dt.date):
        return value.isoformat()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_csv(table: pd.DataFrame) -> str:
    """Write a table so that a spreadsheet cannot take a user's text for a formula."""

    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell

    return table.map(as_text).rename(columns=as_text).to_csv(index=False, lineterminator="\n")


def table_hash(table: pd.DataFrame) -> str:
    return hashlib.sha256(table.to_csv(lineterminator="\n").encode()).hexdigest()


def make_tree(
    groups: Mapping[str, xr.Dataset],
    settings: Mapping[str, Any],
    warnings: list[str],
    table: pd.DataFrame | None = None,
    **records: Any,
) -> xr.DataTree:
    """Put a result's groups under a root whose attributes say how they were made."""
    record = {
        "settings": settings,
        "warnings": warnings,
        "inputs": {} if table is None else {"table": table_hash(table)},
        "environment": run_folder.environment(),
        **records,
    }
    root = xr.Dataset(attrs={name: json.dumps(plain(value)) for name, value in record.items()})
    return xr.DataTree.from_dict({"/": root, **groups})


def csv_file(name: str) -> Callable[[_Method], _Method]:
    """Declare that a result's method gives this file of its run folder, or None for no file."""

    def declare(method: _Method) -> _Method:
        method.csv_name = name  # type: ignore[attr-defined]
        run_folder.reserve(name)
        return method

    return declare


class Result(ABC):
    """A result is a view of `data`, which holds everything and is what `results.nc` stores."""

    kind: ClassVar[str]

    def __init__(self, data: xr.DataTree) -> None:
        self.data = data

    @property
    def settings(self) -> dict[str, Any]:
        return self._record("settings")

    @property
    def warnings(self) -> list[str]:
        return self._record("warnings")

    @property
    def scorecard(self) -> pd.DataFrame | None:
        """Published figures beside ours, if this result replicates a study."""
        return pd.DataFrame(self._record("scorecard")) if "scorecard" in self.data.attrs else None

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """Return the headline figures, as `summary.json` holds them."""

    @abstractmethod
    def headline(self) -> str:
        """Return the finding in a few sentences."""

    @abstractmethod
    def _page(self) -> Page: ...

    def save(self, folder: str | Path, *, overwrite: bool = False) -> Path:
        """Write the run folder.

        Args:
            folder: where; it is made if need be. Other files in it are left alone.
            overwrite: replace a run that is already there.

        Returns:
            The folder.

        Raises:
            InputError: if the folder cannot be written, or holds a run that is not to be replaced.
        """
        run_folder.check_free(folder, overwrite)
        record = {
            "kind": self.kind,
            "seed": self.settings.get("seed"),
            "settings": self.settings,
            "input_sha256": self._record("inputs"),
            **self._record("environment"),
        }
        page, tables = self._page(), self._tables()
        if (scorecard := self.scorecard) is not None:
            page.sections.append(Section("Beside the paper", table=scorecard))
            tables["scorecard.csv"] = scorecard
        of_reading = json.loads(self.data.attrs.get("reading_warnings", "[]"))
        texts = {
            "summary.json": json.dumps(self.summary(), indent=2) + "\n",
            "report.html": render(page, of_reading + self.warnings, self.settings),
            **{name: as_csv(table) for name, table in tables.items()},
        }
        return run_folder.write(folder, self.data, texts, record, overwrite)

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Open a run folder.

        Args:
            folder: one that `save` or a command wrote, in this release or an earlier one.

        Returns:
            The result, as it was saved.

        Raises:
            InputError: if the run is unfinished, damaged, of another kind or of a later format.
        """
        return cls(run_folder.read(folder, cls.kind))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.headline()}>"

    def _repr_html_(self) -> str:
        return preview(self.headline(), self.warnings, self._main_table())

    def _main_table(self) -> pd.DataFrame | None:
        """Return what a notebook shows: the first CSV file, or else any table of parameters."""
        if tables := self._tables():
            return next(iter(tables.values()))
        parameters = getattr(self, "parameters", None)
        return None if parameters is None else parameters.reset_index(names="parameter")

    def _tables(self) -> dict[str, pd.DataFrame]:
        """Return the CSV files that the run folder holds besides the usual four files."""
        members = (member for kind in type(self).__mro__ for member in vars(kind).values())
        tables = {
            method.csv_name: method(self) for method in members if hasattr(method, "csv_name")
        }
        return {name: table for name, table in tables.items() if table is not None}

    def _group(self, name: str, remedy: str = "See its settings and warnings.") -> xr.Dataset:
        if name not in self.data:
            raise InputError(f"This result has no {name}. {remedy}")
        return self.data[name].to_dataset()

    def _record(self, name: str) -> Any:
        return json.loads(self.data.attrs[name])

    def _summary(self, **figures: Any) -> dict[str, Any]:
        return plain(figures | {"warnings": self.warnings})


def amend(result: Result, record: str, entries: Mapping[str, Any] | list) -> None:
    """Add to a record of how a result was made: its settings, inputs, warnings or scorecard."""
    before = json.loads(result.data.attrs.get(record, "[]"))
    after = [*before, *entries] if isinstance(entries, list) else {**before, **entries}
    result.data.attrs[record] = json.dumps(plain(after))
