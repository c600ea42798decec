"""Open a file of any format, find its header, and choose and name its rows and columns."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypedDict

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epimodels.data import shapes, typed
from epimodels.data.cells import (
    TEXT,
    as_arrow,
    is_number,
)
from epimodels.data.delimited import text_sheet
from epimodels.data.encoding import as_utf8
from epimodels.data.frames import joined
from epimodels.data.names import (
    column_name,
    column_names,
    composed,
    loosely,
    name_among,
    require_columns,
    require_unique,
)
from epimodels.data.sheet import Rank, Sheet, is_comment, without_comments
from epimodels.data.text import read_bytes
from epimodels.errors import InputError, require_known, warn_of_reading


class Layout(TypedDict, total=False):
    """What a file leaves open.

    Attributes:
        columns: the file's header for each name, as in {"deaths": "deathIncrease"}. A date may
            come from several, as in {"date": "YEAR+WEEK"}.
        where: the text that a row must have in these columns, as in {"state": "NY"}.
        sheet: the workbook's sheet, if several hold a table.
        date_format: a `strptime` pattern, for dates that are unusual or ambiguous; or "iso-week"
            or "cdc-week", for a year and a week.
        decimal: "." or ",", for a file in which 1.234 is ambiguous.
        encoding: Python's name for a text file's encoding, such as "cp1251".
        sum_by: add up the rows that agree in these columns, as in ["date"].
        count_rows: the name for the number of rows a date, in a list with a row a case. With
            `sum_by`, rows are counted by those columns.
        wide: the name for the values of a table that has a column for each date.
    """

    columns: Mapping[str, str] | None
    where: Mapping[str, str] | None
    sheet: str | None
    date_format: str | None
    decimal: str | None
    encoding: str | None
    sum_by: Sequence[str] | None
    count_rows: str | None
    wide: str | None


def _header_rank(keys: Collection[str], others: Collection[str], layout: Layout) -> Rank:
    """The header is the row with a key; failing that, with other wanted names, or most words."""
    columns = {column_name(name): source for name, source in (layout.get("columns") or {}).items()}
    needed = {column_name(columns.get(key, key)) for key in keys}
    parts = [part for source in columns.values() for part in (source, *source.split("+"))]
    wanted = needed | set(map(column_name, [*others, *parts, *(layout.get("where") or ())]))

    def rank(row: Sequence[str]) -> tuple:
        names = set(map(column_name, row))
        remark = (is_comment(row) and row[0].strip() != "#") or row[0].rstrip().endswith(":")
        if layout.get("wide"):
            dated = sum(map(shapes.is_dated, row[-3:]))
            return not dated, remark, False, -len(names & wanted), -dated
        keyed = bool(names & needed)
        numeric = not keyed and any(map(is_number, row))
        if keyed or (names & wanted and not numeric):
            return False, remark, not keyed, -len(names & wanted), len(row) == 1
        return True, remark, numeric, -sum(bool(cell.strip()) for cell in row)

    return rank


def _open(path: str | Path, rank: Rank, layout: Layout, only_header: bool) -> Sheet:
    """The content tells the format, since a file's name often does not."""
    raw = read_bytes(path)
    if raw.startswith(b"PK\x03\x04"):
        return without_comments(typed.workbook_sheet(raw, path, rank, layout.get("sheet")))
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or protected Excel workbook. Save it as xlsx or CSV.")
    if layout.get("sheet") is not None:
        raise InputError(f"{path} is not a workbook, so leave out --sheet.")
    if raw.startswith(b"PAR1"):
        return typed.parquet_sheet(raw, path)
    if re.match(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", raw):
        return typed.stata_sheet(raw, path)
    raw = as_utf8(raw, path, layout.get("encoding"))
    if re.match(rb'\s*(\{\s*["}]|\[\s*[\[\]{])', raw):
        return typed.json_sheet(raw, path, rank)
    sheet = text_sheet(raw, path, rank, only_header)
    del raw  # as large as the cells, and no longer needed
    return without_comments(sheet)


def _position(header: Sequence[str], source: str, path: str | Path) -> int:
    """Return the column that a user names: by its exact header, or else by its plain name."""
    exact = [
        at for at, cell in enumerate(header) if composed(cell).strip() == composed(source).strip()
    ]
    if len(exact) == 1:
        return exact[0]
    names = column_names(header)
    require_columns([name := name_among(source, names)], names, f"column of {path},")
    require_unique(names, [name], path)
    return names.index(name)


def _named(sheet: Sheet, columns: Mapping[str, str], path: str | Path) -> tuple[Sheet, list[str]]:
    """Name each column. One that already has a name given to another loses it, and is not read."""
    own, given = column_names(sheet.header), dict[int, str]()
    for name, source in columns.items():
        if "+" in source.strip("+ ") and name_among(source, own) not in own:
            parts = [_position(sheet.header, part, path) for part in source.split("+")]
            whole = joined(sheet.cells[parts].set_axis([own[at] for at in parts], axis="columns"))
            cells = sheet.cells.copy(deep=False)
            cells[at := len(own)] = whole.astype(TEXT)
            sheet, own = replace(sheet, header=[*sheet.header, source], cells=cells), [*own, ""]
        elif (at := _position(sheet.header, source, path)) in given:
            raise InputError("One column of the file is given two names. Keep one.")
        given[at] = column_name(name)
    taken = set(given.values())
    return sheet, [given.get(at, "" if name in taken else name) for at, name in enumerate(own)]


def _matching(sheet: Sheet, names: list[str], column: str, text: str, path: str | Path) -> Sheet:
    own = column_names(sheet.header)
    known = (
        names if name_among(column, names) in names or name_among(column, own) not in own else own
    )
    require_columns([name := name_among(column, known)], known, f"column of {path},")
    texts = as_arrow(typed.as_texts(sheet.cells[known.index(name)]))
    spellings = {cell: composed(cell).strip() for cell in pc.unique(texts).to_pylist()}
    require_known(
        [text := composed(text).strip()], dict.fromkeys(spellings.values()), f"{column} in {path},"
    )
    if slips := sorted(
        other for other in set(spellings.values()) - {text} if loosely(other) == loosely(text)
    ):
        warn_of_reading(
            f"{path} also has the {column} {slips[0]!r}, whose rows are not taken as {text!r}."
        )
    alike = pa.array([cell for cell in spellings if spellings[cell] == text], texts.type)
    return sheet.take(pc.is_in(texts, alike).to_numpy())


def open_sheet(
    path: str | Path,
    keys: Collection[str],
    layout: Layout,
    others: Collection[str] = (),
    only_header: bool = False,
) -> tuple[Sheet, list[str]]:
    """Return the rows that `layout` chooses, as text, and the name of each column.

    Args:
        path: the file.
        keys: names of which the header should have one.
        layout: see `Layout`.
        others: further names that it may have.
        only_header: the rows are not needed.
    """
    require_known(layout, Layout.__annotations__, "option")
    sheet = _open(path, _header_rank(keys, others, layout), layout, only_header)
    if wide := layout.get("wide"):
        sheet.require_aligned()
        texts = pd.DataFrame({at: typed.as_texts(cells) for at, cells in sheet.cells.items()})
        sheet = shapes.lengthened(replace(sheet, cells=texts), wide, path)
    sheet, names = _named(sheet, layout.get("columns") or {}, path)
    if not only_header:
        for column, text in (layout.get("where") or {}).items():
            sheet = _matching(sheet, names, column, text, path)
        sheet.require_aligned()
    return sheet, names
