"""The one reader of delimited text tables."""

import csv
import io
import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from epimodels.data.cells import parse_dates, parse_numbers
from epimodels.data.text import read_text
from epimodels.errors import InputError, require_known

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # lines


def column_name(header: object) -> str:
    """Return a header in lower case, with underscores between its words."""
    return re.sub(r"[\W_]+", "_", str(header).lower()).strip("_")


def read_rows(path: str | Path, *keys: str) -> tuple[dict[str, list[str]], str]:
    """Return the rows by line, from the first with one of `keys` as a cell, and the delimiter."""
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty.")
    lines = text.split("\n")
    headers = [
        (line.lstrip().startswith("#"), len(cells) == 1, number, delimiter)
        for number, line in enumerate(lines[:_HEADER_WITHIN])
        for delimiter in _DELIMITERS
        if set(keys) & set(map(column_name, cells := line.split(delimiter)))
    ]
    if not headers:
        raise InputError(
            f"{path} has no column named {keys[0]}. It needs a header row, with columns separated "
            f"by commas, semicolons or tabs; its first line is {lines[0][:80]!r}."
        )
    *_, skipped, delimiter = min(headers)
    body = io.StringIO("\n".join(lines[skipped:]))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    rows: dict[str, list[str]] = {}
    try:
        for row in reader:
            if "".join(row).strip() and not (rows and row[0].startswith("#") and row[0] != "#N/A"):
                rows[f"line {skipped + reader.line_num} of {path}"] = row
    except csv.Error as error:
        raise InputError(
            f"Cannot read line {skipped + reader.line_num} of {path}: {error}."
        ) from error
    if body.getvalue().count('"') % 2 and any("\n" in cell for cell in row):
        raise InputError(
            f"{path} has a quotation mark that is never closed, which hides later rows."
        )
    return rows, delimiter


def header_of(path: str | Path, *keys: str) -> list[str]:
    """Return the column names, to tell one publisher's layout from another."""
    return [column_name(cell) for cell in next(iter(read_rows(path, *keys)[0].values()))]


def as_cells(rows: dict[str, list[str]], header: list[str], dtype: type = str) -> pd.DataFrame:
    """Line the rows up under the header. A short row's last cells are empty."""
    width = len(header)
    for where, row in rows.items():
        if "".join(row[width:]).strip():
            raise InputError(
                f"There are {len(row)} cells in {where}, and {width} in the header. "
                "Quote any value that contains the separator."
            )
    padded = [(row + [""] * width)[:width] for row in rows.values()]
    return pd.DataFrame(padded, index=list(rows), columns=header, dtype=dtype)


def require_unique(header: list[str], names: Collection[str], source: object) -> None:
    if repeated := [name for name in names if header.count(name) > 1]:
        raise InputError(f"{source} has more than one column named {repeated[0]}. Keep one.")


def read_table(
    path: str | Path,
    numbers: Collection[str] | None = None,
    *,
    dates: Collection[str] = ("date",),
    date_format: str | None = None,
    decimal: str | None = None,
    in_percent: bool = False,
) -> pd.DataFrame:
    """Read a CSV or TSV file as people save it, with headers in lower case.

    Args:
        numbers: the columns to read as numbers, where present; the others stay text. By default,
            all but the dates.
        dates: the columns that must be there and hold dates.
        date_format: a `strptime` pattern, for dates that are unusual or ambiguous.
        decimal: "." or ",", for a file in which 1.234 is ambiguous.
        in_percent: read 5% as 5, not as 0.05.
    """
    require_known([decimal or "."], (".", ","), "decimal mark")
    if not (keys := list(dates)[:1] or list(numbers or ())):
        raise InputError("Name a column in `dates` or `numbers`, by which to find the header.")
    rows, delimiter = read_rows(path, *keys)
    header = [column_name(cell) for cell in rows.pop(next(iter(rows)))]
    if not rows:
        raise InputError(f"{path} has a header but no rows.")
    if absent := [name for name in dates if name not in header]:
        raise InputError(f"{path} has no column named {absent[0]}.")
    numeric = [x for x in header if x and x not in dates and (numbers is None or x in numbers)]
    require_unique(header, [*dates, *numeric], path)
    cells = as_cells(rows, header)
    table = cells.loc[:, [bool(name) for name in header]].copy()
    table[numeric] = parse_numbers(cells[numeric], decimal, delimiter == ",", in_percent)
    for name in dates:
        table[name] = parse_dates(cells[name], date_format)
    return table.reset_index(drop=True)


def read_columns(
    path: Path, numbers: list[str], dates: Collection[str] = ("date",), text: Collection[str] = ()
) -> pd.DataFrame:
    """Read a publisher's file, which must have all these columns."""
    table = read_table(path, numbers, dates=dates)
    if absent := [name for name in (*numbers, *text) if name not in table]:
        raise InputError(f"{path} has no column named {absent[0]}. Use the file as published.")
    return table
