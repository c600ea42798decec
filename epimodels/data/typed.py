"""Workbooks, Parquet and JSON as rows of text, so that one set of rules reads every format."""

import io
import json
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.delimited import HEADER_WITHIN, IsHeader, Rows, is_comment
from epimodels.data.text import MAX_BYTES, require_small
from epimodels.errors import InputError, require_known

MAX_CELLS = 30_000_000


def as_text(value: Any) -> str:
    """Write a fraction as in 15e-1, which reads the same under either decimal mark."""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if (
        isinstance(value, float | np.floating | Decimal)
        and (exact := Decimal(str(value))).is_finite()
    ):
        if exact == int(exact):
            return str(int(exact))
        exponent = int(exact.as_tuple().exponent)
        return f"{exact.scaleb(-exponent)}e{exponent}"
    return "" if pd.isna(value) is True else str(value)


def _numbered(header: Iterable, body: Iterable[Sequence], path: str | Path) -> Rows:
    rows = {f"row {n} of {path}": list(map(as_text, row)) for n, row in enumerate(body, start=1)}
    return {"the header": list(map(str, header))} | rows


def parquet_rows(raw: bytes, path: str | Path) -> Rows:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        require_small(file.metadata.num_rows * file.metadata.num_columns, MAX_CELLS, "cells", path)
        frame = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{path} is a damaged Parquet file: {error}") from error
    frame = frame.reset_index(
        drop=frame.index.names == [None] and frame.index.dtype.kind == "i", allow_duplicates=True
    )
    return _numbered(frame, zip(*(x.array for _, x in frame.items()), strict=True), path)


def _json_tables(content: Any) -> Iterator[pd.DataFrame]:
    """Yield each table that the content may be, in any of pandas' orientations."""
    if isinstance(content, list) and content:
        if all(isinstance(x, dict) for x in content):
            yield pd.DataFrame(content, dtype=object)
        elif all(isinstance(x, list) for x in content):
            yield pd.DataFrame(content[1:], columns=content[0], dtype=object)
    elif (
        isinstance(content, dict) and isinstance(content.get("columns"), list) and "data" in content
    ):
        yield pd.DataFrame(content["data"], columns=content["columns"], dtype=object)
    elif isinstance(content, dict):
        for inner in content.values():
            yield from _json_tables(inner) if isinstance(inner, list) else ()
        if all(isinstance(x, list | dict) for x in content.values()):
            yield (frame := pd.DataFrame(content, dtype=object))
            yield frame.T


def json_rows(text: str, path: str | Path, is_header: IsHeader) -> Rows:
    try:
        try:
            content = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            content = [json.loads(line) for line in text.split("\n") if line.strip()]
        frame = next((x for x in _json_tables(content) if is_header(list(map(str, x)))), None)
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is not a table in JSON: {error}.") from error
    return {} if frame is None else _numbered(frame, frame.to_numpy(), path)


def _shown(cell: Any, formula: Any) -> str:
    if cell.value is None and formula.data_type == "f" and cell.data_type != "str":
        return "a formula that was never calculated"
    if type(cell.value) in (int, float) and cell.number_format.endswith("%"):
        return f"{as_text(100 * Decimal(str(cell.value)))}%"
    return as_text(cell.value)


def _sheet_rows(values: Any, formulas: Any) -> Iterator[list[str]]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs record a wrong size, which would hide rows
    for pair in zip(values.rows, formulas.rows, strict=True):
        yield list(map(_shown, *pair)) or [""]


def _choose_sheet(books: list, path: str | Path, is_header: IsHeader, sheet: str | None) -> Rows:
    names = [x.title for x in books[0].worksheets]
    require_known([] if sheet is None else [sheet], names, "sheet")
    headers = {}
    for name in names if sheet is None else [sheet]:
        top = enumerate(islice(_sheet_rows(*(x[name] for x in books)), HEADER_WITHIN), start=1)
        if found := [(is_comment(x), not "".join(x[1:]), n) for n, x in top if is_header(x)]:
            headers[name] = min(found)[-1]
    if len(headers) > 1:
        raise InputError(f"{path} has a table on the sheets {', '.join(headers)}. Give --sheet.")
    return {
        f"row {number} of {path}": row
        for name, first in headers.items()
        for number, row in enumerate(_sheet_rows(*(x[name] for x in books)), start=1)
        if number == first or (number > first and "".join(row).strip() and not is_comment(row))
    }


def workbook_rows(raw: bytes, path: str | Path, is_header: IsHeader, sheet: str | None) -> Rows:
    from openpyxl import load_workbook

    try:
        parts = zipfile.ZipFile(io.BytesIO(raw)).infolist()
        require_small(sum(x.file_size for x in parts), MAX_BYTES, "bytes once unpacked", path)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles
            books = [
                load_workbook(io.BytesIO(raw), read_only=True, data_only=x) for x in (True, False)
            ]
            return _choose_sheet(books, path, is_header, sheet)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError, ValueError) as error:
        raise InputError(
            f"{path} is an archive, but no readable Excel workbook. Unpack it, or save it as xlsx "
            "or CSV."
        ) from error
