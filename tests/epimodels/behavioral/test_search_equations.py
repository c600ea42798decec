"""Where the searches start, and what they take for the errors of small counts."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special

from epimodels.behavioral import Calibration, joint, windows
from epimodels.behavioral.calibration import setting_for
from epimodels.behavioral.scales import Scales
from inference.solvers.least_squares import Optimum

SETTING = setting_for(Calibration(seasonal_swing=0), pd.date_range("2020", periods=14), 1e6)
SCALES = Scales(np.array([40.0, -0.2]), np.array([15.0, 0.05]))


@jax.jit
def first_guesses(deaths):
    window = windows.Window(jax.numpy.c_[deaths, 0 * deaths], SETTING, SCALES)
    return jax.vmap(windows.values_at, (0, None))(windows.starts(window), window)


def test_a_window_starts_from_its_first_weeks_deaths_and_its_mean_activity():
    guesses = np.array(first_guesses(np.full(14, 30.0)))
    infectious, exposed, beta0, beta1, kappa0, kappa1 = guesses.T
    np.testing.assert_allclose(np.array([infectious, exposed]) * SETTING.death_rate[0], 30)
    np.testing.assert_allclose(kappa0 + 40 * kappa1, -0.2)
    np.testing.assert_allclose(np.exp(beta0 - 0.2 * beta1), SETTING.recovery_rate)


def test_the_starts_favour_no_sign_of_either_slope():
    slopes = np.array(first_guesses(np.full(14, 30.0)))[:, [3, 5]]
    for mirror in ([1, -1], [-1, 1]):
        assert set(map(tuple, slopes * mirror)) == set(map(tuple, slopes))


def test_a_fall_in_deaths_starts_as_far_below_a_steady_epidemic_as_its_mirror_image_above():
    deaths = 30 + np.arange(14.0)
    rise, fall = (np.array(first_guesses(x))[:, 2].mean() for x in (deaths, deaths[::-1]))
    assert fall < rise
    assert np.exp((rise + fall) / 2) == pytest.approx(SETTING.recovery_rate)


def test_a_week_without_deaths_starts_from_a_twentieth_of_their_mean():
    assert first_guesses(np.zeros(14))[0, 0] * SETTING.death_rate[0] == pytest.approx(2)


@pytest.fixture
def problem():
    weights = np.stack(2 * [np.kron(np.eye(2), np.ones(7))])
    return joint.Problem(
        np.array([[2.0, 0], [4, 0]]), weights, np.ones((14, 2)), 0, SETTING, SCALES
    )


def test_an_epidemic_that_is_gone_keeps_a_likelihood(problem):
    deaths = jax.jit(joint.expected, static_argnums=2)(np.zeros(10), problem, 1)[0]
    assert 0 < deaths.min() < 1e-3


def test_a_small_count_has_the_log_and_the_variance_of_a_poisson_rates_posterior(
    problem, monkeypatch
):
    """Under a flat prior, the log of the rate has mean digamma(n + 1) and variance trigamma."""
    monkeypatch.setattr(joint, "expected", lambda *_: (np.full(2, 1.0), np.zeros(2)))
    counts, spreads = problem.weekly[:, 0], joint.PRIOR_MEDIANS | {"overdispersion": 0}
    errors = jax.jit(joint._errors)(np.zeros(10), problem, 1)[:2]
    np.testing.assert_allclose(errors, special.digamma(2) - special.digamma(counts + 1), atol=0.02)
    sds = jax.jit(joint._error_sd)(problem, spreads)[:2]
    np.testing.assert_allclose(sds**2, special.polygamma(1, counts + 1), rtol=0.02)


def test_48_searches_start_at_the_priors_centre_and_all_over_it_with_no_drift(problem, monkeypatch):
    """The stand-in for the search returns its starts."""
    monkeypatch.setattr(joint, "least_squares", lambda _, starts: Optimum(starts, 0, True))
    starts = np.array(joint.conditional_mode.__wrapped__(joint.PRIOR_MEDIANS, problem, 1))
    assert len(np.unique(starts, axis=0)) == len(starts) == 48
    assert not starts[0].any()
    assert not starts[:, 6:].any()
    standard = starts[:, :6] / [2, 0.7, 1, 0.5, 2, 2]
    np.testing.assert_allclose(standard.T @ standard / 48, np.eye(6), atol=0.25)
