"""Find when each row of a table was observed, and check that the periods follow one another."""

from contextlib import suppress

import numpy as np
import pandas as pd

from epimodels.data.cells import holds_dates, parse_dates, parse_numbers
from epimodels.data.frames import date_columns, dates_from_parts
from epimodels.errors import InputError
from epimodels.macro.spec import names_in

_TIME_COLUMNS = ("date", "observation_date", "time", "day", "quarter", "month", "period", "year")
_PER_YEAR = {"quarter": 4, "month": 12, "period": None}


def _whole_numbers(cells: pd.Series) -> pd.Series | None:
    """Return years or period counts; five digits and more are dates, as spreadsheets write them."""
    matches = cells.str.extract(r"^\s*[QqMm]?(-?\d[, ]?\d{0,3})(?:[.,]0+)?\s*$")[0]
    return (
        None if matches.isna().any() else matches.str.replace(r"[, ]", "", regex=True).astype(int)
    )


def _from_year_and_part(cells: pd.DataFrame) -> pd.Series | None:
    name = next((name for name in _PER_YEAR if name in cells), None)
    if "year" not in cells or name is None or (part := _whole_numbers(cells[name])) is None:
        return None
    per_year = _PER_YEAR[name] or part.max()
    if per_year not in (1, 2, 4, 12) or not part.between(1, per_year).all():
        raise InputError(
            f"{name} runs from {part.min()} to {part.max()}, so it counts neither quarters nor "
            "months. Add a date column."
        )
    year = parse_numbers(cells[["year"]])["year"]
    months = {"year": year, "month": 1 + (part - 1) * (12 // per_year), "day": 1}
    return pd.to_datetime(months, errors="coerce")


def _counts_down(cells: pd.Series) -> bool:
    numbers = _whole_numbers(cells)
    return numbers is not None and len(numbers) > 5 and set(np.diff(numbers)) == {-1}


def _time_column(cells: pd.DataFrame) -> str | None:
    """Find the times by their header, or failing that by what the cells hold."""
    named = next((name for name in _TIME_COLUMNS if name in cells), None)
    if named and (named == "date" or holds_dates(cells[named]) or cells[named].is_unique):
        return named
    if len(found := date_columns(cells, ())) > 1:
        raise InputError(
            f"There are dates in {' and '.join(found)}. Choose one with the key time, as in "
            f'time = "{found[0]}".'
        )
    return next(iter(found), named)


def find_times(cells: pd.DataFrame, time: str | None, date_format: str | None) -> pd.Series | None:
    """Return each row's date or period number, or None if there is neither.

    Args:
        cells: the columns that are not variables, as text.
        time: the column to use, "none", or None to find it.
        date_format: see `epimodels.data.cells.parse_dates`.
    """
    if time == "none":
        return None
    if time is None and "date" not in cells:
        if (dates := dates_from_parts(cells, date_format)) is not None:
            return dates
        if (dates := _from_year_and_part(cells)) is not None:
            return dates
    name = _time_column(cells) if time is None else names_in([time], "time", list(cells))[0]
    if name is None:
        return None
    if not date_format and (numbers := _whole_numbers(cells[name])) is not None:
        return numbers
    try:
        return parse_dates(cells[name], date_format)
    except InputError as error:
        raise InputError(
            f'{error} The key time chooses the column, and time = "none" takes the rows as they '
            "come."
        ) from error


def running_backwards(cells: pd.DataFrame) -> str | None:
    """Return a column of dates or counted periods that has the newest first, if there is one."""
    for name, column in cells.items():
        if _counts_down(column):
            return name
        with suppress(InputError):
            if holds_dates(column) and (parse_dates(column).diff().dt.days < 0).mean() > 0.5:
                return name
    return None


def when(time: object) -> str:
    return f"{time:%Y-%m-%d}" if isinstance(time, pd.Timestamp) else f"period {time}"


def require_regular(times: pd.Index) -> None:
    """Refuse sorted times that repeat, or skip a day, working day, week, month or other period."""
    if times.has_duplicates:
        raise InputError(
            f"{when(times[times.duplicated()][0])} appears more than once. Give one row a period."
        )
    counts = times.to_numpy()
    if isinstance(times, pd.DatetimeIndex):
        days = counts.astype("datetime64[D]")
        apart = np.diff(days.astype(int))
        if len(apart) > 1 and not (apart % 7).any() and (len(set(apart)) == 1 or 35 not in apart):
            counts = days.astype(int)  # whole weeks, which drift through the months
        elif apart.min(initial=28) >= 26:
            counts = 12 * times.year + times.month
        elif (times.day_of_week < 5).all():
            counts = np.busday_count(days[0], days)
        else:
            counts = days.astype(int)
    steps = np.diff(counts)
    if len(uneven := np.flatnonzero(steps != np.sort(steps)[(len(steps) - 1) // 2 :][:1])):
        before, after = times[uneven[0] : uneven[0] + 2]
        raise InputError(
            f"There is a gap, or an odd step, between {when(before)} and {when(after)}. Lags need "
            'evenly spaced rows: add the missing ones, or ignore the dates with time = "none".'
        )
