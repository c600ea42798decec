"""From a table to a model's days: when each series reports, and what the covariates are."""

import datetime as dt
from pathlib import Path
from typing import NamedTuple, TypeAlias, Unpack

import numpy as np
import pandas as pd

from epimodels.compartments.distributions import COUNTS
from epimodels.compartments.model import Day
from epimodels.compartments.structure import Report, System
from epimodels.data.daily import as_date, daily_table
from epimodels.data.day_numbers import as_day, numbers_in, shown, with_dates
from epimodels.data.frames import as_table
from epimodels.data.names import choices, column_name
from epimodels.data.table import Layout, header_of, read_table
from epimodels.errors import InputError
from inference.statespace import Data

Moment: TypeAlias = str | dt.date | int | None
MOST_DAYS = 100_000
_ROW = "_row"  # no column's name starts with an underscore


class Observations(NamedTuple):
    """A table as a model sees it.

    Attributes:
        table: the series and covariates, with a row a day, labelled as the user's table is.
        schedule: by series, the last day that ends one of its totals, and the days between them.
        later: the covariates that the table has for the days after the last.
    """

    table: pd.DataFrame
    data: Data
    schedule: list[tuple[int, int]]
    later: np.ndarray
    warnings: list[str]


def named(day: pd.Timestamp | int) -> str:
    return f"{day:%Y-%m-%d}" if isinstance(day, pd.Timestamp) else f"day {day}"


def columns_of(system: System) -> list[str]:
    return [*(report.name for report in system.series), *map(column_name, system.covariates)]


def read_observations(path: Path, system: System, **layout: Unpack[Layout]) -> pd.DataFrame:
    """Read a wide or long file, with dates or with numbered days."""
    numbers = [*columns_of(system), "value"]
    try:
        header = header_of(path, "date", "day", *numbers, **layout)
    except InputError:
        header = []  # the reader gives the cause
    if "series" not in header:
        numbers = columns_of(system)
    if "day" in header and {"date", "month"}.isdisjoint(header):
        return read_table(path, ["day", *numbers], dates=(), **layout)
    return read_table(path, numbers, **layout)


def _daily(table: pd.DataFrame, names: list[str]) -> tuple[pd.DataFrame, bool]:
    """Return the named columns a day, with `_ROW` for the days that have a row."""
    frame, dated = with_dates(as_table(table))
    if {"date", "series", "value"} <= set(frame) and set(frame).isdisjoint(names):
        long = frame.assign(
            series=frame["series"].map(column_name), value=numbers_in(frame["value"])
        )
        if long.duplicated(["date", "series"]).any():
            raise InputError("A series has two rows for one date. Choose one place with --where.")
        frame = long.pivot(index="date", columns="series", values="value").reset_index()
    for name in names:
        if name not in frame:
            raise InputError(
                f"The spec uses the column {name}, which the table lacks. "
                f"{choices(name, list(frame))} If it has another name, give --column {name}=NAME."
            )
    marker = max(frame, key=len) + "x"  # a name that no column has
    filled = (frame.notna() & frame.ne("")).any(axis="columns")
    marked = pd.concat([frame, filled.map({True: 1.0}).rename(marker)], axis="columns")
    return daily_table(marked, [*names, marker])[0].rename(columns={marker: _ROW}), dated


def _check_values(values: pd.Series, report: Report) -> None:
    if values.isna().all():
        raise InputError(f"The series {report.name} has no value. Remove it from the spec.")
    if report.distribution in COUNTS:
        wrong, needed = (values < 0) | (values % 1 > 0), "a whole number from 0 up"
    else:
        wrong, needed = (values <= 0) & (report.distribution == "log-normal"), "above 0"
    if wrong.any():
        raise InputError(
            f"{report.name} is {values[wrong].iloc[0]:g} on {named(wrong.idxmax())}, but a "
            f"{report.distribution} report must be {needed}. Correct it, leave it empty, or choose "
            "another distribution."
        )


def _rows_of(report: Report, rows: np.ndarray, valued: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return the days on which a series' totals end, and how its empty cells were read."""
    if report.blank == "carried":
        return valued, []
    if report.blank == "missing" or len(valued) == len(rows):
        return rows, []
    choice = f'If that is wrong, write blank = "{{}}" under [series.{report.name}].'
    if len(valued) < 3 or (np.diff(np.searchsorted(rows, valued)) == 1).any():
        return rows, [
            f"{report.name} is empty in {len(rows) - len(valued)} of {len(rows)} rows. Those "
            f"reports count as missing, not as part of the next. {choice.format('carried')}"
        ]
    gaps = np.diff(valued)
    if (gaps % (step := gaps.min())).any() or np.median(gaps) > step:
        reading, ends = "since the value before", valued
    else:
        reading, ends = f"over {step} days", np.arange(valued[0] % step, valued[-1] + 1, step)
    return ends, [
        f"Each value of {report.name} is read as a total {reading}. {choice.format('missing')}"
    ]


def _doubts(report: Report, ends: np.ndarray, valued: np.ndarray, days: pd.Index) -> list[str]:
    """Warn of totals that cover other days than their user may think."""
    gaps, doubts = np.diff(ends), []
    usual = int(np.median(gaps)) if len(gaps) else 1
    if ends[0] == valued[0] == 0 and usual > 1:
        doubts.append(
            f"The first value of {report.name} covers one day, as the model starts with the first "
            f"row. If it covers {usual}, give a --start that is {usual - 1} days earlier."
        )
    if report.blank != "carried" and (gaps > usual).any() and (gaps == usual).mean() > 0.5:
        doubts.append(
            f"The value of {report.name} on {named(days[ends[1:][gaps > usual][0]])} is read as "
            "the total since its last row, like any other after a gap. For a report that was lost, "
            "add its row with an empty cell."
        )
    return doubts


def _covariates(table: pd.DataFrame, system: System) -> tuple[pd.DataFrame, list[str]]:
    given = table[[column_name(name) for name in system.covariates]]
    if (empty := given.isna().all()).any():
        raise InputError(f"The covariate {empty.idxmax()} has no value.")
    return given.ffill().bfill(), [
        f"The covariate {name} has no value on {count} days. Each value holds until the next, and "
        "the first holds before it too."
        for name, count in given.isna().sum().items()
        if count
    ]


def days_for(first: int, covariates: np.ndarray, fresh: np.ndarray, reported: np.ndarray) -> Day:
    return Day(
        first + np.arange(len(fresh), dtype=float), covariates.astype(float), fresh, reported
    )


def held(covariates: np.ndarray, days: int) -> np.ndarray:
    """Return a row for each of the days, the last of which holds once the others have run out."""
    return covariates[np.minimum(np.arange(days), len(covariates) - 1)]


def _from(table: pd.DataFrame, dated: bool, start: Moment) -> pd.DataFrame:
    """Return the table with the days back to `start`, labelled as the user has them."""
    first = table.index[0] if start is None else as_date(as_day(start, dated) or "", "start")
    if first > table.index[-1]:
        raise InputError(f"The start, {start}, is after the table's last row.")
    days = pd.date_range(min(first, table.index[0]), table.index[-1])
    if len(days) > MOST_DAYS:
        raise InputError(
            f"The table spans over {MOST_DAYS:,} days. Check its first and last dates."
        )
    return table.reindex(days).assign(_used=days >= first).set_axis(shown(days, dated))


def covariates_in(
    table: pd.DataFrame, system: System, start: Moment
) -> tuple[pd.DataFrame, list[str]]:
    """Return the covariates alone, with a row a day from `start`."""
    daily = _from(*_daily(table, [column_name(name) for name in system.covariates]), start)
    covariates, warnings = _covariates(daily, system)
    return covariates[daily["_used"]], warnings


def observe(table: pd.DataFrame, system: System, start: Moment, end: Moment) -> Observations:
    """Check a table against a model. Its days run from `start` to the last report up to `end`."""
    if not system.series:
        raise InputError("The spec has no series to fit. Add one, as in [series.cases].")
    daily, dated = _daily(table, columns_of(system))
    names = [report.name for report in system.series]
    if end is not None:
        daily[names] = daily[names].loc[: as_date(as_day(end, dated) or "", "end")]
    daily = _from(daily, dated, start)
    first, has_value = int(daily["_used"].argmax()), daily[names].notna().to_numpy()
    if not has_value[first:].any():
        raise InputError("The table has no report between the start and the end.")
    count = np.flatnonzero(has_value.any(1))[-1] + 1
    covariates, warnings = _covariates(daily, system)
    used, rows = daily.iloc[first:count][names].copy(), np.flatnonzero(daily[_ROW].notna()[:count])
    fresh, schedule = np.zeros((count + 1, len(names)), bool), []
    for place, report in enumerate(system.series):
        _check_values(used[report.name], report)
        valued = np.flatnonzero(has_value[:, place])
        ends, notes = _rows_of(report, rows, valued)
        step = int(np.median(np.diff(ends)[-5:])) if len(ends) > 1 else 1
        fresh[ends + 1, place] = fresh[ends[-1] + 1 :: step, place] = True
        schedule.append((int(ends[-1] - first), step))
        if report.flows:
            warnings += notes + _doubts(report, ends, valued + first, daily.index)
            if ends[0] < first and not fresh[first, place]:  # this total began before the start
                used.iloc[ends[ends >= first][0] - first, place] = np.nan
    known = covariates.to_numpy(float)
    days = days_for(0, known[first:count], fresh[first:count], used.notna().to_numpy())
    data = Data(used.to_numpy(float), days)
    return Observations(used.join(covariates), data, schedule, known[count:], warnings)


def following(day: pd.Timestamp | int, skipped: int, count: int) -> pd.Index:
    """Return `count` dates or days' numbers, which start `skipped` days after this one."""
    steps = skipped + np.arange(count)
    return pd.Index(
        day + (pd.to_timedelta(steps, "D") if isinstance(day, pd.Timestamp) else steps), name="date"
    )
