"""Turn cells of text into numbers and dates, and refuse to guess where two readings differ.

Cells come as pandas objects whose index says where each stands, such as "line 7".
"""

import re
from decimal import Decimal
from functools import partial
from typing import NoReturn

import numpy as np
import pandas as pd

from epimodels.errors import InputError

_MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "nat",
    "null",
    "none",
    "<na>",
    ".",
    "..",
    "-",
    "\u2013",
    "\u2014",
}
_EITHER_MARK = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"  # 1.234: a decimal, or a thousand and more
_THREE_PARTS = r"^(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d{2})\.?$"
_TIME_OF_DAY = r"(?i)[T ,]+\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([AP]M)? ?(Z|UTC|[+-]\d\d:?\d\d)?$"


def _present(cells: pd.Series) -> pd.Series:
    cells = cells.str.strip()
    return cells[~cells.str.lower().isin(_MISSING)]


def _refuse(cells: pd.Series, wrong: pd.Series, cause: str) -> NoReturn:
    where = wrong.idxmax()
    raise InputError(f"In {where}, {cells.name} is {cells[where]!r}, {cause}")


def _number_pattern(decimal: str) -> str:
    point, group = re.escape(decimal), re.escape("," if decimal == "." else ".")
    whole = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{2}})*(?:{group}\d{{3}})+|\d+)"
    return rf"[+-]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?%?"


def _tidy_numbers(cells: pd.Series) -> pd.Series:
    cells = _present(cells).str.replace("\u2212", "-").str.replace(r"\s+%$", "%", regex=True)
    return cells.str.replace(
        "(?<=\\d)[ \u00a0\u202f\u2009'\u2019](?=\\d{3}(?!\\d))", "", regex=True
    )


def mostly_numbers(cells: pd.Series) -> bool:
    tidy = _tidy_numbers(cells)
    numeric = tidy.str.fullmatch(_number_pattern(".")) | tidy.str.fullmatch(_number_pattern(","))
    return bool(2 * numeric.sum() >= len(tidy))


def _as_float(digits: str, in_percent: bool) -> float:
    if digits.endswith("%"):
        return float(Decimal(digits[:-1]) / (1 if in_percent else 100))
    return float(digits)


def _decimal_mark(columns: list[pd.Series], comma_separated: bool) -> str:
    """Return the mark that more cells require, or refuse if 1.234 could be read both ways."""
    fits = {
        mark: sum(cells.str.fullmatch(_number_pattern(mark)).sum() for cells in columns)
        for mark in ".,"
    }
    if fits["."] != fits[","]:
        return max(fits, key=lambda mark: fits[mark])
    for cells in columns:
        either = cells.str.fullmatch(_EITHER_MARK)
        among_integers = cells.str.fullmatch(r"\d{1,3}").any()
        dotted = cells.str.contains(".", regex=False)
        doubtful = either & dotted & among_integers if comma_separated else either
        if doubtful.any():
            _refuse(
                cells,
                doubtful,
                "which may be a decimal or thousands. Name the decimal mark with --decimal.",
            )
    return "."


def parse_numbers(
    cells: pd.DataFrame,
    decimal: str | None = None,
    comma_separated: bool = True,
    in_percent: bool = False,
) -> pd.DataFrame:
    """Return floats, NaN where missing. One decimal mark holds for all columns.

    A cell such as 5% is 0.05, or 5 if the columns are `in_percent`.
    """
    columns = [_tidy_numbers(cells[name]) for name in cells]
    decimal = decimal or _decimal_mark(columns, comma_separated)
    numbers = pd.DataFrame(np.nan, index=cells.index, columns=cells.columns)
    for column in columns:
        valid = column.str.fullmatch(_number_pattern(decimal))
        if not valid.all():
            _refuse(column, ~valid, "which is not a number. Correct it, or leave the cell empty.")
        digits = column.str.replace("," if decimal == "." else ".", "").str.replace(",", ".")
        numbers[column.name] = digits.map(partial(_as_float, in_percent=in_percent)).astype(float)
    return numbers


def _day_and_month(cells: pd.Series) -> pd.Series:
    """Read dates such as 03/04/2020, in the order that some date in the column settles."""
    parts = cells.str.extract(_THREE_PARTS).astype(int)
    first, second = parts[0], parts[1]
    year = parts[2].where(parts[2] > 99, parts[2] + np.where(parts[2] < 69, 2000, 1900))
    if first.max() <= 12 and second.max() <= 12 and (first != second).any():
        _refuse(
            cells,
            first != second,
            "and the day or the month may come first. Say which, as in --date-format %d/%m/%Y.",
        )
    day, month = (first, second) if (first > 12).sum() >= (second > 12).sum() else (second, first)
    return pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")


def _recognise_dates(cells: pd.Series) -> pd.Series:
    days = cells.str.replace(_TIME_OF_DAY, "", regex=True)
    readers = {
        _THREE_PARTS: _day_and_month,
        r"\d{4}[./-]\d{1,2}[./-]\d{1,2}": lambda x: pd.to_datetime(
            x.str.replace(r"[./]", "-", regex=True), format="%Y-%m-%d", errors="coerce"
        ),
        # Months and quarters stand for their first day.
        r"\d{4}[-/Mm]\d\d?": lambda x: pd.to_datetime(
            x.str.replace(r"\D", "-", regex=True), format="%Y-%m", errors="coerce"
        ),
        r"\d{4}[-: ]?[Qq][1-4]": lambda x: pd.to_datetime(
            {"year": x.str[:4].astype(int), "month": 3 * x.str[-1].astype(int) - 2, "day": 1}
        ),
        r"\d{8}": lambda x: pd.to_datetime(x, format="%Y%m%d", errors="coerce"),
        # A spreadsheet's serial numbers, from 1982 to 2064.
        r"[345]\d{4}": lambda x: pd.to_datetime(x.astype(int), unit="D", origin="1899-12-30"),
        # JSON's milliseconds since 1970. Any time but midnight leaves the day in doubt.
        r"-?\d{7,8}0{5}": lambda x: pd.to_datetime(
            (ms := x.astype(int)).where(ms % 86_400_000 == 0), unit="ms"
        ),
        # A month's name, with both a day and a year.
        r"(?=.*[A-Za-z]{3})\D*\d{1,4}\D+\d{2,4}\D*": lambda x: pd.to_datetime(
            x, format="mixed", dayfirst=True, errors="coerce"
        ),
    }
    dates = pd.Series(pd.NaT, index=cells.index, dtype="datetime64[s]")
    for pattern, reader in readers.items():
        if (matching := days.map(re.compile(pattern).fullmatch).notna()).any():
            dates[matching] = reader(days[matching])
    return dates


def parse_dates(cells: pd.Series, date_format: str | None = None) -> pd.Series:
    """Return the calendar dates as written, NaT where missing."""
    present = _present(cells)
    if date_format is None:
        dates = _recognise_dates(present)
    else:
        try:
            dates = pd.to_datetime(present, format=date_format, errors="coerce")
        except ValueError as error:
            raise InputError(f"The date format {date_format!r} cannot be used: {error}") from error
    if dates.isna().any():
        _refuse(
            present,
            dates.isna(),
            "which is not a date. Write it like 2020-03-15, or give --date-format.",
        )
    return dates.reindex(cells.index)
