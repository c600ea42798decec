"""What the regressions see, on series whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from epimodels.forecasting import features

YEAR = 365.25 / 7


def last(arrays):
    return np.array([np.ravel(values)[-1] for values in arrays])


def test_growth_predictors_read_their_own_weeks(exact):
    """Changes this small pass the bounds unbent."""
    steps = 1e-5 * np.array([9, 1, 8, 2, 7, 3, 6, -4])
    found = exact(5 + steps.cumsum(), 0.75)
    found = found._replace(level=found.level + 1e-5, speeding=0 * found.level + 1e-5)
    above = 1e5 * (
        found.level[0, -1] - pd.Series(found.observed[0]).ewm(halflife=4).mean().iloc[-1]
    )
    own = [-4, 0, -3, 4.5, 2.25, 1, 22 / 3, 1, above / 8]
    np.testing.assert_allclose(1e5 * last(features.own_growth(found)), own, rtol=1e-3)
    *common, constant = last(features.common_growth(found))
    np.testing.assert_allclose(common, 0.6e-5 * np.array([-4, -1, -4, 6, 1]), rtol=1e-3)
    assert constant == 0.2
    lead = features.Lead(found, np.array([0.25, 0.75]))
    ratio = pd.Series(np.r_[np.nan, 1e-5 * np.arange(7) ** 2])
    led = exact(np.convolve(found.level[0], lead.weights)[:8] + ratio, 0.9)
    gaps = [1e5 * (ratio.ewm(halflife=weeks).mean() - ratio).iloc[-1] for weeks in (2, 8)]
    expected = [-4, -3, 4.5, 2.25, 1, *np.outer(gaps, [1, 0.1]).ravel()]
    np.testing.assert_allclose(1e5 * last(features.leading(led, lead)), expected, rtol=1e-3)
    stopped = features.Lead(exact([1, 2, np.nan, np.nan]), lead.weights)
    assert stopped.current.tolist() == [[True, True, True, False]]


def test_a_region_is_set_beside_the_others_and_its_own_peak(exact):
    level = np.log([[1e3], [3e3], [1e5]]) + 0.02 * (np.arange(400) >= 374) * [[1], [-1], [0]]
    rates, unusual = features.beside_others(exact(level), np.array([1e3, 3e3, np.nan]))
    np.testing.assert_allclose(4 * rates[:, -1], [0.02, -0.02, 0], atol=1e-5)
    habit = 0.01 * 38 / (38 + 2)  # after one half-life, whose weights add up to 38 weeks
    np.testing.assert_allclose(4 * unusual[:, -1], [0.02 - habit, habit - 0.02, 0], atol=1e-5)
    burden = features.beside_peaks(exact(np.log1p(np.r_[np.full(200, 1e6), np.zeros(200)])))
    np.testing.assert_allclose(burden[0, [199, 207, 399]], [0.25, 0, -0.25], atol=1e-5)


def test_an_absurd_jump_leaves_each_predictor_about_as_large_as_a_weeks_growth(exact):
    found = exact([np.r_[np.ones(69), 60], np.ones(70)], 0.5)
    assert np.array(features.own_growth(found))[[0, 1, 2, 6, 8], 0, -1] == pytest.approx(
        [0.8, 0.8, 0.4, 2 / 3, 0.375]
    )
    beside = (
        features.beside_others(found, np.array([1, np.nan]))[1],
        features.seasonal_gap(found, 0),
    )
    assert beside[0][1, -1] == pytest.approx(-0.5)
    assert beside[1][0, -1] == pytest.approx(-0.75 * 7.52 / 9.52, rel=1e-3)
    assert features.beside_others(found, np.ones(2))[0][:, -1] == pytest.approx([0.5, -0.5])
    gaps = features.leading(found, features.Lead(exact(np.ones((2, 70))), np.ones(1)))[5::2]
    assert np.array(gaps)[:, 0, -1] == pytest.approx(-1.5)


def test_a_region_without_a_population_is_set_beside_its_own_last_half_year(exact):
    level = 5 + 0.001 * (np.arange(400) >= 374) * [[1], [0]]
    unusual = features.beside_others(exact(level), np.full(2, np.nan))[1][0, -1]
    assert 4 * unusual == pytest.approx(0.0005 * (1 - 100 / 200.5), rel=1e-4)


def test_seasons_look_to_the_same_week_of_earlier_years(exact):
    sine, cosine = features.time_of_year(exact(np.ones(9)), ahead=4)
    circle = np.exp(2j * np.pi * (700 + 14 - 7 * np.arange(9)[::-1]) / 365.25)
    np.testing.assert_allclose(cosine + 1j * sine, 0.2 * circle)
    bell = sum(stats.norm.pdf(range(130), 120 + 4 - years * YEAR, 2) for years in (1, 2))
    near = features.earlier_years(130, 2, ahead=4)[120]
    np.testing.assert_allclose(near, bell / stats.norm.pdf(0, 0, 2), atol=1e-12)
    # A bell of SD 3 holds 7.5 weeks, against a prior of 2.
    gap = features.seasonal_gap(exact(5 + 0.001 * np.arange(90)), 4)[0]
    assert gap[[20, -1]] == pytest.approx([0, 0.001 * (4 - YEAR) * 7.52 / 9.52 / 4], rel=1e-3)


def test_a_lead_counts_from_its_first_week_and_its_coming_weeks_arrive_in_order(exact):
    lead = features.Lead(exact([np.nan, 1, 2]), np.array([0.6, 0.3, 0.1]))
    assert lead.current.tolist() == [[False, True, True]]
    coming = [np.full((1, 3), level) for level in (10, 100)]
    assert lead.arriving(coming)[0, -1] == pytest.approx(60 + 3 + 0.2)


def test_a_lone_region_is_all_but_the_same_as_all_regions(exact):
    """It weighs 100, against the half with which a pooled mean shrinks."""
    rate = features.beside_others(exact([5.0]), np.exp([4]))[0]
    assert 4 * rate.item() == pytest.approx(0.5 / 100.5, rel=1e-4)


def test_the_burden_is_one_more_than_the_weekly_count_so_a_small_peak_is_never_far_off(exact):
    burden = features.beside_peaks(exact(np.log1p(np.repeat([9, 0], 200))))
    assert burden[0, -1] == pytest.approx((1 / 10 - 0.5) / 2)


def test_the_last_half_year_is_no_earlier_year_however_far_the_target():
    assert np.flatnonzero(features.earlier_years(40, 3, ahead=16)[-1, ::-1]).min() == 27
