import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr

from epimodels import InputError
from epimodels.data import read_table
from epimodels.lockdown import costs, observations
from epimodels.lockdown.gdp import regress_growth
from epimodels.lockdown.model import VARIABLES

PRICES = {"gdp_per_head": 36_500, "population": 1e6, "life_value": 4e4, "gdp_per_activity": 2}


def test_lives_and_money_by_hand():
    coords = {"chain": [0], "draw": range(4), "variable": VARIABLES, "horizon": range(91)}
    response = xr.DataArray(np.zeros((1, 4, 7, 91)), coords)
    response.loc[{"variable": "deaths_hospital"}] = np.array([-4, -9, -14, 2])[:, None]
    response.loc[{"variable": "deaths_home"}] = -1
    response.loc[{"variable": "activity"}] = -0.1
    figures = costs.trade_off(costs.outcomes(response, 2), PRICES)
    assert figures["deaths_averted"]["median"] == 450
    assert figures["deaths_averted"]["probability_positive"] == 0.75
    assert figures["cost_per_head"]["median"] == pytest.approx(0.002 * 100 * 90)
    assert figures["cost_per_life_saved"]["median"] == pytest.approx(18e6 / 600)
    assert figures["cost_per_life_saved"]["q84"] == np.inf
    assert figures["probability_worth_it"] == 0.5


def test_a_fraction_of_a_life_counts_and_lives_are_worth_it_if_they_outweigh_the_cost():
    """Each draw costs 36,500, which is worth 0.91 lives."""
    draws = xr.Dataset(
        {"deaths_averted": ("draw", [0.5, 1, 2, 3]), "output_lost": ("draw", 4 * [1e-4])}
    )
    figures = costs.trade_off(draws, PRICES)
    assert figures["deaths_averted"]["probability_positive"] == 1
    assert figures["probability_worth_it"] == 0.75


def test_regime_gap_pairs_opposite_bounds():
    coords = {
        "regime": ["high", "low"],
        "end": ["lower", "upper"],
        "variable": ["deaths", "activity"],
    }
    summed = xr.DataArray([[[10, -3], [30, -2]], [[100, -1], [150, 0]]], coords)
    sets = summed.expand_dims(method=["exact"], horizon=[13]).to_dataset(name="cumulative_response")
    gap = costs.regime_gap(sets.assign_attrs(threshold=50), PRICES)
    assert gap["deaths_averted"] == {"lower": 70, "upper": 140}
    assert gap["cost_per_head"] == pytest.approx({"lower": 2, "upper": 6})


def test_growth_regression_matches_statsmodels():
    rng = np.random.default_rng(0)
    activity, level = rng.normal(size=60), np.full(60, 100.0)
    growth = 1.6 + 1.2 * np.roll(activity, 1) + rng.normal(size=60)
    for quarter in range(4, 60):
        level[quarter] = level[quarter - 4] * (1 + growth[quarter] / 100)
    table = pd.DataFrame(
        {"date": pd.date_range("2000", periods=60, freq="QS"), "gdp": level, "activity": activity}
    )
    ours, theirs = (
        regress_growth(table)[0].attrs,
        sm.OLS(growth[4:], sm.add_constant(activity[3:-1])).fit(
            cov_type="HAC", cov_kwds={"maxlags": 4, "use_correction": False}
        ),
    )
    assert [ours[x] for x in ("intercept", "slope", "slope_se", "r_squared")] == pytest.approx(
        [*theirs.params, theirs.bse[1], theirs.rsquared]
    )
    np.testing.assert_allclose(regress_growth(table)[0]["fitted"], theirs.fittedvalues)
    with pytest.raises(InputError, match="a row a quarter"):
        regress_growth(table.assign(date=pd.date_range("2000", periods=60, freq="MS")))


def test_weekly_activity_is_spread_and_gaps_stay_gaps():
    days = np.arange(28.0)
    table = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=28), "stringency": 50 + days})
    table = table.assign(
        mobility=np.where(days == 20, np.nan, days), activity=np.where(days % 7, np.nan, days)
    )
    daily, warnings = observations.outside_series(table, 7)
    np.testing.assert_allclose(daily["activity"][6:], days[:22])
    assert daily["mobility"].iloc[10] == 7
    assert np.isnan(daily["mobility"].iloc[20])
    assert "activity is weekly" in warnings[0]


def test_a_per_cent_sign_keeps_the_series_in_per_cent(tmp_path):
    (tmp_path / "x.csv").write_text("date,stringency,mobility,activity\n2020-03-01,50,-10%,-5.5%\n")
    for table in (pd.read_csv(tmp_path / "x.csv"), read_table(tmp_path / "x.csv", in_percent=True)):
        assert observations.outside_series(table, 7)[0].iloc[0].tolist() == [50, -10, -5.5]
