"""A file's header and cells, whatever its format, and which of its rows hold data."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epimodels.data.cells import TEXT, as_arrow, holds_dates, is_number, is_present, place
from epimodels.errors import InputError, warn_of_reading

HEADER_WITHIN = 50  # rows
_SAMPLE = 200  # rows that show what a column holds

Rank = Callable[[Sequence[str]], tuple]
"""How well a row would do as the header. The lowest is taken.

Rows that tie in the first three items are rivals: each is the header of a table that would do.
"""

_Candidate = TypeVar("_Candidate")


@dataclass(frozen=True)
class Sheet:
    """A table as its file has it.

    Attributes:
        header: the columns' headers, as written.
        cells: the rows below it, with numbered columns and an index that `cells.place` cites.
            A column is text, unless the format itself says that it holds numbers.
        comma_separated: whether a decimal comma is unlikely.
        overflow: the number of cells in each row that has more than the header.
        codes: by column, the numbers behind Stata's value labels.
    """

    header: list[str]
    cells: pd.DataFrame
    comma_separated: bool = True
    overflow: dict[int, int] = field(default_factory=dict)
    codes: dict[int, pd.Series] = field(default_factory=dict)

    def take(self, rows: np.ndarray) -> "Sheet":
        return self if rows.all() else replace(self, cells=self.cells[rows])

    def with_codes(self, columns: Iterable[int]) -> "Sheet":
        """Put the numbers back in place of these columns' value labels."""
        cells = self.cells.copy(deep=False)
        for at in self.codes.keys() & columns:
            cells[at] = self.codes[at]
        return replace(self, cells=cells)

    def require_aligned(self) -> None:
        if len(long := self.cells.index.intersection(list(self.overflow))):
            raise InputError(
                f"There are {self.overflow[long[0]]} cells in {place(self.cells, long[0])}, and "
                f"{len(self.header)} in the header. Quote any value that contains the separator."
            )


def is_comment(row: Sequence[str]) -> bool:
    return bool(row) and row[0].lstrip(' \t"').startswith("#") and row[0] != "#N/A"


def best_header(
    candidates: Iterable[tuple[Sequence[str], _Candidate]], rank: Rank
) -> _Candidate | None:
    """Return what comes with the first of the rows that do best as a header."""
    filled = [(rank(row), found) for row, found in candidates if "".join(row).strip()]
    return min(filled, key=lambda pair: pair[0])[1] if filled else None


def aligned(
    rows: Sequence[Sequence[str]], numbers: Sequence[int], width: int
) -> tuple[pa.Table, dict[int, int]]:
    """Line rows up under a header, and count the cells of those that are too long."""
    overflow = {
        number: len(row)
        for number, row in zip(numbers, rows, strict=True)
        if len(row) > width and "".join(row[width:]).strip()
    }
    padded = [row if len(row) == width else [*row, *[""] * width][:width] for row in rows]
    columns = zip(*padded, strict=True) if rows else [()] * width
    arrays = [pa.array(column, pa.string()) for column in columns]
    return pa.table(arrays, list(map(str, range(width)))), overflow


def as_cells(table: pa.Table, numbers: Sequence[int] | np.ndarray, where: str) -> pd.DataFrame:
    columns = {at: pd.arrays.ArrowExtensionArray(texts) for at, texts in enumerate(table.columns)}
    return pd.DataFrame(columns, pd.Index(numbers, dtype="int64", name=where), copy=False)


def _mostly(test: Callable[[str], bool], cells: pd.Series) -> bool:
    texts = cells.astype(object).str.strip()
    texts = texts[is_present(texts)]
    return 2 * sum(map(test, texts)) > len(texts)


def _fit_as_data(sheet: Sheet, marked: np.ndarray) -> np.ndarray:
    """Return those of the rows marked with # that have numbers just where the others do."""
    others = (
        sheet.cells.iloc[np.flatnonzero(~marked)[:_SAMPLE]] if not marked.all() else sheet.cells
    )
    rows = sheet.cells[marked]
    fits, filled = ~rows.index.isin(list(sheet.overflow)), np.zeros(len(rows), bool)
    for at in sheet.cells.columns[1:]:
        if _mostly(is_number, others[at]) or holds_dates(others[at]):
            texts = rows[at].astype(object).str.strip()
            present = is_present(texts).to_numpy()
            fits &= ~present | texts.str.match(r"\W?\d|\w+\W+\d\d").to_numpy(bool)
            filled |= present
    return fits & filled


def without_comments(sheet: Sheet) -> Sheet:
    """Drop empty rows and comments. A row whose name starts with #, such as a unit #1, is data."""
    cells = sheet.cells
    least, most = pc.min_max(as_arrow(cells[0])).as_py().values()
    if least is None or "$" <= least <= most < "\u00a0":  # no cell starts with a space or a #
        return sheet
    first = pc.utf8_ltrim(as_arrow(cells[0]), ' \t\n\u00a0"')
    blank = pc.equal(first, "").to_numpy().copy()
    for at in cells:
        if blank.any():
            blank[blank] = pc.equal(
                pc.utf8_trim_whitespace(as_arrow(cells[at][blank])), ""
            ).to_numpy()
    blank[blank] = ~cells.index[blank].isin(list(sheet.overflow))
    marked = pc.and_(pc.starts_with(first, "#"), pc.not_equal(first, "#N/A")).to_numpy()
    dropped = marked.copy()
    if marked.any() and (fits := _fit_as_data(sheet, marked)).any():
        names, others = pc.utf8_ltrim(first.filter(marked), "# "), first.filter(~marked & ~blank)
        # A date, a number or another row's name behind the mark shows a row that is switched off.
        dated = holds_dates(pd.Series(names.filter(fits), dtype=TEXT))
        once = pd.Series(names, dtype=TEXT).duplicated(keep=False).to_numpy() == 0
        counted = _mostly(is_number, pd.Series(others[:_SAMPLE], dtype=TEXT))
        off = pc.is_in(names, pc.unique(others)).to_numpy() | dated | (counted & once)
        dropped[marked] = ~fits | off
        for rows, fate in ((fits & off, "skipped as comments"), (fits & ~off, "read as data")):
            if len(lines := cells.index[marked][rows]):
                since = place(cells, lines[0])
                warn_of_reading(f"{len(lines)} rows that start with # are {fate}, from {since} on.")
    return sheet.take(~blank & ~dropped)


def without_code_rows(sheet: Sheet, numeric: Sequence[int]) -> Sheet:
    """Drop up to three rows of codes or units just under the header.

    Such a row has a word in a first column of dates, as FRED-MD's "Transform:" does; or it has no
    digit at all, and a word in one of the columns `numeric` that otherwise holds numbers.
    """
    if len(sheet.cells) < 6 or sheet.cells[0].dtype != TEXT:
        return sheet
    first = sheet.cells[0].iloc[:_SAMPLE].astype(object).str.strip()
    worded = is_present(first) & ~first.str.contains(r"\d")
    dated = worded.iloc[0] and not worded.iloc[3:].any() and holds_dates(first.iloc[3:])

    def has_units(at: int) -> bool:
        if re.search(r"\d", first.iloc[at]):
            return False
        row = sheet.cells.iloc[at].map(str).astype(object).str.strip()
        if row.str.contains(r"\d").any():
            return False
        below = sheet.cells.iloc[3:_SAMPLE]
        words = row.index[is_present(row)].intersection(numeric)
        return any(_mostly(is_number, below[column].map(str)) for column in words)

    count = 0
    while count < 3 and ((dated and worded.iloc[count]) or has_units(count)):
        where = place(sheet.cells, sheet.cells.index[count])
        warn_of_reading(f"The row of codes or units in {where} is skipped.")
        count += 1
    return replace(sheet, cells=sheet.cells.iloc[count:])
