"""A series' level, growth and noise, on series whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from epimodels.forecasting import trend


def test_running_and_pooled_means_skip_what_is_missing():
    values = np.array([[2, np.nan, 5, 1, np.nan, 4], [0, 1, 2, 3, 4, 5]])
    theirs = pd.DataFrame(values.T).ewm(halflife=3).mean().T
    np.testing.assert_allclose(trend.running_mean(values, 3), theirs)
    assert trend.running_mean(values, 3, 3.0, prior=6, prior_weight=1)[0, 0] == 3
    assert trend.pooled(values, np.array([[1.5], [2]]))[:2].tolist() == [0.75, 0.8]
    assert trend.bounded(np.array([np.nan, 1e-4, -99])) == pytest.approx([0, 1e-4, -0.8])


def test_level_and_growth_are_those_of_statsmodels_kalman_filter(weekly):
    totals = np.random.default_rng(0).poisson(50 * np.exp(np.sin(np.arange(30) / 4))).astype(float)
    totals[[0, 11]] = np.nan
    ours, dynamics = trend.trend_of(weekly(totals, 0.05)), np.array([[1, 0.8], [0, 0.8]])
    theirs = KalmanFilter(1, 2, 2, design=[[1, 0]], transition=dynamics)
    theirs.bind(np.r_[np.nan, np.log1p(totals)])
    theirs["selection"], theirs["state_cov"] = [[0.12, 0.05], [0.12, 0]], np.eye(2)
    theirs["obs_cov"] = np.r_[1, ours.noise[0] + 0.05 * (np.arange(30) == 29)][None, None]
    theirs.initialize_known(np.zeros(2), np.diag([100, 0.05]))
    np.testing.assert_allclose(
        [ours.level[0, 1:], ours.growth[0, 1:]], theirs.filter().filtered_state[:, 2:]
    )
    assert np.isnan(ours.level[0, :2]).tolist() == [True, False]


def test_noise_is_poissons_or_the_reporters_own_and_no_part_of_a_trend(weekly):
    rng, weeks = np.random.default_rng(0), np.arange(300)
    erratic = 1e6 * np.exp(0.01 * weeks + rng.normal(0, 0.08, (50, 300)))
    found = trend.trend_of(weekly(erratic))
    assert found.noise[:, -1].mean() == pytest.approx(0.08**2 + 0.03**2, rel=0.1)
    found = trend.trend_of(weekly([0 * weeks + 49, 1e9 * np.exp(0.05 * weeks)]))
    np.testing.assert_allclose(found.noise[:, -1], [1 / 50 + 0.03**2, 0.03**2], rtol=1e-6)
    np.testing.assert_allclose(found.reliability[:, -1], [0.5, 0.96], atol=0.012)
    faster = weekly(np.full((2, 2), 1e9))._replace(recent=1e8 * np.exp([[0, 0.01], [0, 9]]))
    assert trend.trend_of(faster).speeding[:, 1] == pytest.approx([0.0096, 0.3], rel=0.01)


def test_weeks_are_shifted_along_the_last_axis_and_the_gap_is_unknown():
    weeks = np.arange(24.0).reshape(2, 3, 4)
    for shift, by in ((trend.earlier, 1), (trend.later, -1)):
        np.testing.assert_array_equal(shift(weeks, 1)[1], pd.DataFrame(weeks[1]).shift(by, axis=1))


def test_steady_doubling_is_not_speeding_and_has_the_poisson_noise_of_its_last_weeks(weekly):
    """With weights that halve each week, the mean of such counts is two thirds of the last."""
    found = trend.trend_of(weekly(2.0 ** np.arange(12) - 1))
    assert found.noise[0, -1] - 0.03**2 == pytest.approx(1.5 / 2**11, rel=1e-3)
    assert found.speeding[0, -1] == pytest.approx(0, abs=1e-3)


def test_a_wild_week_or_a_sharp_turn_moves_the_noise_within_limits_and_fades_in_26_weeks(weekly):
    bends = np.zeros((2, 630))
    bends[:, 598:601] = [1, -2, 1]  # one week out of line, which shows in two products
    bends[1, 602:604] = 0.7  # a turn, which shows in one
    logs = 30 + bends.cumsum(1).cumsum(1)
    excess = trend.trend_of(weekly(np.exp(logs))).noise - 0.03**2
    weeks = 38 + 2  # the weights' sum, and the prior's
    assert excess[0, 599] == pytest.approx(0.15 / weeks, rel=1e-3)
    assert excess[0, 600] / excess[0, 626] == pytest.approx(2, rel=1e-3)
    assert excess[1, 603] - excess[0, 603] == pytest.approx(-0.1 / weeks, rel=1e-3)


def test_small_counts_say_less_about_a_reporters_own_noise(weekly):
    """A zigzag of 0.1 reads as a variance of 0.04. At a count of 100, a week counts for 2/3."""
    zigzag = 100 / np.cosh(0.1) * np.exp(0.1 * (-1) ** np.arange(400)) - 1
    weeks = 38 * 2 / 3
    assert trend.trend_of(weekly(zigzag)).noise[0, -2:].mean() == pytest.approx(
        0.01 + 0.03 * weeks / (weeks + 2) + 0.03**2, rel=0.003
    )
