"""Find when each row of a table was observed, and check that the periods follow one another."""

from contextlib import suppress

import numpy as np
import pandas as pd

from epimodels.data.cells import holds_dates, parse_dates, parse_numbers
from epimodels.data.frames import date_columns, dates_from_parts, joined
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


def _column_of_dates(cells: pd.DataFrame) -> str | None:
    if len(found := date_columns(cells, ())) > 1:
        raise InputError(
            f"There are dates in {' and '.join(found)}. Choose one with the key time, as in "
            f'time = "{found[0]}".'
        )
    return next(iter(found), None)


def _dates(cells: pd.Series, date_format: str | None) -> pd.Series:
    try:
        return parse_dates(cells, date_format)
    except InputError as error:
        raise InputError(
            f'{error} The key time chooses the column, and time = "none" takes the rows as they '
            "come."
        ) from error


def find_times(cells: pd.DataFrame, time: str | None, date_format: str | None) -> pd.Series | None:
    """Return each row's date or period number, or None if no header says where they are.

    Args:
        cells: the columns that are not variables, as text.
        time: the column to use, "none", or None to go by the usual headers.
        date_format: see `epimodels.data.cells.parse_dates`.
    """
    if time == "none":
        return None
    if time is None and "date" not in cells:
        months = _from_year_and_part(cells)
        if months is not None and months.is_unique:
            return months
        if (dates := dates_from_parts(cells, date_format)) is not None:
            return dates
        if months is not None and _column_of_dates(cells) is None:
            return months
        if "year" in cells and "month" in cells and cells["month"].str.isalpha().all():
            return _dates(joined(cells[["year", "month"]]), date_format)
    candidates = _TIME_COLUMNS if time is None else names_in([time], "time", list(cells))
    if (name := next((name for name in candidates if name in cells), None)) is None:
        return None
    if time is None and name != "date" and not cells[name].is_unique:
        name = _column_of_dates(cells) or name  # a year beside the dates, say
    numbers = None if date_format else _whole_numbers(cells[name])
    return _dates(cells[name], date_format) if numbers is None else numbers


def _runs_backwards(cells: pd.Series) -> bool:
    """Whether dates, years within any text, or evenly stepped numbers have the newest first."""
    if holds_dates(cells):
        with suppress(InputError):
            return bool((parse_dates(cells).diff().dt.days < 0).mean() > 0.5)
    years = cells.str.extract(r"^\D*\d?\d?\D*\b((?:19|20)\d\d)(?!\d)")[0].astype(float)
    if years.notna().all() and years.nunique() > 2 and years.is_monotonic_decreasing:
        return True
    steps = -pd.to_numeric(cells, errors="coerce").diff().iloc[1:]
    regular = (steps == 1).all() or (steps == 7).all() or steps.between(28, 31).all()
    return len(steps) >= 5 and bool(regular or steps.between(89, 92).all())


def times_by_content(
    cells: pd.DataFrame, date_format: str | None, as_they_come: bool
) -> tuple[pd.Series | None, list[str]]:
    """Return the dates in a column under any header, or else None and what that implies.

    Args:
        cells: the columns that are not variables, as text.
        date_format: see `epimodels.data.cells.parse_dates`.
        as_they_come: the rows are to be numbered, so only check their direction.

    Raises:
        InputError: if time seems to run backwards, and there are no dates to sort by.
    """
    backwards = next((name for name in cells if _runs_backwards(cells[name])), None)
    if as_they_come:
        return None, [
            f"The rows are taken as oldest first, but {backwards} runs backwards."
        ] * bool(backwards)
    doubt = "The table has no dates"
    if name := _column_of_dates(cells):
        dates = None
        try:
            dates = _dates(cells[name], date_format)
            require_regular(pd.DatetimeIndex(dates.dropna()).sort_values())
        except InputError:
            # Rows that are in order can do without their dates, as a list of meetings must.
            if backwards or dates is None or not dates.is_monotonic_increasing:
                raise
            doubt = f"The table has gaps or odd steps in {name}"
        else:
            return dates, []
    if backwards:
        raise InputError(
            f"{backwards} runs backwards. Put the oldest row first, or sort by that column with "
            f'time = "{backwards}". To take the rows as they come, set time = "none".'
        )
    return None, [f"{doubt}, so its rows are taken as evenly spaced, oldest first."]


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
