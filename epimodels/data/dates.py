"""The ways in which people write a day, a week, a month or a quarter.

Each function takes a Series of distinct, trimmed texts, and gives NaT for those it cannot read.
Months and quarters stand for their first day, and weeks for their last.
"""

import datetime as dt
import re
from collections.abc import Callable

import epiweeks
import numpy as np
import pandas as pd

WEEK_FORMATS = {"iso-week": "iso", "cdc-week": "cdc"}

_YEAR = r"(?:1[6-9]|2[01])\d\d"
_THREE_PARTS = r"(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d{2})\.?"
_TIME_OF_DAY = r"(?i)[T ,]+\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([AP]M)? ?(Z|UTC|[+-]\d\d:?\d\d)?$"
_ISO_MARK, _CDC_MARK = "(?:w|wk|kw|cw|week|woche)", "(?:ew|mmwr|epi ?week)"
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_YEAR_AND_NUMBER = rf"{_YEAR}(?:[-/_]\d\d?|\d\d)"
_DECIMAL_YEAR = rf"{_YEAR}(?:[.,]\d+|\d+e-\d+)?"
_YEARS_AHEAD = 10

Reader = Callable[[pd.Series], pd.Series]


class DayOrMonthFirst(ValueError):
    """No date in a column tells the order. The argument is the label of one that needs it."""


def _matching(texts: pd.Series, pattern: str) -> pd.Series:
    return texts.map(re.compile(pattern, re.IGNORECASE).fullmatch).notna()


def _from_parts(year: pd.Series, month: pd.Series | int, day: pd.Series | int = 1) -> pd.Series:
    return pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")


def _full_years(short: pd.Series) -> pd.Series:
    """Put two-digit years in the century that ends a decade from now, unless that parts them."""
    years, latest = np.unique(short % 100), dt.date.today().year + _YEARS_AHEAD
    if np.isin([latest % 100, (latest + 1) % 100], years).all():
        last = years[np.diff(years, append=years[0] + 100).argmax()]
        latest = last + (2000 if last < 69 else 1900)
    return latest - (latest - short) % 100


def _in_one_run(dates: pd.Series) -> pd.Series:
    if (known := dates.dropna()).empty:
        return dates
    days = _from_parts(_full_years(known.dt.year), known.dt.month, known.dt.day)
    return (days + (known - known.dt.normalize())).reindex(dates.index).astype(dates.dtype)


def _day_and_month(texts: pd.Series) -> pd.Series:
    """Read dates such as 03/04/2020, in the order that some date in the column settles."""
    parts = texts.str.extract(f"^{_THREE_PARTS}$").astype(int)
    first, second, year = parts[0], parts[1], parts[2]
    if (short := year < 100).any():
        year = year.mask(short, _full_years(year[short]))
    day_first = (first > 12).sum() >= (second > 12).sum()
    if first.max() <= 12 and second.max() <= 12 and (first != second).any():
        # The firsts of the months of several years are not a few days of each January.
        if year.nunique() == 1 or min(first.max(), second.max()) > 1:
            raise DayOrMonthFirst((first != second).idxmax())
        day_first = first.max() == 1
    return _from_parts(year, *((second, first) if day_first else (first, second)))


def _named_months(texts: pd.Series) -> pd.Series:
    dates = pd.to_datetime(texts, format="mixed", dayfirst=True, errors="coerce")
    return dates if texts.str.contains(r"\d{4}").any() else _in_one_run(dates)


def _year_and_number(texts: pd.Series) -> tuple[pd.Series, pd.Series]:
    parts = texts.str.extract(r"^\D*(?:(\d{4})\D*(\d\d?)|(\d\d?)\D+(\d{4}))$").astype(float)
    return parts[0].fillna(parts[3]), parts[1].fillna(parts[2])


def _weeks(texts: pd.Series, system: str) -> pd.Series:
    """ISO weeks end on Sunday, and the CDC's (MMWR) on Saturday."""

    def last_day(year: float, week: float) -> dt.date | None:
        try:
            return epiweeks.Week(int(year), int(week), system).enddate()
        except ValueError:
            return None

    return pd.to_datetime(pd.Series(map(last_day, *_year_and_number(texts)), texts.index))


def week_system(header: object) -> str | None:
    """Return the kind of weeks that a header names, or "" if it only says that they are weeks."""
    text = str(header).lower()
    if re.search(r"mmwr|cdc|epi[\W_]?week", text):
        return "cdc"
    if not re.search(r"week|woche|semaine|semana|settimana|(^|[\W_])[kc]w($|[\W_])", text):
        return None
    return "iso" if re.search(r"iso|woche|kw", text) else ""


def _months(texts: pd.Series) -> pd.Series:
    return _from_parts(*_year_and_number(texts))


def _quarters(texts: pd.Series) -> pd.Series:
    year, quarter = _year_and_number(texts)
    return _from_parts(year, 3 * quarter - 2)


def _decimal_years(texts: pd.Series) -> pd.Series:
    """Read 2000.25 as a quarter of the way in, but 2000.1 to 2000.4 or 2000.12 as numbered."""
    numbers = texts.str.replace(",", ".").astype(float)
    year, part = numbers // 1, (numbers % 1).round(6)
    if part.isin([0.1, 0.2, 0.3, 0.4]).all():
        return _from_parts(year, (30 * part).round() - 2)
    if part.isin(np.arange(1, 13) / 100).all():
        return _from_parts(year, (100 * part).round())
    for offset in (0, 0.5):  # the starts of months, or their middles
        if (
            (month := 12 * part - offset) - month.round()
        ).abs().max() < 0.07 and month.max() < 11.5:
            return _from_parts(year, month.round() + 1)
    start = _from_parts(year, 1)
    return start + pd.to_timedelta((part * (365 + start.dt.is_leap_year)).round(), "D")


def _with_year(mark: str, number: str = r"\d\d?") -> str:
    return rf"\d{{4}}[-:/_ ]*{mark}[-. ]?{number}|{mark}[-. ]?{number}[-/, ]+\d{{4}}"


def _in_format(date_format: str) -> Reader:
    return lambda texts: pd.to_datetime(texts, format=date_format, errors="coerce")


_SPELLINGS: dict[str, Reader] = {
    _THREE_PARTS: _day_and_month,
    r"\d{4}[./-]\d{1,2}[./-]\d{1,2}": lambda texts: _in_format("%Y-%m-%d")(
        texts.str.replace(r"[./]", "-", regex=True)
    ),
    # A week as pandas writes it, from its first day to its last.
    r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d": lambda texts: _in_format("%Y-%m-%d")(texts.str[11:]),
    r"\d{4}-W\d\d-[1-7]": _in_format("%G-W%V-%u"),
    _with_year(_ISO_MARK): lambda texts: _weeks(texts, "iso"),
    _with_year(_CDC_MARK) + rf"|{_CDC_MARK} ?\d{{4}}\D?\d\d?": lambda texts: _weeks(texts, "cdc"),
    rf"{_YEAR_AND_NUMBER}|\d{{4}}[-:]?M\d\d?|\d\d?[-/]\d{{4}}": _months,
    _with_year("[QT]", "[1-4]") + r"|[1-4]Q ?\d{4}": _quarters,
    r"\d{4}:\d\d?": lambda texts: (
        _quarters if texts.str.fullmatch(r".*:[1-4]").all() else _months
    )(texts),
    rf"{_MONTH}[-. ]*\d{{4}}|\d{{4}}[- ]*{_MONTH}": lambda texts: _in_format("%Y%b")(
        texts.str.extract(r"(\d{4})")[0] + texts.str.extract(r"([A-Za-z]{3})")[0]
    ),
    r"\d{8}": _in_format("%Y%m%d"),
    # A spreadsheet's serial numbers, from 1982 to 2064.
    r"[345]\d{4}": lambda texts: pd.to_datetime(texts.astype(int), unit="D", origin="1899-12-30"),
    # JSON's milliseconds since 1970. Any time but midnight leaves the day in doubt.
    r"-?\d{7,8}0{5}": lambda texts: pd.to_datetime(
        (ms := texts.astype("int64")).where(ms % 86_400_000 == 0), unit="ms"
    ),
    # A month's name, with both a day and a year.
    r"(?=.*[A-Z]{3})\D*\d{1,4}\D+\d{2,4}\D*": _named_months,
}


def _without_times(texts: pd.Series) -> pd.Series:
    return texts.str.replace(_TIME_OF_DAY, "", regex=True)


def _are_decimal_years(texts: pd.Series) -> bool:
    return bool(_matching(texts, _DECIMAL_YEAR).all() and not texts.str.isdecimal().all())


def are_unmarked_weeks(texts: pd.Series, header: object) -> bool:
    """Whether texts such as 2021-05 are weeks, as their header says or 2021-14 shows."""
    if texts.empty or not _matching(texts, _YEAR_AND_NUMBER).all():
        return False
    numbers = _year_and_number(texts)[1]
    return week_system(header) is not None or numbers[numbers > 12].nunique() > 1


def recognise(texts: pd.Series, header: object) -> pd.Series:
    """Read dates in any of the usual spellings. The column's header may say that they are weeks."""
    days = _without_times(texts)
    dates = pd.Series(pd.NaT, index=texts.index, dtype="datetime64[s]")
    if are_unmarked_weeks(days, header):
        return _weeks(days, week_system(header) or "iso").astype(dates.dtype)
    if _are_decimal_years(days):
        return _decimal_years(days).astype(dates.dtype)
    unread = pd.Series(True, texts.index)
    for pattern, reader in _SPELLINGS.items():
        if unread.any() and (matching := unread & _matching(days, pattern)).any():
            dates[matching], unread = reader(days[matching]), unread & ~matching
    return dates


def in_format(texts: pd.Series, date_format: str) -> pd.Series:
    """Read dates by a `strptime` pattern, or as one of `WEEK_FORMATS`."""
    if date_format in WEEK_FORMATS:
        return _weeks(texts, WEEK_FORMATS[date_format])
    if not re.search("%[aAuwdj]", date_format):  # a week without a day stands for its last
        for code, last_day in (("%V", "7"), ("%W", "7"), ("%U", "6")):
            if code in date_format:
                year = date_format.replace("%Y", "%G") if code == "%V" else date_format
                return _in_format(f"{year} %u")(texts + f" {last_day}")
    dates = _in_format(date_format)(texts)
    return _in_one_run(dates) if "%y" in date_format else dates


def look_like_dates(texts: pd.Series) -> bool:
    """Whether nearly all texts are written as dates are, and not as counts or codes could be."""
    if texts.empty:
        return False
    days = _without_times(texts)
    if _are_decimal_years(days):
        dates = _decimal_years(days)
        return bool(len(days) >= 4 and (dates.dt.day == 1).all())
    patterns = [pattern for pattern in _SPELLINGS if pattern != r"[345]\d{4}"][:-1]
    patterns += [rf"(?=.*\b{_MONTH}|\d+{_MONTH})\D*\d{{1,4}}\D+\d{{2,4}}\D*", rf"{_MONTH}[- ]\d\d"]
    if days.str.isdecimal().all():
        patterns = [rf"{_YEAR}(?:[0-5]\d|[01]\d[0-3]\d)", r"\d{7,8}0{5}"]
        return bool(len(days) >= 4 and _matching(days, "|".join(patterns)).all())
    return bool(_matching(days, "|".join(f"(?:{pattern})" for pattern in patterns)).mean() >= 0.75)
