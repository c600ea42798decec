"""Publishers' files after a person or a spreadsheet has touched them."""

import pytest

from epimodels import InputError
from epimodels.data import context, jhu, sciensano

SURVEYS = "start,end,seroprevalence_pct\n2020-03-30,2020-04-01,{}\n{}"


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "file.csv").write_text(text)
        return tmp_path / "file.csv"

    return save


@pytest.mark.parametrize("cell", ["2.5", "2.5%", "2.5 %"])
def test_survey_in_per_cent_may_carry_the_sign(saved, cell):
    assert sciensano.read_surveys(saved(SURVEYS.format(cell, ""))).tolist() == 3 * [0.025]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2020-05-01,,6", "needs the dates"),
        ("2020-05-08,2020-05-01,6", "the start first"),
        ("2020-04-01,2020-04-03,6", "cover 2020-04-01"),
    ],
)
def test_survey_with_impossible_dates_is_refused(saved, row, message):
    with pytest.raises(InputError, match=message):
        sciensano.read_surveys(saved(SURVEYS.format(3, row)))


def test_padded_name_and_per_cent_sign_lose_nothing(saved):
    path = saved("region,date,tracker_yoy\nUtopia,2020-03-01,-2%\n Utopia ,2020-03-08,-7\n")
    assert context.read_weekly_tracker(path, "Utopia").tolist() == [-2, -7]


def test_a_wide_file_keeps_a_mistyped_province_and_drops_a_total(tmp_path):
    (path := tmp_path / "deaths.csv").write_text(
        "Province,Country/Region,3/12/20,3/13/20\n"
        "A,Canada,1,2\nB,Canada,1,2\nC,CANADA.,1,2\nTotal,,3,6\n"
    )
    assert jhu.read_totals(path).to_dict("list") == {"Canada": [3, 6]}
