import numpy as np
import pandas as pd
import pytest

from epimodels import InputError
from epimodels.data import read_table
from epimodels.data.text import read_toml

CLEAN = "date,cases,share\n2020-03-12,1234,0.05\n2020-03-13,,0.125\n2020-03-14,7,\n"
EXPECTED = [[1234, 0.05], [np.nan, 0.125], [7, np.nan]]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, ["cases", "share"], **options)

    return read


def with_dates(pattern):
    text = CLEAN
    for day in pd.date_range("2020-03-12", periods=3):
        text = text.replace(f"{day:%Y-%m-%d}", f'"{day.strftime(pattern)}"')
    return text


SAVED_AS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Liège\n" + CLEAN).encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "thousands": CLEAN.replace("1234", '"1,234"'),
    "spaced thousands": CLEAN.replace("1234", "1\u00a0234"),
    "percent": CLEAN.replace("0.05", "5%").replace("0.125", "12.5 %"),
    "header style": CLEAN.replace("date,cases", ' "Date" , CASES '),
    "title and comments": "Report\n# date, cases\n\n" + CLEAN + ",,\n# the end\n",
    "missing marks": CLEAN.replace(",,", ",NA,").replace("7,", "7,."),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "short row": CLEAN.replace("7,", "7"),
    "serial dates": CLEAN.replace("2020-03-12", "43902"),
    **{
        pattern: with_dates(pattern)
        for pattern in (
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%Y%m%d",
            "%Y/%m/%d",
            "%d %b %Y",
            "%B %d, %Y",
            "%d-%b-%y",
            "%Y-%m-%dT23:30:00-05:00",
        )
    },
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_file_as_people_save_it_reads_like_the_clean_one(read, form):
    table = read(SAVED_AS[form])
    assert list(table.columns) == ["date", "cases", "share"]
    assert table["date"].tolist() == list(pd.date_range("2020-03-12", periods=3))
    np.testing.assert_array_equal(table[["cases", "share"]], EXPECTED)


def test_ambiguous_dates_need_the_format(read):
    text = "date,cases\n01/02/2020,1\n02/02/2020,2\n"
    with pytest.raises(InputError, match=r"line 2.*'01/02/2020'.*--date-format"):
        read(text)
    assert read(text, date_format="%d/%m/%Y")["date"][0] == pd.Timestamp("2020-02-01")


def test_ambiguous_numbers_need_the_decimal_mark(read):
    text = "date;cases\n2020-03-12;980\n2020-03-13;1.234\n"
    with pytest.raises(InputError, match=r"line 3.*'1.234'.*--decimal"):
        read(text)
    assert read(text, decimal=",")["cases"][1] == 1234
    assert read(text, decimal=".")["cases"][1] == 1.234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,cases\n", "no rows"),
        ("day,cases\n1,1\n", "no column named date.*day, cases.*--column date=NAME"),
        (CLEAN.replace("share", "Cases"), "more than one column named cases"),
        (CLEAN.replace("1234", "<5"), "line 2.*cases is '<5', which is not a number"),
        (CLEAN.replace("1234", "1,234"), "4 cells in line 2"),
        (CLEAN.replace("03-13", "02-30"), "line 3.*not a date"),
        (CLEAN.replace("2020-03-13", "13 March"), "line 3.*not a date"),
        (CLEAN.replace("0.05", '"0.05'), "never closed"),
        (b"PK\x03\x04", "no readable Excel"),
        (b"\xd0\xcf\x11\xe0", "old or protected Excel"),
        (b"PAR1 and no more", "damaged Parquet"),
        (b"\x1f\x8b\x08", "Cannot read"),
        ('[{"date": "2020-03-12"', "not a table in JSON"),
        ('[{"date": 1584050400000}]', "not a date"),
        ('[{"date": "2020-03-12", "cases": [1, 2]}]', "row 1.*not a number"),
    ],
)
def test_broken_file_names_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_toml_survives_notepad_and_explains_mistakes(tmp_path):
    path = tmp_path / "params.toml"
    path.write_bytes("rate = 0.1\r\n".encode("utf-16"))
    assert read_toml(path) == {"rate": 0.1}
    path.write_text("rate = 0,1")
    with pytest.raises(InputError, match="line 1"):
        read_toml(path)
    with pytest.raises(InputError, match="Cannot read"):
        read_toml(tmp_path / "absent.toml")
