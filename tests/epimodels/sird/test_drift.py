"""The forecast's shocks, for pasts whose law is known."""

import numpy as np
from monte_carlo import assert_mean
from scipy.special import expit

from epimodels.sird.drift import PATHS, RECENT_DAYS, recent_shocks
from epimodels.sird.model import Parameters

DRAWS, DAYS, STEP = 4000, 28, 0.2
PARAMETERS = Parameters(*np.full((16, DRAWS), STEP))
TIME = np.arange(RECENT_DAYS)


def moves(log_re, logit):
    """Return how far the five rates are from their last values, with axes (rate, draw, day)."""
    past = dict.fromkeys(PATHS, expit(logit)) | {"Re": np.exp(log_re)}
    past["detection_share"] = expit(logit) * np.exp(-STEP)
    paths = {name: np.tile(values, (DRAWS, 1)) for name, values in past.items()}
    noise = np.random.default_rng(0).normal(size=(DRAWS, DAYS, 5))
    return np.moveaxis(STEP * recent_shocks(paths, PARAMETERS, noise).cumsum(1), -1, 0)


def test_re_returns_to_one_at_the_pace_and_with_the_spread_of_its_past():
    # Six weeks at each of two levels: 10 of the 11 weekly pairs agree, a correlation of 9/11.
    log_re = np.where(TIME < 42, -0.3, 0.3)
    future = log_re[-1] + moves(log_re, 0 * TIME)[0]
    kept = (9 / 11) ** (np.arange(1, DAYS + 1) / 7)
    assert_mean(future, 0.3 * kept)
    assert_mean((future - 0.3 * kept) ** 2, 0.3**2 * (1 - kept**2))


def test_rates_wander_as_in_a_past_fortnight_whatever_its_weekly_pattern():
    trend, pattern = 0.01 * TIME, np.where(TIME % 7 < 2, -1.0, 0.0)
    shares = moves(0.1 + 0 * TIME, trend + pattern)[1:, :, 13].T
    assert_mean(shares, 0)
    assert_mean(shares**2, (0.01 * 14) ** 2)


def test_only_recent_weeks_count():
    log_re, logit = np.sin(TIME / 9), np.cos(TIME / 5)
    longer = (np.r_[np.linspace(-3, 3, 50), x] for x in (log_re, logit))
    np.testing.assert_allclose(moves(*longer), moves(log_re, logit))
