"""Find when each row of a table was observed, and check that the periods follow one another."""

import numpy as np
import pandas as pd

from epimodels.data.cells import parse_dates, parse_numbers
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


def find_times(cells: pd.DataFrame, time: str | None, date_format: str | None) -> pd.Series | None:
    """Return each row's date or period number from cells of text, or None if there is neither."""
    if time == "none":
        return None
    if time is None and "date" not in cells and (dates := _from_year_and_part(cells)) is not None:
        return dates
    candidates = _TIME_COLUMNS if time is None else names_in([time], "time", list(cells))
    if (name := next((name for name in candidates if name in cells), None)) is None:
        return None
    numbers = None if date_format else _whole_numbers(cells[name])
    return parse_dates(cells[name], date_format) if numbers is None else numbers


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
        if np.diff(days.astype(int)).min(initial=28) >= 26:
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
