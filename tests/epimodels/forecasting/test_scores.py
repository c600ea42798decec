import numpy as np
import pandas as pd
import pytest
from scipy import stats

from epimodels.forecasting.scores import LEVELS, no_change, score


def test_wis_is_that_of_scoringrules():
    scoringrules = pytest.importorskip("scoringrules")
    random = np.random.default_rng(0)
    quantiles, outcome = np.sort(random.gamma(2, 50, (200, 23))), random.gamma(1, 100, 200)
    found = score(quantiles, outcome)
    for name, scale in (("wis", np.asarray), ("wis_log", np.log1p)):
        expected = scoringrules.crps_quantile(
            scale(outcome), scale(quantiles), LEVELS, backend="numpy"
        )
        np.testing.assert_allclose(found[name], expected)


def test_wis_is_the_weighted_sum_of_interval_scores():
    quantiles, outcome = stats.gamma.ppf(LEVELS, 3, scale=20), 130.0
    alpha, low, high = 2 * LEVELS[:11], quantiles[:11], quantiles[:11:-1]
    missed = (low - outcome).clip(0) + (outcome - high).clip(0)
    intervals = alpha / 2 * (high - low + 2 / alpha * missed)
    expected = (abs(outcome - quantiles[11]) / 2 + intervals.sum()) / 11.5
    assert score(quantiles, np.array(outcome))["wis"] == pytest.approx(expected)


@pytest.mark.parametrize("hub", ["covid_europe", "flu_us"])
def test_scores_are_those_of_the_hubs(data_dir, hub):
    if not (folder := data_dir / "hubs" / hub).is_dir():
        pytest.skip("the hubs' files are not in EPIMODELS_DATA_DIR")
    forecasts, truth, published = (
        pd.read_csv(folder / name, dtype={"location": str})
        for name in ("forecasts.csv.gz", "truth.csv", "scores.csv.gz")
    )
    rows = forecasts.merge(truth).merge(published).dropna(subset=["wis", "value"])
    assert len(rows) > 30_000
    found = score(rows.filter(regex=r"^q0").to_numpy(), rows["value"].to_numpy(float))
    for ours, theirs in zip(found, ("wis", "wis_log", "in_50", "in_90"), strict=False):
        np.testing.assert_allclose(found[ours], rows[theirs], rtol=1e-5, atol=1e-6)


def test_bias_has_the_sign_of_the_forecasts_excess():
    quantiles = np.tile(100 * LEVELS, (6, 1))
    bias = score(quantiles, np.array([0, 25, 42, 50, 88, 200.0]))["bias"]
    np.testing.assert_allclose(bias, [1, 0.5, 0.2, 0, -0.8, -1])


def test_no_change_repeats_the_last_week_with_the_spread_of_a_random_walk():
    walk = 10_000 + np.random.default_rng(0).normal(0, 10, 4000).cumsum()
    quantiles = no_change(walk, np.array([1, 4]))
    np.testing.assert_allclose(quantiles[:, 11], walk[-1])
    # The 90% quantile of 1,000 independent changes has a relative standard error of 4%.
    np.testing.assert_allclose(quantiles[:, 19] - walk[-1], [12.8, 25.6], rtol=0.12)


def test_bands_hold_their_edges_and_no_change_takes_the_changes_that_there_are():
    assert LEVELS.tolist() == pytest.approx(
        [0.01, 0.025, *np.linspace(0.05, 0.95, 19), 0.975, 0.99]
    )
    outcomes = np.array([1.9, 2, 5.9, 6, 16, 16.1, 20, 20.1])
    found = score(np.tile(np.arange(23.0), (8, 1)), outcomes)
    assert found["coverage_50"].tolist() == [0, 0, 0, 1, 1, 0, 0, 0]
    assert found["coverage_90"].tolist() == [0, 1, 1, 1, 1, 1, 1, 0]
    quantiles = no_change(np.array([90, np.nan, 10]), np.array([-1, 1, 5]))
    np.testing.assert_allclose(quantiles, [23 * [10], 23 * [10], (160 * LEVELS - 70).clip(min=0)])


def test_a_week_that_is_known_has_no_spread_under_no_change():
    assert (no_change(np.array([90.0, 50, 10]), np.array([0])) == 10).all()
