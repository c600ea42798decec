"""The one reader of tables."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TypedDict, Unpack

import pandas as pd

from epimodels.data import typed
from epimodels.data.cells import mostly_numbers, parse_dates, parse_numbers
from epimodels.data.delimited import IsHeader, Rows, split_text
from epimodels.data.text import decode, read_bytes
from epimodels.errors import InputError, require_known


class Layout(TypedDict, total=False):
    """What a file leaves open.

    Attributes:
        columns: the file's header for each name, as in {"deaths": "deathIncrease"}.
        where: the text that a row must have in these columns, as in {"state": "NY"}.
        sheet: the workbook's sheet, if several hold a table.
        date_format: a `strptime` pattern, for dates that are unusual or ambiguous.
        decimal: "." or ",", for a file in which 1.234 is ambiguous.
    """

    columns: Mapping[str, str] | None
    where: Mapping[str, str] | None
    sheet: str | None
    date_format: str | None
    decimal: str | None


def column_name(header: object) -> str:
    """Return a header in lower case, with underscores between its words."""
    return re.sub(r"[\W_]+", "_", str(header).lower()).strip("_")


def _split(path: str | Path, is_header: IsHeader, sheet: str | None) -> tuple[Rows, str]:
    """The content tells the format, since a file's name often does not."""
    raw = read_bytes(path)
    if raw.startswith(b"PK\x03\x04"):
        return typed.workbook_rows(raw, path, is_header, sheet), ""
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or protected Excel workbook. Save it as xlsx or CSV.")
    if sheet is not None:
        raise InputError(f"{path} is not a workbook, so leave out --sheet.")
    if raw.startswith(b"PAR1"):
        return typed.parquet_rows(raw, path), ","
    if not (text := decode(raw, path)).strip():
        raise InputError(f"{path} is empty.")
    if re.match(r'\s*(\{\s*["}]|\[\s*[\[\]{])', text):
        return typed.json_rows(text, path, is_header), ","
    return split_text(text, path, is_header)


def _renamed(header: list[str], columns: Mapping[str, str], path: str | Path) -> list[str]:
    """A column that already has a name given to another loses it, and is not read."""
    own = [column_name(cell) for cell in header]
    names = {column_name(source): column_name(name) for name, source in columns.items()}
    require_known(names, own, f"column of {path},")
    if len(names) < len(columns):
        raise InputError("One column of the file is given two names. Keep one.")
    return [
        names.get(x, "" if x in names.values() else cell)
        for x, cell in zip(own, header, strict=True)
    ]


def _matching(rows: Rows, header: list[str], column: str, text: str, path: str | Path) -> Rows:
    names = [column_name(cell) for cell in header]
    require_known([column_name(column)], names, f"column of {path},")
    index = names.index(column_name(column))
    cells = {place: "".join(row[index : index + 1]).strip() for place, row in rows.items()}
    require_known([text.strip()], dict.fromkeys(cells.values()), f"{column} in {path},")
    return {place: row for place, row in rows.items() if cells[place] == text.strip()}


def read_rows(path: str | Path, *keys: str, **layout: Unpack[Layout]) -> tuple[Rows, str]:
    """Return the rows, from the first with one of `keys` as a cell, and the delimiter."""
    require_known(layout, Layout.__annotations__, "option")
    columns = {column_name(x): y for x, y in (layout.get("columns") or {}).items()}
    wanted = [column_name(columns.get(key, key)) for key in keys]

    def is_header(cells: Sequence[str]) -> bool:
        return not set(wanted).isdisjoint(map(column_name, cells))

    rows, delimiter = _split(path, is_header, layout.get("sheet"))
    if not rows or not is_header(rows[place := next(iter(rows))]):
        raise InputError(
            f"{path} has no column named {wanted[0]}. It needs a header, and in a text file "
            f"commas, semicolons or tabs between the columns. If the column has another name, give "
            f"--column {keys[0]}=NAME."
        )
    header = _renamed(rows.pop(place), columns, path)
    for column, text in (layout.get("where") or {}).items():
        rows = _matching(rows, header, column, str(text), path)
    return {place: header} | rows, delimiter


def header_of(path: str | Path, *keys: str, **layout: Unpack[Layout]) -> list[str]:
    """Return the column names, to tell one publisher's layout from another."""
    return [column_name(x) for x in next(iter(read_rows(path, *keys, **layout)[0].values()))]


def as_cells(rows: Rows, header: list[str], dtype: type = str) -> pd.DataFrame:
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
    in_percent: bool = False,
    **layout: Unpack[Layout],
) -> pd.DataFrame:
    """Read delimited text, xlsx, JSON or Parquet as people save them, with headers in lower case.

    Args:
        numbers: the columns to read as numbers, where present; the others stay text. By default,
            those that are mostly numbers.
        dates: the columns that must be there and hold dates.
        in_percent: read 5% as 5, not as 0.05.
        layout: see `Layout`.
    """
    decimal = layout.get("decimal")
    require_known([decimal or "."], (".", ","), "decimal mark")
    if not (keys := list(dates)[:1] or list(numbers or ())):
        raise InputError("Name a column in `dates` or `numbers`, by which to find the header.")
    rows, delimiter = read_rows(path, *keys, **layout)
    header = [column_name(cell) for cell in rows.pop(next(iter(rows)))]
    if not rows:
        raise InputError(f"{path} has a header but no rows.")
    if absent := [name for name in dates if name not in header]:
        raise InputError(f"{path} has no column named {absent[0]}.")
    numeric = [x for x in header if x and x not in dates and (numbers is None or x in numbers)]
    require_unique(header, [*dates, *numeric], path)
    cells = as_cells(rows, header)
    numeric = [x for x in numeric if numbers is not None or mostly_numbers(cells[x])]
    table = cells.loc[:, [bool(name) for name in header]].copy()
    table[numeric] = parse_numbers(cells[numeric], decimal, delimiter == ",", in_percent)
    for name in dates:
        table[name] = parse_dates(cells[name], layout.get("date_format"))
    return table.reset_index(drop=True)


def read_columns(
    path: Path,
    numbers: list[str],
    dates: Collection[str] = ("date",),
    text: Collection[str] = (),
    in_percent: bool = False,
) -> pd.DataFrame:
    """Read a publisher's file, which must have all these columns."""
    table = read_table(path, numbers, dates=dates, in_percent=in_percent)
    if absent := [name for name in (*numbers, *text) if name not in table]:
        raise InputError(f"{path} has no column named {absent[0]}. Use the file as published.")
    return table.assign(**{name: table[name].str.strip() for name in text})
