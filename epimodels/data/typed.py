"""Workbooks, Parquet, Stata and JSON as sheets, so that one set of rules reads every format."""

import io
import json
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from epimodels.data.cells import TEXT, numbered
from epimodels.data.sheet import HEADER_WITHIN, Rank, Sheet, aligned, as_cells, best_header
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


def as_texts(values: pd.Series) -> pd.Series:
    """Return a column of any type as cells of text."""
    if values.dtype == TEXT:
        return values
    if values.dtype == object:
        texts = pa.array(map(as_text, values), pa.string())
    else:
        codes, distinct = pd.factorize(values)
        texts = pa.array([*map(as_text, distinct.array), ""]).take(codes % (len(distinct) + 1))
    return pd.Series(texts, values.index, TEXT, values.name)


def _sheet(frame: pd.DataFrame, path: str | Path) -> Sheet:
    """Columns of floats stay as they are, since text for millions of them would be slow."""

    def cells(values: pd.Series) -> pd.Series:
        if values.dtype not in (np.float32, np.float64) or np.isinf(values).any():
            return as_texts(values)
        if values.dtype == np.float64:
            return values
        as_printed = pa.array(values).cast(pa.string()).cast(pa.float64())  # 0.1, not 0.10000000149
        return pd.Series(as_printed.to_numpy(zero_copy_only=False), values.index)

    if not len(frame.columns):
        raise InputError(f"{path} is empty.")
    frame = numbered(frame, f"row {{}} of {path}")
    columns = {at: cells(values) for at, (_, values) in enumerate(frame.items())}
    return Sheet(list(map(str, frame.columns)), pd.DataFrame(columns))


def parquet_sheet(raw: bytes, path: str | Path) -> Sheet:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        require_small(file.metadata.num_rows * file.metadata.num_columns, MAX_CELLS, "cells", path)
        frame = file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is a damaged Parquet file: {error}") from error
    unnamed = frame.index.names == [None] and frame.index.dtype.kind == "i"
    return _sheet(frame.reset_index(drop=unnamed, allow_duplicates=True), path)


def stata_sheet(raw: bytes, path: str | Path) -> Sheet:
    """Value labels replace their numbers, except in a column of 0 and 1 or a numeric one."""
    try:
        codes = pd.read_stata(io.BytesIO(raw), convert_categoricals=False)
    except (ValueError, struct.error, OSError, EOFError, KeyError, IndexError) as error:
        raise InputError(f"{path} is a damaged Stata file: {error}") from error
    try:
        labelled = pd.read_stata(io.BytesIO(raw), order_categoricals=False)
    except ValueError:  # two numbers share a label
        return _sheet(codes, path)
    names = [
        name
        for name in labelled.select_dtypes("category")
        if not codes[name].dropna().isin([0, 1]).all()
    ]
    sheet, numbers = _sheet(codes.assign(**labelled[names]), path), _sheet(codes, path).cells
    return replace(sheet, codes={at: numbers[at] for at in map(sheet.header.index, names)})


def _json_tables(content: Any) -> Iterator[pd.DataFrame]:
    """Yield each table that the content may be, in any of pandas' orientations."""
    if isinstance(content, list) and content:
        if all(isinstance(row, dict) for row in content):
            yield pd.DataFrame(content, dtype=object)
        elif all(isinstance(row, list) for row in content):
            yield pd.DataFrame(content[1:], columns=content[0], dtype=object)
    elif (
        isinstance(content, dict) and isinstance(content.get("columns"), list) and "data" in content
    ):
        yield pd.DataFrame(content["data"], columns=content["columns"], dtype=object)
    elif isinstance(content, dict):
        for inner in content.values():
            yield from _json_tables(inner) if isinstance(inner, list) else ()
        if all(isinstance(column, list | dict) for column in content.values()):
            yield (frame := pd.DataFrame(content, dtype=object))
            yield frame.T


def json_sheet(text: bytes, path: str | Path, rank: Rank) -> Sheet:
    try:
        try:
            content = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            content = [json.loads(line) for line in text.split(b"\n") if line.strip()]
        frame, tables = None, _json_tables(content)
        with suppress(ValueError, TypeError):  # what follows a table need not be one
            for table in tables:
                rivals = [table] if frame is None else [frame, table]
                frame = best_header([(list(map(str, rival)), rival) for rival in rivals], rank)
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is not a table in JSON: {error}.") from error
    if frame is None:
        raise InputError(
            f"{path} is not a table in JSON. Write a list with an object for each row."
        )
    return _sheet(frame, path)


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


def _choose_sheet(books: list, path: str | Path, rank: Rank, sheet: str | None) -> Sheet:
    names = [worksheet.title for worksheet in books[0].worksheets]
    require_known([] if sheet is None else [sheet], names, "sheet")
    headers = {}
    for name in names if sheet is None else [sheet]:
        top = islice(_sheet_rows(*(book[name] for book in books)), HEADER_WITHIN)
        # A title fills one cell, and the rest of its row is empty.
        filled = ([cell for cell in row if cell] or [""] for row in top)
        if found := best_header(((row, (rank(row), at)) for at, row in enumerate(filled)), rank):
            headers[name] = found
    if not headers:
        raise InputError(f"{path} is empty.")
    best = min(ranked[:3] for ranked, _ in headers.values())
    tables = [name for name, (ranked, _) in headers.items() if ranked[:3] == best]
    if len(tables) > 1:
        raise InputError(f"{path} has a table on the sheets {', '.join(tables)}. Give --sheet.")
    above = headers[tables[0]][1]
    header, *rows = islice(_sheet_rows(*(book[tables[0]] for book in books)), above, None)
    numbers = range(above + 2, above + 2 + len(rows))
    table, overflow = aligned(rows, numbers, len(header))
    return Sheet(header, as_cells(table, numbers, f"row {{}} of {path}"), False, overflow)


def workbook_sheet(raw: bytes, path: str | Path, rank: Rank, sheet: str | None) -> Sheet:
    from openpyxl import load_workbook

    try:
        parts = zipfile.ZipFile(io.BytesIO(raw)).infolist()
        require_small(sum(part.file_size for part in parts), MAX_BYTES, "bytes once unpacked", path)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles
            books = [
                load_workbook(io.BytesIO(raw), read_only=True, data_only=values)
                for values in (True, False)
            ]
            return _choose_sheet(books, path, rank, sheet)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError, ValueError) as error:
        raise InputError(
            f"{path} is an archive, but no readable Excel workbook. Unpack it, or save it as xlsx "
            "or CSV."
        ) from error
