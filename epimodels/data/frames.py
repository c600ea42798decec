"""A user's DataFrame with plain names for its columns, and its dates wherever they stand."""

import re
from collections.abc import Collection

import pandas as pd

from epimodels.data.cells import as_arrow, holds_dates, numbered, parse_dates
from epimodels.data.dates import WEEK_FORMATS, week_system
from epimodels.data.names import column_name, column_names
from epimodels.errors import InputError

_YEARS = ("year", "mmwr_year", "mmwryear", "iso_year", "isoyear", "epi_year", "epiyear")
_WEEK = re.compile(r"(mmwr|iso|epi)?_?week")


def as_table(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a table with numbered rows, in which named or dated levels of the index are columns.

    Raises:
        InputError: if it is not a DataFrame.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            "The table must be a DataFrame. Read a file with epimodels.data.read_table."
        )
    table = numbered(frame).set_axis(column_names(frame.columns), axis="columns")
    for level, header in enumerate(frame.index.names):
        values = pd.Series(frame.index.get_level_values(level), table.index)
        name = "" if header is None else column_name(header)
        if not name and "date" not in table and holds_dates(values):
            name = "date"
        if name and name not in table:
            table[name] = values
    return table


def joined(parts: pd.DataFrame) -> pd.Series:
    """Write a year and its month and day, or its week, as one text such as 2020-3-15."""
    texts = [
        pd.Series(as_arrow(cells).to_pylist(), parts.index, dtype=object)
        .str.strip()
        .str.replace(r"[.,]0+$|,(?=\d{3}$)", "", regex=True)
        for _, cells in parts.items()
    ]
    if len(texts) == 2 and "quarter" in str(parts.columns[1]).lower():
        texts[1] = texts[1].str.replace(r"^(?=\d$)", "Q", regex=True)
    whole = texts[0].str.cat(texts[1:], "-").rename("+".join(map(str, parts.columns)))
    return whole.mask(whole.str.fullmatch("-*"), "")


def dates_from_parts(table: pd.DataFrame, date_format: str | None) -> pd.Series | None:
    """Return the dates that a year gives with a month and a day, or with a week."""
    if (year := next((name for name in _YEARS if name in table), None)) is None:
        return None
    if "month" in table and "day" in table:
        return parse_dates(joined(table[[year, "month", "day"]]))
    for week in filter(_WEEK.fullmatch, table):
        if holds_dates(table[week]):
            continue
        if date_format not in WEEK_FORMATS and not week_system(week):
            raise InputError(
                f"The dates are a {year} and a {week}. Say which weeks these are: --date-format "
                "iso-week, if they end on Sunday, or cdc-week (MMWR), if they end on Saturday."
            )
        return parse_dates(joined(table[[year, week]]), date_format)
    return None


def date_columns(table: pd.DataFrame, used: Collection[str]) -> list[str]:
    """Return the columns that hold dates, whatever their headers, of those not `used` otherwise."""
    return [name for name, cells in table.items() if name not in used and holds_dates(cells)]


def find_dates(
    table: pd.DataFrame, used: Collection[str], date_format: str | None, source: object
) -> tuple[pd.Series, list[str]] | None:
    """Return the dates of a table that has no column `date`, and any column that holds them whole.

    Raises:
        InputError: if several columns hold dates.
    """
    found = date_columns(table, used)
    if len(found) > 1:
        raise InputError(
            f"{source} has no column named date, and dates in {' and '.join(found[:6])}. Choose "
            f"one, as in --column date={found[0]}."
        )
    if found:
        return parse_dates(table.iloc[:, list(table).index(found[0])], date_format), found
    dates = dates_from_parts(table, date_format)
    for part in ("month", "quarter"):
        if dates is None and "year" in table and part in table:
            dates = parse_dates(joined(table[["year", part]]))
    return None if dates is None else (dates, [])
