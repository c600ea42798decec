import numpy as np
import pandas as pd
import pytest

from epimodels import InputError, ResultWarning
from epimodels.forecasting import Forecast, forecast
from epimodels.forecasting.projection import Generation
from epimodels.forecasting.regression import rolling_predictions
from epimodels.renewal.lags import lag_from

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning", "error::RuntimeWarning")
COVID = {"disease": "covid-19"}


def medians(result, target="cases"):
    return result.data["forecasts"]["value"].sel(target=target, quantile=0.5).to_numpy()[0]


def one_series(values, freq="7D", start="2021-01-02"):
    dates = pd.date_range(start, periods=len(values), freq=freq)
    return pd.DataFrame({"date": dates, "cases": values})


@pytest.mark.parametrize("shape", ["weekly", "daily", "revised"])
def test_nothing_after_the_origin_leaks(waves, daily, revised, shape):
    table, origin = waves(regions=3, weeks=70), pd.Timestamp("2022-03-07")
    table = revised(table) if shape == "revised" else daily(table) if shape == "daily" else table
    values = table.filter(["cases", "deaths", "value"]).columns
    unseen = table["as_of"] > origin if "as_of" in table else table["date"] >= origin
    changed = table.copy()
    changed.loc[unseen, values] = 7 * table.loc[unseen, values] + 1000
    changed = pd.concat(
        [changed, changed[unseen & (table["location"] == "01")].assign(location="00")]
    )
    first, *others = (
        forecast(rows, origin=origin, disease="influenza").table
        for rows in (table, changed, table[~unseen])
    )
    for other in others:
        pd.testing.assert_frame_equal(first, other, check_exact=True)
    later = forecast(changed, origin="2022-03-14", disease="influenza").table
    assert later["value"].median() > 2 * first["value"].median()


def test_a_week_is_predicted_without_its_own_outcome_or_later_ones():
    random = np.random.default_rng(0)
    predictors = random.normal(size=(5, 30, 2))
    outcome = predictors @ [0.5, -0.2]
    spoilt = np.where(np.arange(30) > 17, 9.0, outcome)
    settings = {"ahead": 3, "half_life": 50, "penalty": np.full(2, 1e-6)}
    clean, other = (
        rolling_predictions(predictors, x, np.ones((5, 30)), **settings) for x in (outcome, spoilt)
    )
    np.testing.assert_allclose(clean[:, 5:], outcome[:, 5:], atol=1e-4)
    np.testing.assert_array_equal(clean[:, :21], other[:, :21])
    assert not np.allclose(clean[:, 21], other[:, 21])


def test_growth_and_reproduction_solve_the_renewal_equation():
    chances = lag_from({"mean": 5.2, "sd": 1.72}, "generation").probabilities
    generation, growth = Generation(5.2 / 7, 1.72 / 7), np.array([-0.5, 0.1, 0.7])
    exact = 1 / (np.exp(-growth[:, None] * np.arange(len(chances)) / 7) @ chances)
    np.testing.assert_allclose(np.exp(generation.log_reproduction(growth)), exact, rtol=1e-3)
    np.testing.assert_allclose(generation.growth(generation.log_reproduction(growth)), growth)


@pytest.mark.parametrize("rate", [-0.3, 0.3])
def test_a_trend_goes_on_but_is_damped(rate):
    counts = np.round(3000 * np.exp(rate * np.arange(6)))
    growth = (
        np.diff(np.log([counts[-1], *medians(forecast(one_series(counts), **COVID))[0]])) / rate
    )
    assert 0.4 < growth[0] < 1
    assert growth[-1] < growth[0]


def test_the_latest_week_is_corrected_for_its_usual_revision(waves, revised):
    table, origin = waves(), "2022-01-03"
    final = medians(forecast(table, origin=origin, **COVID))[:, 0]
    rows = revised(table)
    corrected = medians(forecast(rows, origin=origin, **COVID))[:, 0]
    latest = rows[rows["as_of"] <= origin].drop_duplicates(
        ["date", "location", "series"], keep="last"
    )
    naive = medians(forecast(latest.drop(columns="as_of"), origin=origin, **COVID))[:, 0]
    np.testing.assert_allclose(corrected, final, rtol=0.05)
    assert (naive < 0.75 * final).all()


def test_layouts_of_the_same_counts_agree(waves, daily):
    table = daily(waves(regions=2, weeks=25))
    expected = forecast(table, **COVID).table
    long = table.melt(["date", "location"], var_name="series").sample(frac=1, random_state=0)
    text = long.astype(str).rename(columns={"location": "State", "date": "Date"})
    text.loc[[0, 9], "series"] = text.loc[[0, 9], "series"].str.title() + " "
    pd.testing.assert_frame_equal(forecast(text, region="State", **COVID).table, expected)
    running = table.assign(**table.groupby("location")[["cases", "deaths"]].cumsum())
    with pytest.warns(ResultWarning, match="running total"):
        found = forecast(running, **COVID).table
    np.testing.assert_allclose(found["value"], expected["value"], rtol=0.1)


def test_a_backlog_or_an_unreported_weekend_is_not_taken_for_a_trend():
    counts = np.random.default_rng(0).poisson(200, 140).astype(float)
    dump, silent = counts.copy(), counts.copy()
    dump[-4], silent[-2:] = 9000, 0
    for values in (dump, silent):
        found = medians(forecast(one_series(values, "D"), **COVID))
        np.testing.assert_allclose(found, 1400, rtol=0.15)


@pytest.mark.parametrize(
    "table",
    [
        one_series([5]),
        one_series([3, 8]),
        one_series([4, 6, 9], "D"),
        one_series([0] * 30),
        one_series([0] * 60, "D"),
        one_series([0] * 20 + [1, 0, 0, 40]),
        one_series([9, np.nan, np.nan, 12, -4, 20]),
        one_series(10.0 ** np.arange(9)),
    ],
)
def test_one_region_with_little_to_go_on_still_gets_a_forecast(table):
    with pytest.warns(ResultWarning, match="lacks other regions"):
        quantiles = forecast(table, weeks=6, **COVID).table["value"].to_numpy().reshape(6, 23)
    assert np.isfinite(quantiles).all()
    assert (quantiles >= 0).all()
    assert (np.diff(quantiles) >= 0).all()
    assert quantiles[-1, -1] > quantiles[-1, 0]


@pytest.mark.parametrize(("origin", "first"), [("2021-06-05", 0), ("2021-06-07", 1)])
def test_the_weeks_end_on_or_after_the_origin_and_are_numbered_as_in_the_hubs(waves, origin, first):
    table = forecast(waves(regions=2), origin=origin, **COVID).table
    assert " ".join(table) == (
        "location target reference_date horizon target_end_date output_type output_type_id value"
    )
    assert list(table["horizon"].unique()) == [first + week for week in range(4)]
    ends = pd.Timestamp("2021-06-05") + pd.to_timedelta(7 * table["horizon"], "D")
    assert (table["target_end_date"] == ends).all()
    assert len(table) == 2 * 2 * 4 * 23


def test_weeks_dated_on_another_day_give_the_same_forecast(waves):
    table = waves(regions=2, weeks=30)
    sundays = table.assign(date=table["date"] - pd.Timedelta(days=6))
    pd.testing.assert_frame_equal(forecast(sundays, **COVID).table, forecast(table, **COVID).table)


def test_a_new_regions_first_value_is_a_week_like_the_others(waves):
    table = waves(regions=2, weeks=20)
    table = table[(table["location"] == "01") | (table["date"] == table["date"].max())]
    found = medians(forecast(table, **COVID))[1, 0]
    assert found == pytest.approx(table["cases"].iloc[-1], rel=0.3)


def test_a_stale_or_absent_series_is_named(waves):
    table = waves(regions=3, weeks=50).astype({"deaths": float})
    table.loc[table["location"] == "02", "deaths"] = np.nan
    table = table[(table["location"] != "03") | (table["date"] < "2021-07-01")]
    result = forecast(table, populations={"1": 5e6, "2": 5e6}, **COVID)
    text = " ".join(result.warnings)
    assert "deaths has no usable value before the origin in 02" in text
    assert "cases ends over 14 days before the origin in 03" in text
    assert "no population for 03" in text
    assert len(result.table) == 5 * 4 * 23


def test_a_saved_forecast_opens_as_it_was(waves, tmp_path):
    result = forecast(waves(regions=1).assign(location="=$a_{$"), series=["cases"], **COVID)
    loaded = Forecast.load(result.save(tmp_path))
    assert loaded.summary() == result.summary()
    assert (tmp_path / "forecasts.csv").read_text().splitlines()[1].startswith("'=$a")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x.drop(columns="location"), {}, "more than one value.*--region"),
        (lambda x: x.drop(columns="date"), {}, "column named date"),
        (lambda x: x[["date", "location"]], {}, "--series"),
        (lambda x: x.assign(cases=np.inf), {}, "infinite"),
        (lambda x: x.assign(cases=-1, deaths=-1), {}, "usable count"),
        (lambda x: x.assign(location=None), {}, "no location"),
        (lambda x: x[:0], {}, "no values"),
        (lambda x: one_series([50, 70, 60, 80, 40], "MS"), {}, "monthly"),
        (lambda x: x, {"origin": "2020-01-01"}, "first origin with data is 2021-01-03"),
        (lambda x: x, {"weeks": 0}, "number of weeks"),
        (lambda x: x, {"population": 1e6}, "one region's"),
        (lambda x: x, {"series": ["death"]}, "Did you mean deaths"),
        (lambda x: x, {"disease": None}, "--disease"),
    ],
)
def test_bad_input_is_explained(waves, change, options, message):
    with pytest.raises(InputError, match=message):
        forecast(change(waves(regions=2, weeks=8)), **COVID | options)
