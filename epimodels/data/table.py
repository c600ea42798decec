"""The one reader of tables."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Unpack

import pandas as pd
import pyarrow.compute as pc

from epimodels.data import shapes, typed
from epimodels.data.cells import (
    as_arrow,
    has_leading_zeros,
    non_numbers,
    parse_dates,
    parse_numbers,
)
from epimodels.data.frames import find_dates
from epimodels.data.layout import Layout, open_sheet
from epimodels.data.names import (
    choices,
    column_name,
    composed,
    name_among,
    require_columns,
    require_unique,
    signed_name,
    told_apart,
)
from epimodels.data.sheet import Sheet, without_code_rows
from epimodels.errors import InputError, require_known, warn_of_reading

_FIRST_ROWS = 2000
_PADDED_NUMBERS = ("month", "day", "week", "quarter", "period", "time")  # 01 is no code in these


def header_of(path: str | Path, *keys: str, **layout: Unpack[Layout]) -> list[str]:
    """Return the column names, to tell one publisher's layout from another."""
    return open_sheet(path, keys, layout, only_header=True)[1]


def values_of(path: str | Path, column: str, **layout: Unpack[Layout]) -> list[str]:
    """Return the different texts in a column, such as a file's regions, in order."""
    sheet, names = open_sheet(path, [column], layout)
    if (name := name_among(column, names)) not in names:
        raise _no_column(path, name, sheet, names)
    texts = pc.unique(as_arrow(typed.as_texts(sheet.cells[names.index(name)]))).to_pylist()
    return sorted({composed(text).strip() for text in texts} - {""})


def _holds_numbers(cells: pd.Series, rows: int | None, path: str | Path) -> bool:
    present, wrong, example = non_numbers(cells.iloc[:rows])
    if 2 * wrong > present or (cells.name not in _PADDED_NUMBERS and has_leading_zeros(cells)):
        return False
    if wrong:
        warn_of_reading(
            f"{cells.name} in {path} is kept as text, since {example!r} is not a number."
        )
    return not wrong


def _found_numbers(
    cells: pd.DataFrame, parse: Callable[[list[str]], pd.DataFrame], path: str | Path
) -> pd.DataFrame:
    """Parse the columns that hold only numbers. Their first rows nearly always tell which."""

    def judged_by(rows: int | None) -> pd.DataFrame:
        return parse([name for name, column in cells.items() if _holds_numbers(column, rows, path)])

    with suppress(InputError):
        return judged_by(_FIRST_ROWS)
    return judged_by(None)


def _named_numbers(
    cells: pd.DataFrame, headers: Mapping[str, str], numbers: Collection[str]
) -> list[str]:
    """A plain name may be meant for any of the headers that differ from it only in a sign."""

    def alike(name: str) -> bool:
        return name == signed_name(headers[name]) and column_name(headers[name]) in numbers

    return [
        name
        for name, column in cells.items()
        if name in numbers or (alike(name) and not non_numbers(column)[1])
    ]


def _no_column(path: str | Path, name: str, sheet: Sheet, names: list[str]) -> InputError:
    if len(names) == 1:
        remedy = "It needs a header, and commas, semicolons or tabs between the columns."
    elif sum(map(shapes.is_dated, sheet.header[-3:])) > 1:
        remedy = "Its headers are dates, so say what the values are, as in --wide deaths."
    else:
        remedy = f"If it has another name, give --column {name}=NAME."
    return InputError(f"{path} has no column named {name}. {choices(name, names)} {remedy}")


def _dates(
    sheet: Sheet,
    names: list[str],
    dates: Collection[str],
    numbers: Collection[str],
    date_format: str | None,
    path: str | Path,
) -> tuple[list[str], dict[str, pd.Series]]:
    """Return the names, with `date` for a column that is found by its content, and the dates."""
    cells, parsed = sheet.cells.set_axis(names, axis="columns"), {}
    require_unique(names, dates, path)
    for name in dates:
        if name in names:
            header = sheet.header[names.index(name)]
            parsed[name] = parse_dates(typed.as_texts(cells[name]), date_format, header)
        elif name == "date" and (found := find_dates(cells, [*numbers, *dates], date_format, path)):
            parsed[name] = found[0].rename(name)
            names = [name if other in found[1] else other for other in names]
        else:
            raise _no_column(path, name, sheet, names)
    return names, parsed


def _text(cells: pd.Series) -> pd.Series:
    texts = as_arrow(typed.as_texts(cells)).to_pandas().astype(str)
    return texts.set_axis(cells.index).rename(cells.name)


def _reshaped(
    table: pd.DataFrame, numeric: list[str], layout: Layout, path: str | Path
) -> pd.DataFrame:
    by, counted = layout.get("sum_by") or (), layout.get("count_rows")
    if not by and not counted:
        return table
    keys = [name_among(key, table) for key in ([by] if isinstance(by, str) else by or ["date"])]
    require_columns(keys := list(dict.fromkeys(keys)), list(table), f"column of {path},")
    require_unique(list(table), keys, path)
    return (
        shapes.counted(table, keys, column_name(counted))
        if counted
        else shapes.summed(table, keys, numeric)
    )


def read_table(
    path: str | Path,
    numbers: Collection[str] | None = None,
    *,
    dates: Collection[str] = ("date",),
    in_percent: bool = False,
    **layout: Unpack[Layout],
) -> pd.DataFrame:
    """Read delimited text, xlsx, JSON, Parquet or Stata's dta as people save them.

    Args:
        path: the file, which may be gzipped.
        numbers: the columns to read as numbers, where present; the others stay text. By default,
            those that hold only numbers, but for codes such as 01.
        dates: the columns that must be there and hold dates. Without a column named `date`, the
            one that holds dates gets that name.
        in_percent: read 5% as 5, not as 0.05.
        layout: see `Layout`.

    Returns:
        The rows in the file's order, under names in lower case with underscores between the words.
        Numbers are floats, NaN where missing.

    Raises:
        InputError: if the file cannot be read or is too large, lacks a column, or has a cell that
            is wrong or ambiguous. The message names the line and the remedy.
    """
    require_known([layout.get("decimal") or "."], (".", ","), "decimal mark")
    if not (keys := list(dates)[:1] or list(numbers or ())):
        raise InputError("Name a column in `dates` or `numbers`, by which to find the header.")
    sheet, names = open_sheet(path, keys, layout, numbers or ())
    known = {*names, *map(column_name, sheet.header), layout.get("count_rows")}
    if not dates and known.isdisjoint(keys):
        raise _no_column(path, keys[0], sheet, names)
    wanted = [at for at, name in enumerate(names) if name and (numbers is None or name in numbers)]
    sheet = without_code_rows(sheet, wanted)
    if sheet.cells.empty:
        raise InputError(f"{path} has a header but no rows.")
    if numbers:
        sheet = sheet.with_codes(wanted)

    names, parsed = _dates(sheet, names, dates, numbers or (), layout.get("date_format"), path)
    cells = sheet.cells.set_axis(names, axis="columns").loc[:, [bool(name) for name in names]]

    def parse(numeric: list[str]) -> pd.DataFrame:
        require_unique(names, numeric, path)
        return parse_numbers(
            cells[numeric], layout.get("decimal"), sheet.comma_separated, in_percent
        )

    undated = cells.drop(columns=list(dates), errors="ignore")
    if numbers is None:
        floats = _found_numbers(undated, parse, path)
    else:
        headers = dict(zip(names, sheet.header, strict=True))
        floats = parse(_named_numbers(undated, headers, numbers))
        exact = set(map(column_name, layout.get("columns") or ()))
        warn_of_reading(*told_apart(sheet.header, set(numbers).intersection(names) - exact))
    parsed |= dict(floats.items())
    columns = [
        parsed.pop(name) if name in parsed else _text(column) for name, column in cells.items()
    ]
    table = pd.concat([*columns, *parsed.values()], axis="columns")
    return _reshaped(table, list(floats), layout, path).reset_index(drop=True)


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
