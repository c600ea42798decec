"""What must hold for any input: it reads back as written, or is refused with a reason."""

import csv
import datetime as dt
import io
import warnings
from contextlib import suppress
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from epimodels import InputError
from epimodels.data import delimited, read_table
from epimodels.data.cells import parse_dates, parse_numbers
from epimodels.data.intervals import as_intervals

quickly = settings(
    max_examples=40,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
DATES = st.dates(dt.date(1950, 1, 1), dt.date(2030, 12, 31))


@quickly
@given(
    st.lists(st.decimals(-(10**9), 10**9, places=3), min_size=1, max_size=6),
    st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")]),
)
def test_a_number_is_read_as_written_or_called_ambiguous(numbers, marks):
    decimal, group = marks
    texts = [f"{number.normalize():,f}".translate({44: group, 46: decimal}) for number in numbers]
    cells, expected = pd.DataFrame({"y": texts}), list(map(float, numbers))
    assert parse_numbers(cells, decimal)["y"].tolist() == expected
    try:
        assert parse_numbers(cells, comma_separated=False)["y"].tolist() == expected
    except InputError as error:
        assert "--decimal" in str(error)  # noqa: PT017


@quickly
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=6))
def test_floats_read_back_to_the_last_bit(numbers):
    cells = pd.DataFrame({"y": list(map(repr, numbers))})
    assert parse_numbers(cells, ".")["y"].tolist() == numbers


@quickly
@given(
    st.lists(DATES, min_size=1, max_size=6),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%d %b %Y", "%G-W%V-%u"]),
)
def test_a_date_is_read_as_written_or_called_ambiguous(dates, pattern):
    cells = pd.Series([date.strftime(pattern) for date in dates], name="date")
    assert parse_dates(cells, pattern).dt.date.tolist() == dates
    try:
        assert parse_dates(cells).dt.date.tolist() == dates
    except InputError as error:
        assert "may come first" in str(error)  # noqa: PT017


@quickly
@given(DATES)
def test_a_week_stands_for_its_last_day(date):
    sunday = parse_dates(pd.Series([date.strftime("%G-W%V")], name="date"))[0].date()
    assert sunday == date + dt.timedelta(6 - date.weekday())


@quickly
@given(st.lists(st.text("0123456789-/.,WQeJan :", max_size=11), min_size=1, max_size=3))
def test_any_cell_is_read_or_refused(texts):
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        assert len(parse_dates(pd.Series(texts, name="date"))) == len(texts)
    with suppress(InputError):
        assert len(parse_numbers(pd.DataFrame({"y": texts}))) == len(texts)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "data.csv"


@quickly
@given(
    st.lists(st.tuples(st.integers(), st.text('aé ,;\t"\n#', max_size=5)), min_size=1, max_size=8),
    st.sampled_from(",;\t|"),
    st.sampled_from([1, 20, 2**21]),
)
def test_rows_read_back_wherever_the_blocks_end(path, rows, delimiter, block):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("y", "note"), *rows])
    path.write_bytes(text.getvalue().encode())
    with mock.patch.object(delimited, "_BLOCK", block):
        table = read_table(path, ["y"], dates=())
    assert table["y"].tolist() == [float(number) for number, _ in rows]
    assert table["note"].str.lstrip(" ").tolist() == [note.lstrip(" ") for _, note in rows]


@quickly
@given(st.sampled_from([b"", b"date,y\n", b"date,y\n2020-03-01,"]), st.binary(max_size=30))
def test_any_file_is_read_or_refused(path, start, rest):
    path.write_bytes(start + rest)
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        assert "date" in read_table(path)


@quickly
@given(st.lists(st.sampled_from([np.nan, 0, 0, 1, 3, 40, 45, 700, -5]), min_size=1, max_size=80))
def test_intervals_never_overlap_nor_invent_events(values):
    column = pd.Series(values, pd.date_range("2021-01-01", periods=len(values)), float, "deaths")
    found = as_intervals(column)
    assert (found.first[1:] > found.last[:-1]).all()
    assert (found.days >= 1).all()
    if found.kind != "cumulative":
        covered = zip(found.first, found.last, strict=True)
        assert found.total.tolist() == [column[first:last].sum() for first, last in covered]
