"""One horizon of a projection on rare events, against two stages written out."""

import jax
import numpy as np
import pytest

from inference.macro.projections import project

RNG = np.random.default_rng(0)
ROWS = np.array([33, 31, 33])  # four events are under an eighth of 33 rows, but not of 31
REGIMES = np.repeat(np.eye(3), ROWS, 1)
EVENTS = np.vstack([np.pad(np.tile(np.eye(2), (4, 1)), ((0, rows - 8), (0, 0))) for rows in ROWS])
# An impulse also moves at the other's events, but by nothing on average.
SWINGS = np.concatenate([np.r_[1, 1, -1, -1, 2, 2, -2, -2, np.zeros(x - 8)] for x in ROWS])
IMPULSES = EVENTS * RNG.uniform(1, [2, 5], EVENTS.shape) + EVENTS[:, ::-1] * SWINGS[:, None] / 9
# The events are quiet in the first outcome, and turbulent in the second.
OUTCOMES = RNG.normal(size=(97, 2)) * np.where(EVENTS.any(1, keepdims=True), [0.1, 10], 1)
CORRECTION = 97 / (97 - 3 * 2)


def two_stages(member):
    """Return the slopes, White's variance, the classical one and the first impulse's F."""
    y, x, z = (columns[member == 1] for columns in (OUTCOMES, IMPULSES, EVENTS))
    weights = np.linalg.solve(z.T @ x, z.T)
    errors = y - x @ weights @ y
    classical = np.outer((weights**2).sum(1), (errors**2).sum(0) / (len(y) - 2))
    first = np.linalg.pinv(z)
    scores = first * (x[:, 0] - z @ first @ x[:, 0])
    wald = first @ x[:, 0] @ np.linalg.solve(CORRECTION * scores @ scores.T, first @ x[:, 0])
    return weights @ y, CORRECTION * weights**2 @ errors**2, classical, wald / 2


def test_errors_that_rest_on_rare_events_are_at_least_the_classical_ones():
    found = project(OUTCOMES, IMPULSES, np.zeros((97, 1)), EVENTS, REGIMES, np.zeros(1, int))
    found = jax.tree.map(lambda x: np.asarray(x)[0], found)
    slopes, white, classical, strength = map(np.array, zip(*map(two_stages, REGIMES), strict=True))
    np.testing.assert_allclose(found.coefficients, slopes)
    np.testing.assert_allclose(found.strength, strength)
    assert found.events == pytest.approx(np.full((3, 2), 4))
    assert found.rare[:, 0].tolist() == [True, False, True]
    assert found.spare.tolist() == [31, 29, 31]
    assert (classical > white)[0].tolist() == 2 * [[True, False]]
    variance = np.where(ROWS[:, None, None] == 33, np.maximum(white, classical), white)
    np.testing.assert_allclose(found.error**2, variance)
    np.testing.assert_allclose(found.contrast_error**2, variance[0] + variance[2])
