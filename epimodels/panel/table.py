"""From a long table to arrays of units by periods."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from epimodels.data.cells import parse_dates, parse_numbers
from epimodels.data.table import column_name, require_unique
from epimodels.errors import InputError, require_known

_MAX_PERIODS, _MAX_CELLS = 2000, 2_000_000
_SWITCHES = {"true": "1", "yes": "1", "false": "0", "no": "0"}


@dataclass(frozen=True)
class Grids:
    units: pd.Index
    periods: pd.Index
    outcome: np.ndarray
    treated: np.ndarray
    covariates: np.ndarray
    dropped: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def seen(self) -> np.ndarray:
        return np.isfinite(self.outcome) & np.isfinite(self.covariates).all(0)

    @property
    def ever_treated(self) -> np.ndarray:
        return np.asarray(self.treated.any(1))

    def take(self, rows: np.ndarray) -> "Grids":
        arrays = {x: getattr(self, x)[..., rows, :] for x in ("outcome", "treated", "covariates")}
        return replace(self, units=self.units[rows], **arrays)

    def warn(self, message: str) -> "Grids":
        return replace(self, warnings=(*self.warnings, message))

    def drop(self, rows: np.ndarray, reason: str) -> "Grids":
        if not rows.any():
            return self
        names = self.units[rows]
        kept = replace(self.take(~rows), dropped=self.dropped | dict.fromkeys(names, reason))
        if not (kept.treated * kept.seen).any():
            raise InputError(
                f"No treated unit is left after dropping those with {reason}: {', '.join(names)}."
            )
        return kept.warn(f"These units are dropped, having {reason}: {', '.join(names)}.")

    def where(self, cells: np.ndarray) -> str:
        unit, period = np.argwhere(cells)[0]
        return f"{self.units[unit]} in {_shown(self.periods[period])}"


def _shown(period: object) -> str:
    return f"{period:%Y-%m-%d}" if isinstance(period, pd.Timestamp) else f"period {period:g}"


def _numbers(cells: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(cells):
        return cells.astype(float)
    text = cells.map(str).str.strip().str.lower().replace(_SWITCHES)
    return parse_numbers(text.to_frame()).iloc[:, 0]


def _calendar(cells: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Return each row's place on an evenly spaced axis, which has the periods no row has too."""
    text = cells.map(str).str.strip().str.replace(r"(?<=\d)[.,]0+$", "", regex=True)
    counted = text.str.fullmatch(r"-?\d{1,7}").all()
    if text.str.fullmatch(r"(19|20)\d\d([1-4]|[0-5]\d)").all() and text.str[:4].nunique() > 1:
        raise InputError(
            f"{cells.name} has codes such as {text.iloc[0]}, which jump at each new year. Write "
            "them as 2020-03 or 2020Q1, or give each week's date."
        )
    times = text.astype(int) if counted else parse_dates(text)
    if times.isna().any():
        raise InputError(f"There is no {cells.name} in {times.isna().idxmax()}.")
    monthly = not counted and (times.dt.day.nunique() == 1 or times.dt.is_month_end.all())
    ticks = (
        times.to_numpy() if counted else times.to_numpy(f"datetime64[{'M' if monthly else 'D'}]")
    )
    offsets = (ticks - ticks.min()).astype(int)
    step = max(np.gcd.reduce(offsets), 1)
    if offsets.max() // step >= _MAX_PERIODS:
        raise InputError(
            f"{cells.name} spans {offsets.max() // step + 1:,} periods, and at most "
            f"{_MAX_PERIODS:,} are supported. Check it for a stray value."
        )
    return offsets // step, pd.Index(ticks.min() + np.arange(0, offsets.max() + 1, step))


def arrange(
    table: pd.DataFrame,
    unit: str,
    time: str,
    outcome: str,
    treatment: str,
    covariates: Sequence[str],
) -> Grids:
    """In a period with no row, a unit's treatment stays as it last was."""
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InputError("The table must be a DataFrame with a row for each unit and period.")
    if isinstance(covariates, str):
        raise InputError("covariates must be a list of column names.")
    names = [column_name(x) for x in (unit, time, outcome, treatment, *covariates)]
    table = table.rename(columns=column_name)
    require_known(names, list(table.columns), "column")
    require_unique(list(table.columns), names, "The table")
    if repeated := [x for x in names if names.count(x) > 1]:
        raise InputError(f"The column {repeated[0]} is given two roles.")
    table = table[names].set_axis([f"row {x + 1} of the table" for x in range(len(table))])
    labels = table[names[0]].map(str).str.strip()
    if (blank := table[names[0]].isna() | (labels == "")).any():
        raise InputError(f"There is no {names[0]} in {blank.idxmax()}.")
    (rows, units), (columns, periods) = pd.factorize(labels, sort=True), _calendar(table[names[1]])
    if len(units) * len(periods) > _MAX_CELLS:
        raise InputError(
            f"{len(units):,} units by {len(periods):,} periods is over the limit of {_MAX_CELLS:,} "
            "cells."
        )
    if (twice := pd.Series(rows * len(periods) + columns).duplicated()).any():
        first = twice.idxmax()
        raise InputError(
            f"{units[rows[first]]} has more than one row in {_shown(periods[columns[first]])}. "
            "Keep one, or sum them."
        )
    numbers = pd.DataFrame({name: _numbers(table[name]) for name in names[2:]})
    if (infinite := np.isinf(numbers).any()).any():
        raise InputError(f"{infinite.idxmax()} has an infinite value. Leave it empty instead.")
    if (wrong := ~numbers[names[3]].isin([0, 1])).any():
        raise InputError(f"{names[3]} must be 0 or 1, and is not in {wrong.idxmax()}.")

    values = np.full((len(names) - 2, len(units), len(periods)), np.nan)
    values[:, rows, columns] = numbers.to_numpy().T
    treated = pd.DataFrame(values[1]).ffill(axis="columns").fillna(0).to_numpy()
    grids = Grids(pd.Index(units), periods, values[0], treated, values[2:])
    if not (grids.treated * grids.seen).any():
        raise InputError(f"No row has {names[3]} at 1 with an outcome, so nothing is treated.")
    if (empty := ~np.isin(np.arange(len(periods)), columns)).any():
        first = _shown(periods[empty][0])
        grids = grids.warn(
            f"{empty.sum()} periods have no row, from {first} on. They count as time passing."
        )
    if missing := (~grids.seen).sum():
        return grids.warn(
            f"The panel is unbalanced: {missing:,} of {grids.seen.size:,} cells lack a row or a "
            "value, and are left out."
        )
    return grids


def transform(values: np.ndarray, how: str) -> np.ndarray:
    """Periods are the last axis. The log of a count of 0 is NaN."""
    if how == "raw":
        return values
    if how == "cumulative":
        return values.cumsum(-1)
    logs = np.log(np.where(values > 0, values, np.nan))
    return logs if how == "log" else np.diff(logs, prepend=np.nan)
