"""Poisson regression, stopped after each of its steps."""

from unittest import mock

import jax
import numpy as np
import pytest

from inference.panel import fixed_effects
from inference.panel.types import Panel

TREATED = np.outer([1.0, 1, 0, 0], np.arange(5) >= 3)
COUNTS = np.array([[3.0, 0, 4, 2, 1], [9, 7, 12, 5, 8], [2, 5, 0, 6, 4], [20, 14, 25, 31, 22]])
TERMS = np.c_[TREATED.ravel(), np.repeat(np.eye(4), 5, 0), np.tile(np.eye(5), (4, 1))[:, 1:]]


@jax.jit
def stopped(counts, steps):
    """The limit is traced, so that one program serves for all."""
    with mock.patch.object(fixed_effects, "_MAX_STEPS", steps):
        found = fixed_effects.poisson(Panel(counts, TREATED, counts[None][:0]))
    return found.effect, found.details["weights"].ravel(), found.details["converged"]


def log_means(counts, steps):
    return np.log([stopped(counts, step)[1] for step in range(steps)])


def test_each_step_is_newtons_and_a_fit_that_is_cut_short_says_so():
    path = log_means(COUNTS, 4)
    for steps, means in enumerate(np.exp(path[:-1])):
        move = np.linalg.solve(TERMS.T * means @ TERMS, TERMS.T @ (COUNTS.ravel() - means))
        np.testing.assert_allclose(path[steps + 1] - path[steps], TERMS @ move, atol=1e-10)
        effect, _, converged = stopped(COUNTS, steps)
        # The regression that gives the errors is one more step.
        assert effect == pytest.approx(np.linalg.lstsq(TERMS, path[steps + 1])[0][0])
        assert not converged
    assert stopped(COUNTS, 10)[2]


def test_the_counts_unit_changes_no_step():
    np.testing.assert_allclose(log_means(1e6 * COUNTS, 2), log_means(COUNTS, 2) + np.log(1e6))


def test_an_outlier_cannot_throw_the_search_off():
    """From the start, Newton's full step would change some means a thousandfold."""
    counts = COUNTS + 1e6 * np.outer([0, 0, 0, 1], [1, 0, 0, 0, 0])
    assert abs(np.diff(log_means(counts, 4), axis=0)).max() == pytest.approx(5)
    _, means, converged = stopped(counts, 100)
    assert converged
    np.testing.assert_allclose(TERMS.T @ means, TERMS.T @ counts.ravel())


def test_a_slope_that_runs_off_never_converges_and_is_infinite_beyond_25():
    """With no treated count above 0, each step lowers the effect by 1."""
    counts = COUNTS * (1 - TREATED)
    effects, _, converged = np.array([stopped(counts, x) for x in range(10, 30)], object).T
    finite = [effect for effect in effects if np.isfinite(effect)]
    np.testing.assert_allclose(np.diff(finite), -1, atol=1e-3)
    assert -25 < finite[-1] < -24
    assert not any(converged)
