"""From a long table to arrays of units by periods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from epimodels.data.cells import distinct, parse_dates, parse_numbers, place
from epimodels.data.frames import as_table
from epimodels.data.names import composed, name_among, require_columns, require_unique
from epimodels.errors import InputError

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
        arrays = {
            name: getattr(self, name)[..., rows, :] for name in ("outcome", "treated", "covariates")
        }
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


def as_numbers(cells: pd.Series) -> pd.Series:
    """Return a column as floats, in which yes and true are 1, and no and false 0."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells.astype(float)
    codes, texts = distinct(cells)
    numbers = parse_numbers(texts.str.lower().replace(_SWITCHES).to_frame()).to_numpy()
    return pd.Series(numbers[codes, 0], cells.index, name=cells.name)


def _is_monthly(dates: pd.Series) -> bool:
    """Whether all dates stand at one point of their months, give or take a weekend or a holiday."""
    if dates.dt.day.nunique() == 1 or dates.dt.is_month_end.all():
        return True
    months, days_left = dates.dt.to_period("M").nunique(), dates.dt.days_in_month - dates.dt.day
    together = min(np.ptp(dates.dt.day), np.ptp(days_left)) <= 6
    weekly = dates.dt.day_of_week.nunique() == 1 and dates.sort_values().diff().nunique() == 1
    return bool(together and not weekly and 3 <= months >= dates.nunique() / 2)


def _ticks(dates: pd.Series, every_day: bool) -> tuple[np.ndarray, Callable]:
    """Count months, working days or days, and return the way from such counts back to dates."""
    unit = "M" if _is_monthly(dates) else "D"
    ticks = dates.to_numpy(f"datetime64[{unit}]")
    first = ticks.min()
    if unit == "D" and not every_day and np.is_busday(ticks).all():
        working = np.busday_count(first, ticks)
        if dates.nunique() >= 0.8 * (working.max() + 1):
            return working, lambda counts: np.busday_offset(first, counts)
    return (ticks - first).astype(int), lambda counts: first + counts.astype(f"timedelta64[{unit}]")


def _calendar(cells: pd.Series, every_day: bool) -> tuple[np.ndarray, pd.Index]:
    """Return each row's place on an evenly spaced axis, which has the periods no row has too."""
    codes, texts = distinct(cells)
    texts = texts.str.replace(r"(?<=\d)[.,]0+$", "", regex=True)
    coded = texts.str.fullmatch(r"(19|20)\d\d([1-4]|[0-5]\d)").all() and texts.str[:4].nunique() > 1
    if coded:
        raise InputError(
            f"{cells.name} has codes such as {texts.iloc[0]}, which jump at each new year. Write "
            "them as 2020-03, 2020Q1 or 2020-W11, or give --date-format, such as %Y%m or iso-week."
        )
    label: Callable
    counted = texts.str.fullmatch(r"-?\d{1,7}")
    if 0.5 < texts.str.fullmatch(r"-?\d{1,4}").mean() < 1 and not counted.all():
        odd = (~counted).idxmax()
        raise InputError(f"In {place(cells, odd)}, {cells.name} is {texts[odd]!r}, not a period.")
    if counted.all():
        first = texts.astype(int).min()
        offsets, label = texts.astype(int).to_numpy() - first, partial(np.add, first)
    elif (dates := parse_dates(texts)).isna().any():
        raise InputError(f"There is no {cells.name} in {place(cells, dates.isna().idxmax())}.")
    else:
        offsets, label = _ticks(dates, every_day)
    step = max(np.gcd.reduce(offsets), 1)
    if offsets.max() // step >= _MAX_PERIODS:
        raise InputError(
            f"{cells.name} spans {offsets.max() // step + 1:,} periods, and at most "
            f"{_MAX_PERIODS:,} are supported. Check it for a stray value."
        )
    return offsets[codes] // step, pd.Index(label(np.arange(0, offsets.max() + 1, step)))


def _units(cells: pd.Series) -> tuple[np.ndarray, pd.Index]:
    codes, texts = distinct(cells)
    if (blank := cells.isna().to_numpy() | (texts == "").to_numpy()[codes]).any():
        raise InputError(f"There is no {cells.name} in {place(cells, cells.index[blank][0])}.")
    merged, units = pd.factorize(texts.map(composed).astype(str), sort=True)
    return merged[codes], units


def arrange(
    table: pd.DataFrame,
    unit: str,
    time: str,
    outcome: str,
    treatment: str,
    covariates: Sequence[str],
    every_day: bool = False,
) -> Grids:
    """Return a long table as arrays. In a period with no row, a treatment stays as it last was.

    Args:
        table: a row for each unit and period. The levels of its index count as columns.
        unit: the column that names the units.
        time: the column of dates or whole numbers.
        outcome: the column of outcomes.
        treatment: the column that is 1 while a unit is treated. A row without it is left out.
        covariates: further columns of numbers.
        every_day: count the weekends of a panel of working days as periods with no row.

    Raises:
        InputError: if a column is unknown, a cell or row is wrong, or the panel is too large.
    """
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InputError("The table must be a DataFrame with a row for each unit and period.")
    if isinstance(covariates, str):
        raise InputError("covariates must be a list of column names.")
    table = as_table(table)
    names = [name_among(role, table) for role in (unit, time, outcome, treatment, *covariates)]
    require_columns(names, list(table.columns))
    require_unique(list(table.columns), names, "The table")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The column {repeated[0]} is given two roles.")
    rows, units = _units(table[names[0]])
    columns, periods = _calendar(table[names[1]], every_day)
    if len(units) * len(periods) > _MAX_CELLS:
        raise InputError(
            f"{len(units):,} units by {len(periods):,} periods is over the limit of {_MAX_CELLS:,} "
            "cells."
        )
    if (twice := pd.Series(rows * len(periods) + columns).duplicated()).any():
        first = twice.idxmax()
        raise InputError(
            f"{units[rows[first]]} has more than one row in {_shown(periods[columns[first]])}. "
            f"Keep one, or sum them with --sum-by {names[0]} --sum-by {names[1]}."
        )
    numbers = pd.DataFrame({name: as_numbers(table[name]) for name in names[2:]})
    if (infinite := np.isinf(numbers).any()).any():
        raise InputError(f"{infinite.idxmax()} has an infinite value. Leave it empty instead.")
    unknown = numbers[names[3]].isna()
    if (wrong := ~numbers[names[3]].isin([0, 1]) & ~unknown).any():
        raise InputError(
            f"{names[3]} must be 0 or 1, and is not in {place(table, wrong.idxmax())}."
        )
    numbers.loc[unknown, names[2]] = np.nan

    values = np.full((len(names) - 2, len(units), len(periods)), np.nan)
    values[:, rows, columns] = numbers.to_numpy().T
    treated = pd.DataFrame(values[1]).ffill(axis="columns").fillna(0).to_numpy()
    grids = Grids(pd.Index(units), periods, values[0], treated, values[2:])
    if not (grids.treated * grids.seen).any():
        raise InputError(f"No row has {names[3]} at 1 with an outcome, so nothing is treated.")
    if unknown.any():
        grids = grids.warn(
            f"{unknown.sum()} rows have no {names[3]}, from {place(table, unknown.idxmax())} on, "
            "and are left out."
        )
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
