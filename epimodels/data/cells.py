"""Turn cells of text into numbers and dates, and refuse to guess where two readings differ.

Cells come as pandas objects. Their index numbers the rows, and its name says how to cite one, as in
"line {} of data.csv". The work is done by Arrow, which keeps no Python object for each cell.
"""

import re
from collections.abc import Hashable
from contextlib import suppress
from decimal import Decimal
from typing import NoReturn, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epimodels.data import dates
from epimodels.errors import InputError, warn_of_reading

TEXT = pd.ArrowDtype(pa.string())

_MISSING = ["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>", ".", "..", "-"]
_MISSING += ["\u2013", "\u2014"]
_EITHER_MARK = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"  # 1.234: a decimal, or a thousand and more
_SPACERS = "[ \u00a0\u202f\u2009'\u2019]"
_SAMPLE = 2000  # cells that usually settle a question about a whole column

Texts: TypeAlias = pa.ChunkedArray


def place(cells: pd.Series | pd.DataFrame, label: Hashable) -> str:
    """Say where the row with this label stands."""
    return str(cells.index.name or "{}").replace("{}", str(label), 1)


def numbered(table: pd.DataFrame, where: str = "row {} of the table") -> pd.DataFrame:
    """Return a table whose rows `place` can cite."""
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name=where))


def as_arrow(cells: pd.Series) -> Texts:
    """Return any column as text, empty where it has no value."""
    if not isinstance(cells.dtype, pd.StringDtype) and cells.dtype != TEXT:
        codes, distinct = pd.factorize(cells.map(str) if cells.dtype == object else cells)
        return pa.chunked_array(
            [pa.array([*map(str, distinct), ""]).take(codes % (len(distinct) + 1))]
        )
    texts = pa.array(cells)
    texts = texts if isinstance(texts, pa.ChunkedArray) else pa.chunked_array([texts])
    return texts.fill_null("") if texts.null_count else texts


def _present(texts: Texts) -> Texts:
    """Return trimmed texts, null where they mark a missing value."""
    texts = pc.utf8_trim_whitespace(texts)
    missing = pc.is_in(pc.ascii_lower(texts), pa.array(_MISSING, texts.type))
    return pc.if_else(missing, None, texts)


def distinct(cells: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Return each cell's code, and the trimmed texts under the labels of their first rows."""
    texts = as_arrow(cells)
    unique = pc.unique(texts)
    codes = pc.index_in(texts, unique).to_numpy()
    first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    values = pc.utf8_trim_whitespace(unique).to_pylist()
    return codes, pd.Series(values, cells.index[first], dtype=object, name=cells.name)


def is_present(texts: pd.Series) -> pd.Series:
    return ~texts.str.lower().isin(_MISSING)


def _refuse(cells: pd.Series, label: Hashable, text: str, cause: str) -> NoReturn:
    raise InputError(f"In {place(cells, label)}, {cells.name} is {text!r}, {cause}")


def _matches(texts: Texts, pattern: str) -> Texts:
    return pc.match_substring_regex(texts, f"^(?:{pattern})$")


def _count(mask: Texts) -> int:
    return pc.sum(mask).as_py() or 0


def _number_pattern(decimal: str) -> str:
    point, group = re.escape(decimal), re.escape("," if decimal == "." else ".")
    whole = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{2}})*(?:{group}\d{{3}})+|\d+)"
    return rf"[+-]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?%?"


def is_number(text: str) -> bool:
    tidy = re.sub(_SPACERS, "", text).replace("\u2212", "-")
    return any(re.fullmatch(_number_pattern(mark), tidy) for mark in ".,")


def _tidy(texts: Texts) -> Texts:
    texts = _present(texts)
    if not _count(pc.match_substring_regex(texts, f"{_SPACERS}|\u2212|\t")):
        return texts
    texts = pc.replace_substring(texts, "\u2212", "-")
    texts = pc.replace_substring_regex(texts, "[\\s\u00a0\u202f]+%$", "%")
    grouped = _matches(texts, rf"[\d.,+-]*\d({_SPACERS}\d{{3}})+([.,eE%][\d+%eE-]*)?")
    return pc.if_else(grouped, pc.replace_substring_regex(texts, _SPACERS, ""), texts)


def _plain(texts: Texts) -> np.ndarray | None:
    """Return the numbers if all are written as a program writes them, which is the quick case."""
    for tidy in (lambda texts: texts, _present):
        with suppress(pa.ArrowInvalid):
            pc.cast(tidy(texts[:_SAMPLE]), pa.float64())  # a column of words fails early
            numbers = pc.cast(tidy(texts), pa.float64())
            if pc.all(pc.is_finite(numbers), min_count=0).as_py():
                return np.array(numbers.to_numpy())
    return None


def non_numbers(cells: pd.Series) -> tuple[int, int, str]:
    """Return how many cells have a value, how many of those are no number, and the first such."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells.count(), 0, ""
    if (numbers := _plain(texts := as_arrow(cells))) is not None:
        return int(np.isfinite(numbers).sum()), 0, ""
    counted = pc.value_counts(texts)
    tidy, times = _tidy(pa.chunked_array([counted.field(0)])), counted.field(1)
    wrong = pc.invert(_matches(tidy, f"{_number_pattern('.')}|{_number_pattern(',')}"))
    example = tidy.filter(wrong)[:1].to_pylist()
    return _count(times.filter(tidy.is_valid())), _count(times.filter(wrong)), "".join(example)


def has_leading_zeros(cells: pd.Series) -> bool:
    """Whether a column has codes such as 01, which a number would not keep."""
    if pd.api.types.is_numeric_dtype(cells):
        return False
    texts = as_arrow(cells)
    return bool(_count(_matches(pc.unique(texts.filter(pc.starts_with(texts, "0"))), r"0\d+\s*")))


def _decimal_mark(
    cells: pd.DataFrame, columns: dict[Hashable, Texts], comma_separated: bool
) -> str:
    """Return the mark that more cells require, or refuse if 1.234 could be read both ways."""
    fits = {
        mark: sum(_count(_matches(texts, _number_pattern(mark))) for texts in columns.values())
        for mark in ".,"
    }
    if fits["."] != fits[","]:
        return max(fits, key=lambda mark: fits[mark])
    for name, texts in columns.items():
        doubtful = _matches(texts, _EITHER_MARK)
        if comma_separated:
            among_integers = _count(_matches(texts, r"\d{1,3}")) > 0
            doubtful = pc.and_(pc.and_(doubtful, pc.match_substring(texts, ".")), among_integers)
        if (row := pc.index(doubtful, True).as_py()) >= 0:
            cause = "which may be a decimal or thousands. Name the decimal mark with --decimal."
            _refuse(cells[name], cells.index[row], texts[row].as_py(), cause)
    return "."


def _as_floats(cells: pd.Series, texts: Texts, decimal: str, in_percent: bool) -> np.ndarray:
    if (row := pc.index(_matches(texts, _number_pattern(decimal)), False).as_py()) >= 0:
        cause = "which is not a number. Correct it, or leave the cell empty."
        _refuse(cells, cells.index[row], texts[row].as_py(), cause)
    digits = pc.replace_substring(texts, "," if decimal == "." else ".", "")
    digits = pc.utf8_ltrim(pc.replace_substring(digits, ",", "."), "+")
    numbers = pc.cast(pc.utf8_rtrim(digits, "%"), pa.float64()).to_numpy().copy()
    if not in_percent and _count(percent := pc.ends_with(digits, "%").fill_null(False)):
        shares = [float(Decimal(text[:-1]) / 100) for text in digits.filter(percent).to_pylist()]
        numbers[percent.to_numpy()] = shares
    return numbers


def _point_is_decimal(columns: dict[Hashable, Texts], comma_separated: bool) -> bool:
    """Whether plainly written numbers rule out that a point marks thousands."""
    no_thousands = r"-?(\d+\.(\d\d?|\d{4,})|0\.\d+)"
    if any(_count(_matches(texts[:_SAMPLE], no_thousands)) for texts in columns.values()):
        return True
    for texts in columns.values():
        points = _count(pc.match_substring(texts, "."))
        if points and not (comma_separated and points == _count(pc.not_equal(texts, ""))):
            return False
    return True


def parse_numbers(
    cells: pd.DataFrame,
    decimal: str | None = None,
    comma_separated: bool = True,
    in_percent: bool = False,
) -> pd.DataFrame:
    """Return floats, NaN where missing. One decimal mark holds for all columns.

    Args:
        cells: columns with distinct names. Those that hold numbers already are kept.
        decimal: "." or ",". By default the cells decide.
        comma_separated: whether they come from a file in which a decimal comma is unlikely.
        in_percent: read 5% as 5, not as 0.05.

    Raises:
        InputError: for a cell that is no number, or that could be read in two ways.
    """
    typed = [name for name in cells if pd.api.types.is_numeric_dtype(cells[name])]
    columns = {name: as_arrow(cells[name]) for name in cells if name not in typed}
    numbers = {name: None if decimal == "," else _plain(texts) for name, texts in columns.items()}
    if any(values is None for values in numbers.values()) or not (
        decimal or _point_is_decimal(columns, comma_separated)
    ):
        columns = {name: _tidy(texts) for name, texts in columns.items()}
        decimal = decimal or _decimal_mark(cells, columns, comma_separated)
        for name, texts in columns.items():
            if numbers[name] is None or decimal == ",":
                numbers[name] = _as_floats(cells[name], texts, decimal, in_percent)
    numbers |= {name: cells[name].astype(float).to_numpy() for name in typed}
    return pd.DataFrame({name: numbers[name] for name in cells}, cells.index, copy=False)


def parse_dates(
    cells: pd.Series, date_format: str | None = None, header: object = None
) -> pd.Series:
    """Return the calendar dates as written, NaT where missing.

    Args:
        cells: a column of texts, or of anything that prints as a date.
        date_format: a `strptime` pattern, "iso-week" or "cdc-week". By default it is recognised.
        header: the column's header in its file, which may say that 2021-05 is a week.

    Raises:
        InputError: for a cell that is no date, or that could be read in two ways.
    """
    codes, texts = distinct(cells)
    present, header = texts[is_present(texts)], header or cells.name
    try:
        found = (
            dates.in_format(present, date_format)
            if date_format
            else dates.recognise(present, header)
        )
    except dates.DayOrMonthFirst as doubt:
        cause = "and the day or the month may come first. Say which, as in --date-format %d/%m/%Y."
        _refuse(cells, doubt.args[0], present[doubt.args[0]], cause)
    except (ValueError, re.error) as error:
        raise InputError(f"The date format {date_format!r} cannot be used: {error}") from error
    if (wrong := found.isna()).any():
        cause = (
            "which is not a date. Write it like 2020-03-15, or give --date-format, such as "
            "%d.%m.%Y, iso-week or cdc-week."
        )
        _refuse(cells, wrong.idxmax(), present[wrong.idxmax()], cause)
    if (
        not date_format
        and dates.are_unmarked_weeks(present, header)
        and not dates.week_system(header)
    ):
        reading = (
            f"{header} is read as ISO weeks, so {present.iloc[0]} is the week to Sunday "
            f"{found.iloc[0]:%Y-%m-%d}. For the CDC's weeks, give --date-format cdc-week."
        )
        warn_of_reading(reading)
    return pd.Series(found.reindex(texts.index).array.take(codes), cells.index, name=cells.name)


def holds_dates(cells: pd.Series) -> bool:
    """Whether a column's first cells are written as dates are."""
    if pd.api.types.is_datetime64_any_dtype(cells):
        return True
    texts = distinct(cells.iloc[:_SAMPLE])[1]
    texts = texts[is_present(texts)].iloc[:100]
    return bool(texts.str.contains(r"\d").any()) and dates.look_like_dates(texts)
