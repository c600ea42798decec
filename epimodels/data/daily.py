"""Bring a DataFrame to one row a day."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from epimodels.data.cells import parse_dates, parse_numbers, place
from epimodels.data.frames import as_table, find_dates
from epimodels.data.names import choices, require_unique
from epimodels.errors import InputError

_NAMED = 8  # unused columns in a warning


def as_date(value: str | dt.date, what: str) -> pd.Timestamp:
    try:
        return pd.Timestamp(dt.date.fromisoformat(re.split("[T ]", str(value).strip())[0]))
    except ValueError as error:
        raise InputError(f"The {what}, {value!r}, is not a date like 2020-03-15.") from error


def daily_table(
    frame: pd.DataFrame, series: Sequence[str], in_percent: bool = False
) -> tuple[pd.DataFrame, list[str]]:
    """Return those of `series` that the frame has, on an unbroken date index, and any warnings.

    Args:
        frame: one row a date. The dates may be in any column, or in the index.
        series: the names of the columns of numbers that a model can use.
        in_percent: read a text such as 5% as 5, not as 0.05.

    Raises:
        InputError: if it has no dates, none of the series, a date twice or a wrong cell.
    """
    frame = as_table(frame)
    if len(frame) == 0:
        raise InputError("The table has no rows.")
    require_unique(list(frame.columns), ["date", *series], "The table")
    if "date" in frame:
        dates, dated = parse_dates(frame["date"]), ["date"]
    elif found := find_dates(frame, series, None, "The table"):
        dates, dated = found
    else:
        raise InputError(
            "The table needs a column named date, or dates as its index. "
            + choices("date", list(frame))
        )
    present = [name for name in series if name in frame]
    others = [name for name in frame.columns if name not in (*dated, *series)]
    if not present:
        raise InputError(
            f"The table has none of the columns {', '.join(series)}. Map those that hold them: "
            f"--column {series[0]}=NAME. If each row is a case, give --count-rows NAME. "
            f"Besides the date it has: {', '.join(others) or 'nothing'}."
        )
    more = f" and {len(others) - _NAMED} more" if len(others) > _NAMED else ""
    warnings = (
        [f"These columns are not used: {', '.join(others[:_NAMED])}{more}."] if others else []
    )

    values = parse_numbers(frame[present], in_percent=in_percent)
    if (undated := dates.isna() & values.notna().any(axis="columns")).any():
        raise InputError(
            f"There are values but no date in {place(frame, undated.idxmax())}. Add it, or drop "
            "the row."
        )
    values = values.set_index(dates)[dates.notna().to_numpy()].sort_index()
    if values.empty:
        raise InputError("The table has no rows.")
    if values.index.has_duplicates:
        raise InputError(
            f"{values.index[values.index.duplicated()][0]:%Y-%m-%d} appears more than once. Give "
            "one row a day: choose one region with --where, or sum over regions and age groups "
            "with --sum-by date."
        )
    if (infinite := np.isinf(values).any()).any():
        raise InputError(
            f"{infinite.idxmax()} has an infinite value. Correct it, or leave it empty."
        )
    days = pd.date_range(values.index[0], values.index[-1], name="date")
    if gaps := len(days) - len(values):
        warnings.append(f"{gaps} dates have no row. They count as missing, not as zero.")
    return values.reindex(days), warnings


def chosen_days(
    table: pd.DataFrame, start: str | dt.date | None, end: str | dt.date | None
) -> pd.DatetimeIndex:
    """Return the days from `start` to `end`, by default those of the whole table."""
    first, last = table.index[0], table.index[-1]
    since = first if start is None else as_date(start, "start")
    until = last if end is None else as_date(end, "end")
    for name, day in (("start", since), ("end", until)):
        if not first <= day <= last:
            raise InputError(
                f"The {name}, {day:%Y-%m-%d}, is outside the table, which runs from "
                f"{first:%Y-%m-%d} to {last:%Y-%m-%d}. Choose a date inside it."
            )
    if until < since:
        raise InputError(f"The start, {since:%Y-%m-%d}, is after the end, {until:%Y-%m-%d}.")
    return pd.date_range(since, until, name="date")
