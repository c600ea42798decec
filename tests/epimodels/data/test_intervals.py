import numpy as np
import pandas as pd
import pytest

from epimodels.data.cases import read_populations
from epimodels.data.intervals import as_intervals
from epimodels.data.running import is_running_total, occupancy_is_running_total
from epimodels.errors import InputError

DAYS = pd.date_range("2021-01-04", periods=140, name="date")  # from a Monday
WAVE = 10 + 60 * np.exp(-(((np.arange(140) - 60) / 30) ** 2))


def counts(means=WAVE, seed=0, size=30):
    drawn = np.random.default_rng(seed).negative_binomial(size, size / (size + means))
    return pd.Series(drawn, DAYS[: len(drawn)], name="deaths", dtype=float)


def reported(daily, on, fill=np.nan):
    """The totals since the last report, on the days `on`."""
    totals = daily.cumsum()[on]
    return totals.diff().fillna(totals.iloc[0]).reindex(daily.index, fill_value=fill)


def assert_true_totals(found, daily):
    true = [daily[first:last].sum() for first, last in zip(found.first, found.last, strict=True)]
    assert found.total.tolist() == true


WEEKDAY, DAY = DAYS.day_of_week, np.arange(140)
SCHEDULES = {
    "weekly": WEEKDAY == 6,
    "fortnightly": DAY % 14 == 13,
    "twice-weekly": WEEKDAY.isin([2, 6]),
    "working days": WEEKDAY < 5,
    "three a week": WEEKDAY.isin([1, 3, 6]),
    "daily, then weekly": (DAY < 70) | (WEEKDAY == 6),
    "weekly for a while": (DAY < 42) | (DAY >= 98) | (WEEKDAY == 6),
    "moving": np.isin(DAY, [6, 13, 21, 27, 34, 40, 48, 55, 63, 69, 76, 83, 91, 97, 104, 111]),
    "a holiday": ~np.isin(DAY, [50, 51, 52]),
}


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("fill", [np.nan, 0])
@pytest.mark.parametrize("running", [False, True])
def test_each_report_covers_the_days_since_the_last(schedule, fill, running):
    daily, on = counts(), SCHEDULES[schedule]
    column = reported(daily, on, fill)
    column = column.cumsum() if running else column
    if running and column.count() < 20:  # too few to be sure
        assert "--counts deaths=cumulative" in as_intervals(column).warnings[1]
    found = as_intervals(column, "cumulative" if running and column.count() < 20 else None)
    assert_true_totals(found, daily)
    assert set(found.last) >= set(DAYS[on][1:])
    assert found.warnings
    assert (found.kind == "cumulative") == running


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "means",
    [
        WAVE,
        WAVE / 60,
        5 * WAVE * np.resize([2.2, 1.3, 1.1, 1, 0.9, 0.4, 0.1], 140),
        2 * np.exp(0.3 * np.arange(22)),
        np.r_[np.zeros(40), 3 * np.exp(0.4 * np.arange(10)), 100 * np.exp(-0.3 * np.arange(60))],
    ],
    ids=["a wave", "sparse", "weekday pattern", "explosive", "an outbreak"],
)
def test_sound_daily_counts_stay_as_they_are(means, seed):
    daily = counts(means, seed)
    found = as_intervals(daily)
    assert found.first.equals(daily.index)
    assert found.total.tolist() == daily.tolist()
    assert [warning for warning in found.warnings if "grow fast" not in warning] == []
    assert found.reading == "deaths: daily counts."


@pytest.mark.parametrize("missing", [WEEKDAY >= 5, np.random.default_rng(1).random(140) < 0.3])
def test_missing_days_are_not_covered(missing):
    daily = counts()
    found = as_intervals(daily.mask(missing))
    assert found.first.equals(DAYS[~missing])
    assert_true_totals(found, daily)


def test_a_missing_week_is_not_covered():
    daily = counts()
    column = reported(daily, WEEKDAY == 6).mask(DAY == 62)
    found = as_intervals(column)
    assert set(found.days) == {7}
    assert_true_totals(found, daily)


@pytest.mark.parametrize(
    ("days", "value", "words"),
    [
        ([60, 61], 0, "not to have been reported on 2021-03-05, 2021-03-06"),
        ([60], -25, "corrected downwards on 2021-03-05"),
        ([60], 900, "far above the reports around it on 2021-03-05"),
        ([139], 900, "far above the reports around it on 2021-05-23"),
        ([136, 137, 138, 139], 0, "not to have been reported on 2021-05-20"),
    ],
)
def test_faults_are_left_out_and_named(days, value, words):
    daily = counts(WAVE + 20)
    found = as_intervals(daily.mask(np.isin(DAY, days), value))
    assert found.first.equals(DAYS.delete(days))
    assert_true_totals(found, daily)
    assert words in found.warnings[0]


def test_a_mistyped_total_is_no_surge():
    daily = counts()
    total = daily.cumsum()
    total.iloc[60] -= 150
    found = as_intervals(total)
    assert found.kind == "cumulative"
    assert_true_totals(found, daily)


def test_daily_takes_zeros_and_surges_as_true():
    column = reported(counts(), WEEKDAY < 5, 0).mask(DAY == 60, 900)
    found = as_intervals(column, "daily")
    assert (found.total.tolist(), found.warnings) == (column.tolist(), [])


@pytest.mark.parametrize("day", ["01", "15", "28"])
def test_monthly_totals_cover_their_month(day):
    dates = pd.to_datetime([f"2021-{month:02}-{day}" for month in range(1, 7)])
    column = pd.Series([300.0, 280, 350, 200, 240, 100], dates, name="deaths").asfreq("D")
    found = as_intervals(column)
    assert found.days.tolist() == [31, 28, 31, 30, 31, 30]
    assert set(found.first.day) == {1}
    with pytest.raises(InputError, match="not weekly"):
        as_intervals(column, "weekly")


def test_rates_are_named():
    assert "not whole numbers" in as_intervals(counts() / 10).warnings[0]


def test_a_running_total_with_few_rises():
    column = pd.Series(np.repeat([0.0, 1, 2, 5], [10, 20, 15, 25]), DAYS[:70], name="deaths")
    assert is_running_total(column)
    assert as_intervals(column).total.sum() == 5


def test_occupancy_may_rise_for_weeks():
    admissions = counts()
    occupancy = admissions.rolling(12, min_periods=1).sum()
    assert occupancy_is_running_total(admissions.cumsum()[:60])
    assert not occupancy_is_running_total(admissions.cumsum()[:30])
    assert not occupancy_is_running_total(occupancy)


@pytest.mark.parametrize("values", [[np.nan] * 3, [0.0] * 9, [4.0], [np.nan, 2, np.nan, -1]])
@pytest.mark.parametrize("kind", [None, "daily", "weekly", "monthly", "since-last", "cumulative"])
def test_next_to_nothing(values, kind):
    column = pd.Series(values, pd.date_range("2021-01-29", periods=len(values)), name="deaths")
    try:
        found = as_intervals(column, kind)
    except InputError:
        assert kind == "weekly"
    else:
        assert found.total.sum() <= column.clip(lower=0).sum()


def test_populations_under_the_datas_own_names(tmp_path):
    path = tmp_path / "people.csv"
    path.write_text("location,abbreviation,population\n01,AL,500\n02,AK,700\nUS,US,1200\n")
    assert read_populations(path, ["01", "US", "99"]) == {"01": 500, "US": 1200}
    assert read_populations(path, ["AK", "US"]) == {"AK": 700, "US": 1200}
