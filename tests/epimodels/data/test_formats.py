"""Seeded random tables, saved in every format and local habit, must read back as they were."""

import csv
import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from epimodels import InputError
from epimodels.data import read_table, text
from epimodels.data.table import column_name
from epimodels.data.wide import read_wide

NUMBERS = ["deaths", "share"]


def random_table(rng):
    size = rng.integers(15, 40)
    first = pd.Timestamp("2019-12-01") + pd.Timedelta(days=int(rng.integers(700)))
    table = pd.DataFrame(
        {
            "date": pd.date_range(first, periods=size),
            "deaths": np.round(10 ** rng.uniform(0, rng.integers(2, 8), size))
            * rng.choice([1, 0, -1], size, p=[0.8, 0.1, 0.1])
            + 0,
            "share": rng.integers(0, 3000, size) / 10 ** rng.integers(1, 5),
            "place": rng.choice(["Liège", "a, b", 'the "east"', "x;y"], size),
        }
    )
    table[NUMBERS] = table[NUMBERS].mask(rng.random((size, 2)) < 0.15)
    return table


def assert_same(read, table):
    read = read.sort_values("date")
    assert read["date"].tolist() == table["date"].tolist()
    assert read["place"].tolist() == table["place"].tolist()
    np.testing.assert_array_equal(read[NUMBERS], table[NUMBERS])


def as_local_text(table, rng):
    def choose(*options):
        return options[rng.integers(len(options))]

    decimal, group = choose(
        (".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (".", "'")
    )
    missing = choose("", "NA", ".", "n/a", "-")
    dates = choose("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%d %b %Y")

    def number(x):
        return missing if np.isnan(x) else f"{x:,.10g}".translate({44: group, 46: decimal})

    rows = [
        [x.date.strftime(dates), number(x.deaths), number(x.share), x.place]
        for x in table.itertuples()
    ]
    rows = rows[:: choose(1, -1)]
    rows.insert(rng.integers(len(rows)), choose([], ["", ""], ["# revised"]))
    header = [choose(str.upper, str.title, " {} ".format)(x) for x in table]
    writer = csv.writer(
        content := io.StringIO(),
        delimiter=choose(*",;\t|"),
        lineterminator=choose("\n", "\r\n", "\r"),
        quoting=choose(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    )
    writer.writerows([*choose([], [["Daily report"], []], [["# date", "deaths"]]), header, *rows])
    return content.getvalue().encode(choose("utf-8", "utf-8-sig", "utf-16", "cp1252")), decimal


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
def test_text_reads_back_or_names_the_option_that_settles_it(seed, tmp_path):
    rng, asked = np.random.default_rng(seed), []
    for _ in range(30):
        content, decimal = as_local_text(table := random_table(rng), rng)
        (path := tmp_path / "saved.txt").write_bytes(content)
        assert_same(read_table(path, decimal=decimal), table)
        try:
            assert_same(read_table(path), table)
        except InputError as error:
            asked.append(str(error))
    assert len(asked) < 8
    assert all("--decimal" in message for message in asked)


def iso(table):
    return table.assign(date=table["date"].dt.strftime("%Y-%m-%d"))


WRITERS = {
    "xlsx": lambda x, file: x.to_excel(
        file, index=False, startrow=2, startcol=1, engine="openpyxl"
    ),
    "parquet": lambda x, file: x.to_parquet(file),
    "parquet by date": lambda x, file: (
        x.set_index("date").astype({"share": "float32"}).to_parquet(file)
    ),
    "gzip": lambda x, file: file.write(gzip.compress(x.to_csv(index=False).encode())),
    "json lines": lambda x, file: iso(x).to_json(file, orient="records", lines=True),
    "json milliseconds": lambda x, file: x.assign(
        date=x["date"].astype("datetime64[ms]").astype(int)
    ).to_json(file),
    **{
        f"json {orient}": lambda x, file, orient=orient: iso(x).to_json(file, orient=orient)
        for orient in ("records", "columns", "index", "split", "table")
    },
}


@pytest.mark.parametrize("form", WRITERS)
def test_other_formats_read_back_whatever_the_files_name(form, tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(5):
        with (tmp_path / "saved").open("wb") as file:
            WRITERS[form](table := random_table(rng), file)
        assert_same(read_table(tmp_path / "saved"), table)


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    book.active.append(["Notes on these data"])
    sheet = book.create_sheet("Daily")
    for row in (["date", "share"], ["2020-03-01", 1.234], ["2020-03-02", 5], ["2020-03-03", 0.125]):
        sheet.append(row)
    sheet["B4"].number_format = "0.0%"
    return book


def test_workbooks_numbers_are_never_ambiguous_and_keep_their_per_cent(book, tmp_path):
    book.save(path := tmp_path / "data.xlsx")
    assert read_table(path, decimal=",")["share"].tolist() == [1.234, 5, 0.125]
    assert read_table(path, in_percent=True)["share"].tolist() == [1.234, 5, 12.5]


def test_workbook_with_two_tables_needs_the_sheet(book, tmp_path):
    book.copy_worksheet(book["Daily"])["B3"] = "=B2+1"
    book.save(path := tmp_path / "data.xlsx")
    with pytest.raises(InputError, match=r"Daily, Daily Copy.*--sheet"):
        read_table(path)
    assert len(read_table(path, sheet="Daily")) == 3
    with pytest.raises(InputError, match=r"row 3.*never calculated"):
        read_table(path, ["share"], sheet="Daily Copy")


def test_columns_are_mapped_and_rows_chosen(tmp_path):
    (path := tmp_path / "data.csv").write_text(
        "Day,State,deaths,New deaths\n2020-03-01,NY,10,1\n2020-03-01,NA,20,2\n2020-03-02,NA,23,3\n"
    )
    columns = {"date": "Day", "deaths": "New deaths"}
    table = read_table(path, columns=columns, where={"state": "NA"})
    assert list(table) == ["date", "state", "deaths"]
    assert table["deaths"].tolist() == [2, 3]
    for layout, message in [
        ({"columns": columns | {"cases": "New death"}}, "Did you mean new_deaths"),
        ({"columns": columns | {"cases": "new_deaths"}}, "two names"),
        ({"columns": columns, "where": {"state": "CA"}}, "Choose from NY, NA"),
    ]:
        with pytest.raises(InputError, match=message):
            read_table(path, **layout)


def test_size_limit_holds_packed_or_not(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with pytest.raises(InputError, match="over 200,000,000 bytes"):
        read_table(tmp_path / "huge.csv")
    monkeypatch.setattr(text, "MAX_BYTES", 1000)
    (tmp_path / "packed.gz").write_bytes(gzip.compress(b"date\n" * 1000))
    with pytest.raises(InputError, match="over 1,000 bytes"):
        read_table(tmp_path / "packed.gz")


@pytest.mark.slow
def test_every_publishers_file_loads_with_the_numbers_that_pandas_finds(data_dir):
    paths = [x for x in data_dir.rglob("*.csv") if x.name != "sciensano_detailed_mortality.csv"]
    assert len(paths) > 50
    for path in paths:
        theirs = pd.read_csv(
            path, skiprows=int(path.read_bytes().startswith(b"#")), na_values=".", low_memory=False
        )
        if theirs.shape[1] > 300:
            key = next(x for x in ("country_code", "CountryCode", "Country/Region") if x in theirs)
            sums = theirs.filter(regex=r"\d.*\d.*\d.*\d").groupby(theirs[key]).sum(skipna=False)
            ours = read_wide(path, key.lower().replace("/", "_"))
            np.testing.assert_allclose(ours.T, sums, err_msg=path.name)
        elif (numbers := theirs.select_dtypes("number").filter(regex="^(?!Unnamed)")).empty:
            assert read_table(path, dates=[theirs.columns[0]]).shape == theirs.shape
        else:
            names = [column_name(x) for x in numbers]
            np.testing.assert_allclose(
                read_table(path, names, dates=())[names], numbers, err_msg=path.name
            )
