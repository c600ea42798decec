"""The low-rank solver against the textbook's steps, and what is done with its answers."""

from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from inference.panel import low_rank, resampling
from inference.panel.types import Panel

RNG, KEY = np.random.default_rng(0), jax.random.key(0)
TREATED = 1.0 * (np.arange(6) >= np.c_[[2, 4, 4, *5 * [9]]])
Y = RNG.normal(size=(8, 1)) * RNG.normal(0, 3, 6) + RNG.normal(size=(8, 6))
USED, PENALTY = TREATED == 0, 0.02
DUMMIES = np.c_[np.repeat(np.eye(8), 6, 0), np.tile(np.eye(6), (8, 1))]


def panel_of(outcome):
    return Panel(outcome, TREATED, outcome[None][:0])


@jax.jit
def completed(outcome, penalty, steps, precision):
    """The limit is traced, so that one program serves for all."""
    with mock.patch.object(low_rank, "_MAX_STEPS", steps):
        return low_rank.matrix_completion(panel_of(outcome), penalty, 0 * outcome, precision)


def fista(steps):
    """Beck and Teboulle's steps, with O'Donoghue and Candès's restart. Yield each and its size."""
    dummies = DUMMIES[USED.ravel()]
    residual_maker = np.eye(USED.sum()) - dummies @ np.linalg.pinv(dummies)
    length, x, y, k = USED.sum() / 2, 0 * Y, 0 * Y, 1  # one over the loss's curvature
    for _ in range(steps):
        slope = 0 * Y
        slope[USED] = -2 * residual_maker @ (Y - y)[USED] / USED.sum()
        left, values, right = np.linalg.svd(y - length * slope, full_matrices=False)
        last, x = x, left * (values - length * PENALTY).clip(min=0) @ right
        k = 1 if np.vdot(y - x, x - last) > 0 else k
        yield x, np.linalg.norm(x - y) / (length * PENALTY)
        y, k = x + (k - 1) / (k + 2) * (x - last), k + 1


def test_matrix_completion_takes_the_textbooks_steps_and_says_if_it_was_cut_short():
    for steps, (theirs, _) in enumerate(fista(40), 1):
        found = completed(Y, PENALTY, steps, 0.0)
        np.testing.assert_allclose(found.low_rank, theirs, atol=1e-9)
        assert not found.converged


def test_matrix_completion_stops_at_the_first_step_that_is_small_beside_the_penalty():
    found = completed(Y, PENALTY, 999, 0.01)
    theirs = next(point for point, size in fista(999) if size < 0.01)
    effects = DUMMIES @ np.linalg.lstsq(DUMMIES[USED.ravel()], (Y - theirs)[USED])[0]
    np.testing.assert_allclose(found.untreated, theirs + effects.reshape(8, 6), atol=1e-9)
    assert found.converged


def test_a_panel_with_nothing_but_unit_and_period_effects_converges():
    outcome = np.add.outer(Y[:, 0], Y[0])
    found = completed(outcome, 1e-30, 999, 0.01)
    np.testing.assert_allclose(found.untreated, outcome)
    assert found.converged


@pytest.mark.parametrize("matrix", [Y, Y.T])
def test_only_the_shorter_side_is_factored(matrix):
    def keep(values):
        assert values.shape == (6,)
        return values

    assert jax.eval_shape(lambda x: low_rank._shrink(x, keep), matrix).shape == matrix.shape


def test_every_rank_up_to_the_most_is_tried(monkeypatch):
    monkeypatch.setattr(low_rank, "synthetic_control", lambda _, rank, most: (None, 9.0 - rank))
    rank, errors = jax.jit(lambda: low_rank.choose_rank(None, 3))()
    assert (rank, errors.tolist()) == (3, [9, 8, 7, 6])


def test_each_of_three_folds_starts_from_no_factor_and_then_from_its_last_answer(monkeypatch):
    starts = []

    def solved(panel, fit, start, penalty, precision):
        jax.debug.callback(lambda x: starts.append(x.item()), start[0, 0], ordered=True)
        return low_rank.Imputed(start, start + 1, None, True)

    monkeypatch.setattr(low_rank, "_penalised", solved)
    monkeypatch.setattr(low_rank, "projection", lambda *_: None)
    monkeypatch.setattr(low_rank, "_residuals", lambda outcome, _: outcome)
    jax.block_until_ready(jax.jit(low_rank.choose_penalty)(KEY, panel_of(Y)))
    assert starts == 3 * [*range(10)]


@pytest.mark.parametrize(("estimator", "effect"), [("gsynth", 0), ("matrix-completion", 1 / 5)])
def test_a_resample_loses_the_periods_with_nothing_to_learn_from(estimator, effect, monkeypatch):
    """In period 3 only later adopters are untreated, and in period 5 nobody is."""
    outcome = np.where(TREATED, [0, 0, 0, 1, 0, 7], 0.0)
    outcome[3:, [3, 5]] = np.nan
    nothing = low_rank.Imputed(0 * Y, jnp.zeros_like(Y), np.zeros(0), True)
    stand_in = mock.Mock()
    stand_in.choose_rank.return_value = stand_in.choose_penalty.return_value = 0, 0
    stand_in.synthetic_control.return_value = nothing, None
    stand_in.matrix_completion.return_value = nothing
    monkeypatch.setattr(resampling, "low_rank", stand_in)
    monkeypatch.setattr(resampling, "_resample", lambda *x: (x[2], np.arange(8)))
    plan = resampling.Plan(estimator, 3, 0, "bootstrap", 4)
    found = jax.jit(lambda x: resampling.estimate.__wrapped__(KEY, x, plan))(panel_of(outcome))
    assert found.effect == pytest.approx((1 + 3 * 7) / 8)
    np.testing.assert_allclose(found.resampled, 4 * [effect])
    assert found.degrees == 3 - 1
