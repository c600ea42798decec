"""Tables that number their days, in the place of dates."""

import datetime as dt

import pandas as pd

from epimodels.data.cells import parse_dates, parse_numbers
from epimodels.errors import InputError

DAY_ZERO = pd.Timestamp("2000-01-01")  # of a table that numbers its days


def dates_in(column: pd.Series) -> pd.Series:
    if pd.api.types.is_datetime64_dtype(column):
        return column.dt.normalize()
    return parse_dates(column.map(str, na_action="ignore").fillna(""))


def numbers_in(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column):
        return column.astype(float)
    return parse_numbers(column.map(str).to_frame()).iloc[:, 0]


def with_dates(frame: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """Return the table with dates for any numbered days, and whether its dates are real."""
    if "date" not in frame:
        frame = frame.rename(columns={"reference_date": "date"})
    undated = "date" not in frame or dates_in(frame["date"]).isna().all()
    if not undated or "day" not in frame or {"year", "month"} & set(frame):
        return frame.drop(columns="day") if not undated and "day" in frame else frame, True
    if not frame["day"].map(str).str.fullmatch(r"\s*-?\d+(\.\d*)?\s*").any():
        return frame.drop(columns="date", errors="ignore").rename(columns={"day": "date"}), True
    days = numbers_in(frame["day"])
    if not days.between(-10_000, 10_000).all() or (days % 1).any():
        raise InputError("With no dates, the column day must count whole days, as in 0, 1, 2.")
    return frame.drop(columns="day").assign(date=DAY_ZERO + pd.to_timedelta(days, "D")), False


def shown(dates: pd.DatetimeIndex, dated: bool) -> pd.Index:
    """Return dates as the user's table has them: as dates, or as the days' numbers."""
    return (dates if dated else (dates - DAY_ZERO).days).rename("date")


def as_day(value: str | dt.date | int | None, dated: bool) -> str | dt.date | None:
    if dated or value is None:
        return None if value is None else str(value)
    if not str(value).lstrip("-").isdigit():
        raise InputError(f"The table numbers its days, so {value!r} must be a day's number too.")
    return DAY_ZERO + pd.Timedelta(days=int(str(value)))
