"""Split text into rows of cells, from the header on."""

import csv
import io
from collections.abc import Callable, Sequence
from pathlib import Path

from epimodels.errors import InputError

HEADER_WITHIN = 50  # rows
_DELIMITERS = ",;\t|"

Rows = dict[str, list[str]]
"""Cells as text, by where they stand, such as "line 7 of data.csv". The first is the header."""

IsHeader = Callable[[Sequence[str]], bool]


def is_comment(row: Sequence[str]) -> bool:
    return row[0].lstrip(' \t"').startswith("#") and row[0] != "#N/A"


def split_text(text: str, path: str | Path, is_header: IsHeader) -> tuple[Rows, str]:
    """Return the rows, or none if there is no header, and the delimiter."""
    lines = text.split("\n", HEADER_WITHIN)
    headers = [
        (is_comment(cells), len(cells) == 1, number, delimiter)
        for number, line in enumerate(lines[:HEADER_WITHIN])
        for delimiter in _DELIMITERS
        if is_header(cells := line.split(delimiter))
    ]
    if not headers:
        return {}, ","
    *_, skipped, delimiter = min(headers)
    body = "\n".join(lines[skipped:])
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    rows: Rows = {}
    try:
        for row in reader:
            if "".join(row).strip() and not (rows and is_comment(row)):
                rows[f"line {skipped + reader.line_num} of {path}"] = row
    except csv.Error as error:
        raise InputError(
            f"Cannot read line {skipped + reader.line_num} of {path}: {error}."
        ) from error
    if body.count('"') % 2 and any("\n" in cell for cell in row):
        raise InputError(
            f"{path} has a quotation mark that is never closed, which hides later rows."
        )
    return rows, delimiter
