import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.filters.hp_filter import hpfilter

from epimodels import InputError
from epimodels.sird.noise import cycle_sd
from epimodels.sird.observations import prepare, to_counts


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    dates = pd.date_range("2020-10-01", "2020-12-15", name="date")
    columns = {"deaths": 9, "deaths_hospital": 3, "hospitalized": 200, "cases": 500}
    return pd.DataFrame(
        {x: rng.poisson(mean, len(dates)) for x, mean in columns.items()}, dates, dtype=float
    )


def test_fridays_take_the_next_wednesdays_cases_even_past_the_end(table):
    cases = prepare(table, 1e6, end="2020-11-30").counts["cases"].dropna()
    assert set(cases.index.day_name()) == {"Friday"}
    assert cases["2020-10-02"] == table["cases"]["2020-10-07"]
    assert cases["2020-11-06"] == table["cases"]["2020-11-10"]
    assert cases["2020-11-27"] == table["cases"]["2020-12-02"]


def test_weekday_lag_and_holidays_are_options(table):
    options = {"case_weekday": "Monday", "case_lag": 2, "holidays": ["2020-11-02"]}
    cases = prepare(table, 1e6, **options).counts["cases"].dropna()
    assert cases["2020-10-03"] == table["cases"]["2020-10-05"]
    assert cases["2020-10-31"] == table["cases"]["2020-10-30"]


def test_day_0_gives_the_occupancy_and_is_not_observed(table):
    observations = prepare(table, 1e6, start="2020-10-05", end="2020-11-04")
    assert observations.constants.initial_hospitalized == table["hospitalized"]["2020-10-05"] / 1e6
    assert observations.counts.index[0] == pd.Timestamp("2020-10-06")
    assert observations.data.observed.shape == (30, 6)
    np.testing.assert_allclose(
        to_counts(observations.data.observed, 1e6), observations.counts, atol=1e-9
    )


def test_no_death_is_counted_twice(table):
    table.loc["2020-10-02":"2020-10-04", ["deaths", "deaths_hospital"]] = [
        [9, 4],
        [2, 5],
        [7, np.nan],
    ]
    observations = prepare(table, 1e6)
    np.testing.assert_array_equal(
        observations.counts.iloc[:3, :3], [[4, 5, np.nan], [5, 0, np.nan], [np.nan, np.nan, 7]]
    )
    assert any("deaths_hospital exceeds deaths" in x for x in observations.warnings)


def test_truncation_applies_on_case_days_alone(table):
    observations = prepare(table, 1e6)
    np.testing.assert_allclose(
        1e6 * np.exp(observations.data.inputs), observations.counts["cases"].fillna(0)
    )
    assert np.isneginf(prepare(table, 1e6, truncation="none").data.inputs).all()


def test_frames_in_other_shapes_give_the_same_data(table):
    shuffled = table.reset_index().sample(frac=1, random_state=0).rename(columns=str.upper)
    zoned = table.tz_localize("Europe/Brussels").convert_dtypes()
    before = table.copy()
    for frame in (shuffled, shuffled.astype(str), zoned):
        np.testing.assert_array_equal(
            prepare(frame, 1e6).data.observed, prepare(table, 1e6).data.observed
        )
    pd.testing.assert_frame_equal(table, before)


def test_calibration_is_the_sd_of_an_uncorrelated_hp_cycle():
    rng = np.random.default_rng(0)
    values = np.sin(np.arange(300) / 20) * 2 + 0.2 * rng.normal(size=300)
    sd, smoothing = cycle_sd(values)
    cycle, _ = hpfilter(values, smoothing)
    assert sd == pytest.approx(cycle.std(ddof=1), rel=1e-6)
    assert abs(np.corrcoef(cycle[1:], cycle[:-1])[0, 1]) < 0.02
    assert sd == pytest.approx(0.2, abs=3 * 0.2 / np.sqrt(600))


def test_given_noise_replaces_the_calibration(table):
    noise = prepare(table, 1e6, noise={"noise_cases": 0.4}).settings["noise"]
    assert noise["noise_cases"] == 0.4
    assert noise["noise_hospitalized"] == pytest.approx(
        cycle_sd(np.log(table["hospitalized"].to_numpy()[1:]))[0]
    )


def with_value(table, name, value):
    table.loc["2020-10-14", name] = value
    return table


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: with_value(x, "deaths", -3), {}, "deaths is -3 on 2020-10-14.*leave the cell"),
        (lambda x: with_value(x, "cases", 2e6), {}, "more than the population"),
        (lambda x: with_value(x, "cases", np.inf), {}, "infinite"),
        (lambda x: with_value(x, "seroprevalence", 6), {}, "0.06 for 6%"),
        (lambda x: x, {"population": None}, "--population"),
        (lambda x: x, {"population": 11.5}, "number of people"),
        (lambda x: x.head(10), {}, "too short.*Add rows"),
        (lambda x: x, {"end": "2021-06-01"}, "outside the table"),
        (lambda x: x, {"start": "2020-12-01", "end": "2020-11-01"}, "after the end"),
        (lambda x: x, {"start": "01/11/2020"}, "not a date like"),
        (lambda x: x, {"case_weekday": "wed"}, "case weekday"),
        (lambda x: pd.concat([x, x.head(1)]), {}, "2020-10-01 appears more than once"),
        (lambda x: x.add_prefix("new_"), {}, "none of the columns.*new_deaths"),
        (lambda x: x.reset_index(drop=True), {}, "column named date"),
        (lambda x: 0 * x, {}, "nothing to fit"),
        (lambda x: x.assign(deaths=x["deaths"].cumsum()), {}, "--counts deaths=cumulative"),
        (lambda x: x.assign(cases=x["cases"].iloc[6::7]), {}, "--counts cases=weekly"),
        (lambda x: x, {"counts": {"cases": "weekly"}}, "not weekly"),
        (lambda x: x, {"counts": {"hospitalized": "weekly"}}, "Unknown series of counts"),
    ],
)
def test_bad_input_says_what_to_do(table, change, options, message):
    with pytest.raises(InputError, match=message):
        prepare(change(table), **{"population": 1e6} | options)


def test_bad_values_outside_the_modelled_days_do_not_matter(table):
    table.loc[["2020-10-02", "2020-12-10"], ["deaths", "cases"]] = -1
    assert prepare(table, 1e6, start="2020-10-10", end="2020-11-30").counts.min().min() >= 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.drop(x.index[5:8]), "3 dates have no row"),
        (lambda x: with_value(x, "hospitalized", 0), "hospitalized is 0 on 1"),
        (lambda x: x.assign(hospitalised=1), "not used: hospitalised"),
        (lambda x: x.assign(deaths=x["deaths"] + 100), "--under-way"),
        (lambda x: x.assign(hospitalized=50), "noise_hospitalized cannot be calibrated"),
    ],
)
def test_doubtful_input_is_flagged(table, change, message):
    assert not any(message in warning for warning in prepare(table, 1e6).warnings)
    assert any(message in warning for warning in prepare(change(table), 1e6).warnings)


def test_running_totals_give_the_same_data_as_daily_counts(table):
    totals = table.assign(deaths=table["deaths"].cumsum() + 50, cases=table["cases"].cumsum())
    converted = prepare(totals, 1e6, counts={"deaths": "cumulative", "cases": "cumulative"})
    np.testing.assert_array_equal(converted.data.observed, prepare(table, 1e6).data.observed)


def test_a_gap_in_a_running_total_is_not_one_days_count(table):
    totals = table[["deaths"]].cumsum().drop(pd.date_range("2020-10-10", periods=2))
    deaths = prepare(totals, 1e6, counts={"deaths": "cumulative"}).counts["deaths"]
    days = slice("2020-10-10", "2020-10-12")
    np.testing.assert_allclose(deaths[days], [np.nan, table["deaths"][days].mean(), np.nan])


@pytest.mark.parametrize("between", ["no row", "empty", "zero", "running total"])
def test_weekly_totals_count_once_on_the_middle_day(table, between):
    daily = table[["deaths", "cases"]]["2020-10-05":"2020-12-13"].copy()
    daily.loc["2020-10-19":"2020-10-25", "deaths"] = 0
    weekly = daily.resample("W").sum()
    given = {
        "no row": weekly,
        "empty": weekly.reindex(daily.index),
        "zero": weekly.reindex(daily.index, fill_value=0),
        "running total": weekly.reindex(daily.index, fill_value=0).cumsum(),
    }[between]
    kind = "cumulative" if between == "running total" else "weekly"
    found = prepare(given, 1e6, start="2020-10-11", counts=dict.fromkeys(daily, kind))
    deaths = found.counts["deaths"].dropna()
    assert set(deaths.index.day_name()) == {"Thursday"}
    np.testing.assert_allclose(deaths, weekly["deaths"][1:] / 7)
    assert found.counts["cases"].count() >= 7
    np.testing.assert_allclose(found.counts["cases"].dropna(), 500, rtol=0.05)


def test_a_moved_weekly_report_leaves_no_false_zero(table):
    deaths = pd.Series(0.0, table.index, name="deaths").mask(table.index.day_of_week == 0, 70)
    deaths.loc["2020-11-02":"2020-11-03"], deaths["2020-11-09"] = [0, 80], 60
    found = prepare(deaths.to_frame(), 1e6, counts={"deaths": "weekly"}).counts["deaths"]
    assert set(found.dropna()) == {10}


def test_negative_counts_can_be_missing_which_is_not_zero(table):
    table.loc["2020-10-14":"2020-10-15", "deaths"] = [-3, 0]
    found = prepare(table[["deaths"]], 1e6, negative="missing")
    np.testing.assert_array_equal(found.counts["deaths"]["2020-10-14":"2020-10-15"], [np.nan, 0])
    assert "negative on 1 of the days, first on 2020-10-14" in found.warnings[0]


def test_admissions_to_date_are_not_taken_for_occupancy():
    table = pd.DataFrame(
        {"hospitalized": np.arange(1, 200)}, pd.date_range("2020-03-01", periods=199)
    )
    assert prepare(table.head(40), 1e6).series == ["hospitalized"]
    with pytest.raises(InputError, match="admissions to date"):
        prepare(table, 1e6)
