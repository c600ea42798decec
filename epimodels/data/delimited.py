"""Split delimited text into cells.

Arrow splits a block of regular rows. Python's `csv` takes any block that has short or long rows,
quoted line ends or spaces before a quotation mark, and finds the line of a fault.
"""

import csv
import io
import re
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from epimodels.data.sheet import HEADER_WITHIN, Rank, Sheet, aligned, as_cells, best_header
from epimodels.errors import InputError

_DELIMITERS = ",;\t|"
_BLOCK = 2**21  # bytes


class _Lines:
    """The rest of a text, from which rows are taken in either way."""

    def __init__(self, text: bytes, path: str | Path, delimiter: str, skipped: int) -> None:
        self.text, self.path, self.delimiter = text, path, delimiter
        self.stream, self.line = io.BytesIO(text), skipped
        for _ in range(skipped):
            self.stream.readline()

    def irregular(self, stop: int) -> tuple[list[list[str]], list[int]]:
        """Return the rows that start before the byte `stop`, and the line on which each ends."""
        start, rows, numbers = self.stream.tell(), [], []
        lines = (line.decode() for line in self.stream)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        try:
            for row in reader:
                rows.append(row)
                numbers.append(self.line + reader.line_num)
                if self.stream.tell() >= stop:
                    break
        except csv.Error as error:
            cause = "a quotation mark is never closed" if "field limit" in str(error) else error
            line = (numbers[-1] if numbers else self.line) + 1
            raise InputError(f"Cannot read line {line} of {self.path}: {cause}.") from error
        ended = self.stream.tell() == len(self.text)
        if ended and self.text.count(b'"', start) % 2 and "\n" in "".join(rows[-1]):
            raise InputError(
                f"{self.path} has a quotation mark that is never closed, which hides later rows."
            )
        self.line += reader.line_num
        return rows, numbers

    def regular(self, stop: int, width: int) -> pa.Table | None:
        """Return the rows up to the byte `stop`, if each is one line of `width` plain cells."""
        block, names = self.text[self.stream.tell() : stop], list(map(str, range(width)))
        quoted = b'"' in block
        if (
            quoted
            and b' "' in block
            and re.search(rf'(?m)(^|[{self.delimiter}]) +"'.encode(), block)
        ):
            return None
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(block) + 1, column_names=names
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False, column_types=dict.fromkeys(names, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        lines = block.count(b"\n") + (not block.endswith(b"\n")) if quoted else len(table)
        if len(table) != lines or any("\n" in texts[-1].as_py() for texts in table.columns):
            return None
        if b" " in block and any(
            pc.any(pc.starts_with(texts, " ")).as_py() for texts in table.columns
        ):
            if quoted:
                return None
            table = pa.table([pc.ascii_ltrim(texts, " ") for texts in table.columns], names)
        self.stream.seek(stop)
        self.line += lines
        return table


def _find_header(text: bytes, rank: Rank) -> tuple[int, str] | None:
    """Return the number of lines above the header, and the delimiter."""
    lines = [line.decode() for line in islice(io.BytesIO(text), HEADER_WITHIN)]
    candidates = []
    for number, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            if delimiter in line or delimiter == ",":
                with suppress(csv.Error):
                    rows = csv.reader(lines[number:], delimiter=delimiter, skipinitialspace=True)
                    candidates.append((next(rows), (number, delimiter)))
    return best_header(candidates, rank)


def text_sheet(text: bytes, path: str | Path, rank: Rank, only_header: bool) -> Sheet:
    """Split UTF-8 text with plain line ends, from the row that does best as a header."""
    if (found := _find_header(text, rank)) is None:
        raise InputError(f"{path} is empty, or has no header in its first {HEADER_WITHIN} lines.")
    skipped, delimiter = found
    lines = _Lines(text, path, delimiter, skipped)
    header = lines.irregular(0)[0][0]
    tables, numbers = [aligned([], [], len(header))[0]], [np.zeros(0, int)]
    overflow: dict[int, int] = {}
    while not only_header and (start := lines.stream.tell()) < len(text):
        stop = text.find(b"\n", start + _BLOCK) + 1 or len(text)
        if (table := lines.regular(stop, len(header))) is not None:
            numbers.append(np.arange(lines.line - len(table), lines.line) + 1)
        else:
            rows, ends = lines.irregular(stop)
            table, long = aligned(rows, ends, len(header))
            numbers.append(np.array(ends))
            overflow |= long
        tables.append(table)
    cells = as_cells(pa.concat_tables(tables), np.concatenate(numbers), f"line {{}} of {path}")
    return Sheet(header, cells, delimiter == ",", overflow)
