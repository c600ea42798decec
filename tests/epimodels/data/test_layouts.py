"""Publishers' layouts: their dates, rows, names, encodings and shapes."""

import unicodedata

import numpy as np
import pandas as pd
import pytest

from epimodels import InputError, ResultWarning
from epimodels.data import read_table
from epimodels.data.daily import daily_table

pytestmark = pytest.mark.filterwarnings("error::epimodels.ResultWarning")


@pytest.fixture
def read(tmp_path):
    def read(content, *numbers, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, *numbers, **options)

    return read


def days(table):
    return table["date"].dt.strftime("%Y-%m-%d").tolist()


@pytest.mark.parametrize(
    ("written", "options", "expected"),
    [
        (["2020-W53", "2021W1", "KW 2/2021"], {}, ["2021-01-03", "2021-01-10", "2021-01-17"]),
        (["2020-W11-3"], {}, ["2020-03-11"]),
        (["2020-W11"], {"date_format": "%G-W%V"}, ["2020-03-15"]),
        (["2022EW40", "MMWR 2022-41"], {}, ["2022-10-08", "2022-10-15"]),
        (["202053", "202101"], {"date_format": "cdc-week"}, ["2021-01-02", "2021-01-09"]),
        (["2021-01", "2021-02"], {"date_format": "iso-week"}, ["2021-01-10", "2021-01-17"]),
        (["2021-01", "2021-02"], {}, ["2021-01-01", "2021-02-01"]),
        (["2000.0", "2000.25", "2000.5"], {}, ["2000-01-01", "2000-04-01", "2000-07-01"]),
        (["2000.83", "2000.92", "2001"], {}, ["2000-11-01", "2000-12-01", "2001-01-01"]),
        (["2000.09", "2000.1", "2000.11"], {}, ["2000-09-01", "2000-10-01", "2000-11-01"]),
        (["2000.3", "2000.4", "2001.1"], {}, ["2000-07-01", "2000-10-01", "2001-01-01"]),
        (["Q3 1999", "Jan 2000", "02/2000"], {}, ["1999-07-01", "2000-01-01", "2000-02-01"]),
        (["12/1/1999", "1/1/2000", "2/1/2000"], {}, ["1999-12-01", "2000-01-01", "2000-02-01"]),
        (["03/31/48", "03/31/99", "03/31/20"], {}, ["1948-03-31", "1999-03-31", "2020-03-31"]),
        (["31-Mar-68", "31-Mar-69"], {}, ["1968-03-31", "1969-03-31"]),
        (["68/03", "69/03"], {"date_format": "%y/%m"}, ["1968-03-01", "1969-03-01"]),
    ],
)
def test_spellings_of_time(read, written, options, expected):
    assert days(read("date\n" + "\n".join(written), **options)) == expected


def test_a_week_that_the_year_lacks_is_refused(read):
    with pytest.raises(InputError, match="'2021-W53', which is not a date"):
        read("date\n2021-W52\n2021-W53\n")


@pytest.mark.parametrize(("header", "first"), [("year_week", 1), ("date", 12)])
def test_weeks_are_not_taken_for_months(read, header, first):
    text = f"{header},deaths\n" + "".join(f"2021-{week:02},5\n" for week in range(first, first + 3))
    with pytest.warns(ResultWarning, match="ISO weeks"):
        table = read(text)
    assert table["date"].dt.isocalendar()["week"].tolist() == [first, first + 1, first + 2]


def test_dates_in_several_columns(read):
    assert days(read("Year,Month,Day,deaths\n2020,3,5,1\n")) == ["2020-03-05"]
    weekly = "ILI VISITS\nYEAR,WEEK,cases\n2022,40,9\n"
    with pytest.raises(InputError, match=r"iso-week.*cdc-week"):
        read(weekly)
    assert days(read(weekly, date_format="cdc-week")) == ["2022-10-08"]
    assert days(read("Jahr,Woche\n2022,40\n", columns={"date": "Jahr+Woche"})) == ["2022-10-09"]


def test_dates_are_found_by_their_content(read):
    table = read("Title\ncode,Meldedatum,n\n35001,13.03.2020,1\n35002,14.03.2020,2\n")
    assert (list(table), days(table)) == (["code", "date", "n"], ["2020-03-13", "2020-03-14"])
    with pytest.raises(InputError, match="dates in onset and reported"):
        read("onset,reported\n2020-03-01,2020-03-04\n")


@pytest.mark.parametrize(
    "index",
    [
        lambda dates: dates.to_period("D"),
        lambda dates: pd.Index(dates.date),
        lambda dates: dates.tz_localize("Asia/Tokyo").rename("when"),
        lambda dates: pd.MultiIndex.from_product([["NY"], dates], names=["state", None]),
    ],
)
def test_any_index_of_dates(index):
    dates = pd.date_range("2020-03-01", periods=3)
    table, _ = daily_table(pd.DataFrame({"deaths": [1, 2, 3]}, index(dates))[::-1], ["deaths"])
    assert table["deaths"].to_dict() == dict(zip(dates, [1, 2, 3], strict=True))


def test_a_name_with_a_hash_is_no_comment(read):
    text = 'unit,y\n# checked, twice\n#1,1\n"#2 Mill",2\nC,3\n# the end\n'
    with pytest.warns(ResultWarning, match="2 rows .* read as data, from line 3"):
        assert read(text, ["y"], dates=())["y"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("first", ["2020-03-01", "A", "7"])
def test_a_row_that_is_switched_off_stays_off(read, first):
    with pytest.warns(ResultWarning, match="skipped as comments, from line 3"):
        table = read(f"key,y\n{first},1\n#{first},2\n", ["y"], dates=())
    assert table["y"].tolist() == [1]


@pytest.mark.parametrize("codes", ["Transform:,5", ",persons"])
def test_a_row_of_codes_under_the_header(read, codes):
    rows = "".join(f"2020-03-{day:02},{day}\n" for day in range(1, 9))
    with pytest.warns(ResultWarning, match="line 2"):
        assert read(f"sasdate,y\n{codes}\n{rows}")["y"].tolist() == list(range(1, 9))


def test_codes_and_stray_text_stay_text(read):
    text = "date,fips,icu,deaths\n2020-03-01,01,7,1\n2020-03-02,36,<5,2\n"
    with pytest.warns(ResultWarning, match="icu .* '<5'"):
        table = read(text)
    assert table.iloc[:, 1:].to_numpy().tolist() == [["01", "7", 1], ["36", "<5", 2]]


def test_headers_with_commas_and_signs(read):
    text = 'date,"GDP, PPP",Deaths (%),Deaths,Test +,Test -\n2020-03-01,1,2,3,4,5\n'
    assert list(read(text))[1:] == [
        "gdp_ppp",
        "deaths_percent",
        "deaths",
        "test_plus",
        "test_minus",
    ]
    assert read(text, ["GDP", "gdp_ppp"], dates=())["gdp_ppp"][0] == 1
    assert read(text, columns={"deaths": "Deaths (%)"})["deaths"][0] == 2
    with pytest.raises(InputError, match="Did you mean test_plus or test_minus"):
        read(text, columns={"cases": "Tests"})


def in_places(names):
    return "date,place\n" + "".join(f"2020-03-01,{name}\n" for name in names)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Север", "Запад", "Восток"]),
        ("cp1253", ["Αττική", "Κρήτη", "Ήπειρος"]),
        ("cp932", ["東京都", "大阪府", "北海道"]),
        ("cp1252", ["Liège", "São Paulo", "Århus"]),
    ],
)
def test_a_code_page_is_detected_and_named(read, encoding, names):
    with pytest.warns(ResultWarning, match=f"read as {encoding}.*--encoding"):
        assert read(in_places(names).encode(encoding))["place"].tolist() == names


def test_an_encoding_can_be_given(read):
    content = in_places(["Plzeň"]).encode("cp1250")
    assert read(content, encoding="cp1250")["place"][0] == "Plzeň"
    for wrong, message in [("utf-8", "not in the encoding"), ("czech", "Unknown encoding")]:
        with pytest.raises(InputError, match=message):
            read(content, encoding=wrong)


def test_a_stray_byte_garbles_nothing(read):
    content = in_places(["Zürich"]).encode() + "2020-03-01,Genève\n".encode("latin-1")
    with pytest.warns(ResultWarning, match="line 3"):
        assert read(content)["place"].tolist() == ["Zürich", "Genève"]


def test_both_forms_of_an_accent_are_one(read):
    forms = [unicodedata.normalize(form, "Zürich") for form in ("NFC", "NFD")]
    for form in forms:
        assert read(in_places(forms), where={"place": form})["place"].tolist() == [forms[0]] * 2


PARTS = "age,date,deaths\n" + "".join(
    f"{age},2020-03-0{day},{day * share}\n"
    for age, share in (("young", 2), ("old", 9), ("oldest", 20))
    for day in (1, 2)
)


def test_parts_are_summed(read):
    assert read(PARTS, sum_by=["date"])["deaths"].tolist() == [31, 62]
    with pytest.warns(ResultWarning, match="1 of the 2 sums"):
        assert read(PARTS.replace(",18", ","), sum_by=["date"])["deaths"].tolist() == [31, 44]


def test_a_total_among_the_parts_is_not_added_to_them(read):
    with pytest.raises(InputError, match="--where age=0"):
        read(PARTS + "0,2020-03-01,31\n0,2020-03-02,62\n", sum_by=["date"])


def test_a_line_list_is_counted(read):
    text = "id,onset,ward\n1,2020-03-04,A\n2,2020-03-01,B\n3,2020-03-04,B\n"
    assert read(text, count_rows="cases")["cases"].tolist() == [1, 0, 0, 2]
    by_ward = read(text, count_rows="cases", sum_by=["ward", "date"])
    assert by_ward["cases"].tolist() == [0, 0, 0, 1, 1, 0, 0, 1]
    with pytest.warns(ResultWarning, match="1 rows have no date"):
        assert read(text + "4,,A\n", count_rows="cases")["cases"].sum() == 3


def test_a_wide_table(read):
    text = "Deaths\nProvince,Country,3/12/20,3/13/20\nA,X,1,2\nB,X,10,20\n,Y,5,6\n"
    with pytest.raises(InputError, match="--wide"):
        read(text, where={"country": "X"})
    table = read(text, wide="deaths", where={"country": "X"}, sum_by=["date"])
    assert (days(table), table["deaths"].tolist()) == (["2020-03-12", "2020-03-13"], [11, 22])


@pytest.mark.parametrize("version", [114, 118])
def test_stata(tmp_path, version):
    saved = pd.DataFrame(
        {
            "date": pd.date_range("2020-03-01", periods=3),
            "state": [1, 2, 2],
            "d": [0, 1, 1],
            "y": np.float32([0.1, np.nan, 2]),
        }
    )
    labels = {"state": {1: "Ohio", 2: "Utah"}, "d": {0: "control", 1: "treated"}}
    saved.to_stata(
        path := tmp_path / "data.dta", write_index=False, version=version, value_labels=labels
    )
    table = read_table(path)
    assert days(table)[0] == "2020-03-01"
    assert table["state"].tolist() == ["Ohio", "Utah", "Utah"]
    np.testing.assert_array_equal(table[["d", "y"]], [[0, 0.1], [1, np.nan], [1, 2]])
    assert read_table(path, ["state"])["state"].tolist() == [1, 2, 2]
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match="damaged Stata"):
        read_table(path)
