"""The calibration and the projection at their limits, and the shocks' exact variances."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest

from epimodels.implied_r import calibration, model, projection

SETTING = model.Setting(1e15, 0.2, 0.05, 0.07, 0.0)
history_of = jax.jit(calibration.history_of)


def test_a_steady_handful_of_cases_has_r_1_less_the_first_days_surplus_of_exposed():
    """Steady cases need a quarter as many exposed, and day 0 has four for each."""
    history = history_of(np.full(15, 2.0), np.zeros(15), SETTING)
    first = (0.25 - 0.8 * 4) / 0.05
    np.testing.assert_allclose(history.r[1:], [first, *np.ones(13)])
    assert history.usable.tolist() == [0, *14 * [1]]
    skipped = history_of(np.full(15, 2.0), np.zeros(15), SETTING._replace(first_day=0.0))
    assert skipped.usable.tolist() == [0, 0, *13 * [1]]


@pytest.mark.parametrize(
    ("fall", "found"), [(0.013, 0.013), (4.987, 4.987), (12.02, 12.02), (20, 12)]
)
def test_a_fall_in_log_r_is_found_exactly_up_to_about_12(fall, found):
    days = np.arange(15.0)
    r = 0.7 * np.exp(fall * (1 - days / 14))
    history = calibration.History(None, r, np.ones(15), None, 3 * days, None)
    ours = jax.jit(calibration._fit_fall)(history, 14, 0.7)
    assert ours == pytest.approx(found, abs=1e-9 if fall == found else 0.06)


def test_negative_exposed_and_a_negative_closing_factor_are_projected_as_none():
    history = calibration.History(model.State(*np.c_[[1e15, -50, 100, 0, 7]]), *5 * [None])
    fitted = calibration.Calibrated(-0.3, 0.0, None, 0.0, None)
    path = jax.jit(projection._run)(history, 0, fitted, SETTING, np.zeros(1))[0]
    assert np.ravel(path[1:]) == pytest.approx([0, 95, 0, 7])


def test_shocks_have_the_variances_of_a_random_walk_seen_through_weekly_means(monkeypatch):
    """With one unit step a draw, a sum of squares over the draws is a variance."""
    units = SimpleNamespace(
        normal=lambda size: np.eye(*size), chisquare=lambda degrees, size: np.full(size, degrees)
    )
    monkeypatch.setattr(np.random, "default_rng", lambda _: units)
    steps = projection.draw_shocks(0)[:250]
    walks = steps.cumsum(1)
    before, week = walks[:, 7:14], walks[:, 14:21]
    assert ((week.mean(1) - before.mean(1)) ** 2).sum() == pytest.approx(1)
    # The first step also covers the way from the last week's mean to its last day.
    expected = (steps[:, 1] ** 2 + (week[:, -1] - week.mean(1)) ** 2).sum()
    assert (steps[:, 0] ** 2).sum() == pytest.approx(expected)
