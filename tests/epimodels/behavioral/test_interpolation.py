import numpy as np
import pandas as pd
import pytest

from epimodels import InputError
from epimodels.behavioral import daily_activity
from epimodels.studies import us

DAYS = pd.date_range("2020-01-01", "2020-06-30")
GUIDE = pd.Series(1 + 0.2 * np.sin(np.arange(len(DAYS)) / 9), DAYS)
MONTHLY = pd.Series([100, 101, 97, 80, 85, 90.0], pd.date_range("2020", periods=6, freq="MS"))


@pytest.mark.parametrize("indicator", [GUIDE, None])
def test_monthly_means_are_kept(indicator):
    np.testing.assert_allclose(daily_activity(MONTHLY, indicator).resample("MS").mean(), MONTHLY)


def test_an_indicator_that_agrees_is_followed_exactly():
    np.testing.assert_allclose(daily_activity(70 * GUIDE.resample("MS").mean(), GUIDE), 70 * GUIDE)


def test_spline_keeps_a_straight_line():
    line = pd.Series(np.arange(len(DAYS), dtype=float), DAYS)
    np.testing.assert_allclose(daily_activity(line.resample("MS").mean()), line, atol=1e-9)


@pytest.mark.parametrize(
    ("monthly", "indicator", "message"),
    [
        (MONTHLY.drop("2020-03-01"), None, "2020-03 lacks"),
        (MONTHLY, GUIDE - 1, "positive"),
        (GUIDE, None, "more than one value in a month"),
    ],
)
def test_bad_input_names_its_cause(monthly, indicator, message):
    with pytest.raises(InputError, match=message):
        daily_activity(monthly, indicator)


def test_us_table_has_the_published_deaths(data_dir):
    table = us.load(data_dir).set_index("date")
    assert table["deaths"]["2020-03-16":"2020-12-17"].sum() == 315_429 - 70
    assert np.exp(table["activity"]["2020-02":"2020-02"]).mean() == pytest.approx(1)
