"""Impute the treated cells from a low-rank model of the untreated ones.

Generalised synthetic control (Xu 2017) fixes the rank. Matrix completion (Athey, Bayati,
Doudchenko, Imbens and Khosravi 2021) penalises the nuclear norm.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.numerics.arrays import Array
from inference.panel.regression import Grid, Projection, filled, projection
from inference.panel.types import Panel

PENALTIES = np.geomspace(1, 1e-3, 10)  # as shares of the least that leaves no factor
_FOLDS, _HELD_OUT = 3, 0.2
_MAX_STEPS = 3000
_CLEARLY_BETTER = 0.99  # a richer model must lower the cross-validated error by 1%


class Imputed(NamedTuple):
    untreated: Grid
    low_rank: Grid
    slopes: Float[Array, " term"]
    converged: Array


def _shrink(matrix: Grid, keep: Callable[[Array], Array]) -> Grid:
    """Scale the singular values, largest first, by `keep` of them."""
    if matrix.shape[0] < matrix.shape[1]:
        return _shrink(matrix.T, keep).T
    squares, axes = jnp.linalg.eigh(matrix.T @ matrix)
    return matrix @ axes * keep(jnp.sqrt(jnp.maximum(squares[::-1], 1e-300)))[::-1] @ axes.T


def _complete(
    outcome: Grid, fit: Projection, start: Grid, keep: Callable, tolerance: Array
) -> Imputed:
    """Proximal gradient steps, with momentum that restarts whenever it points uphill."""

    def step(state: tuple) -> tuple:
        current, ahead, run, _, count = state
        rest = outcome - ahead
        new = _shrink(ahead + fit.two_way.used * (rest - fit.fit(rest)[1]), keep)
        run = jnp.where(jnp.vdot(ahead - new, new - current) > 0, 0, run + 1)
        change = jnp.linalg.norm(new - ahead)
        return new, new + run / (run + 3) * (new - current), run, change, count + 1

    low_rank, _, _, change, _ = jax.lax.while_loop(
        lambda state: (state[3] > tolerance) & (state[4] < _MAX_STEPS),
        step,
        (start, start, -1, jnp.inf, 0),
    )
    slopes, fitted = fit.fit(outcome - low_rank)
    return Imputed(
        fitted + low_rank, low_rank, slopes, (change <= tolerance) & jnp.all(fit.identified)
    )


def _simplest_good(errors: Array) -> Array:
    return jnp.argmax(errors * _CLEARLY_BETTER <= jnp.nanmin(errors))


def _residuals(outcome: Grid, fit: Projection) -> Grid:
    return fit.two_way.used * (outcome - fit.fit(outcome)[1])


def synthetic_control(panel: Panel, rank: Array, most: int) -> tuple[Imputed, Array]:
    """Learn factors from the never treated, and each unit's loadings from its untreated periods.

    Returns:
        The imputation, and the mean squared error of leaving out a treated unit's earlier periods.
    """
    outcome, covariates = filled(panel.outcome), filled(panel.covariates)
    control = 1 - panel.treated.max(1, keepdims=True)
    fit = projection(panel.seen * control, covariates)
    scale = 1e-8 * jnp.linalg.norm(_residuals(outcome, fit)) + 1e-13 * jnp.linalg.norm(outcome)
    learned = _complete(
        outcome, fit, 0 * outcome, lambda values: jnp.arange(len(values)) < rank, scale
    )

    explained = jnp.tensordot(learned.slopes, covariates, 1)
    periods = (control * (learned.untreated - learned.low_rank - explained)).sum(0) / control.sum()
    axes = jnp.linalg.eigh(learned.low_rank.T @ learned.low_rank).eigenvectors[:, ::-1][:, :most]
    unused = jnp.arange(most + 1) > rank
    factors = jnp.column_stack([jnp.ones(len(axes)), axes]) * ~unused

    before, rest = panel.seen * (1 - panel.treated), outcome - explained - periods
    grams = jnp.einsum("ut,tf,tg->ufg", before, factors, factors) + jnp.diag(unused + 1e-14)
    inverses = jax.lax.map(jnp.linalg.inv, grams)
    fitted = jnp.einsum("ufg,ug->uf", inverses, (before * rest) @ factors) @ factors.T
    leverage = jnp.einsum("tf,ufg,tg->ut", factors, inverses, factors)
    tested = before * (1 - control)
    error = jnp.where(tested, ((rest - fitted) / (1 - leverage)) ** 2, 0).sum() / tested.sum()
    return learned._replace(untreated=explained + periods + fitted), error


def choose_rank(panel: Panel, most: int) -> tuple[Array, Array]:
    errors = jax.lax.map(lambda rank: synthetic_control(panel, rank, most)[1], np.arange(most + 1))
    return _simplest_good(errors), errors


def _penalised(
    panel: Panel, fit: Projection, start: Grid, penalty: Array, precision: float
) -> Imputed:
    """Minimise the mean squared error over used cells, plus `penalty` times the nuclear norm."""
    outcome, cut = filled(panel.outcome), penalty * fit.two_way.used.sum() / 2
    tolerance = precision * cut + 1e-13 * jnp.linalg.norm(outcome)
    return _complete(
        outcome, fit, start, lambda values: jnp.maximum(1 - cut / values, 0), tolerance
    )


def matrix_completion(panel: Panel, penalty: Array, start: Grid, precision: float) -> Imputed:
    fit = projection(panel.seen * (1 - panel.treated), filled(panel.covariates))
    return _penalised(panel, fit, start, penalty, precision)


def choose_penalty(key: Array, panel: Panel) -> tuple[Array, Array]:
    """Hold out random untreated cells, and run down the penalties from each one's last answer."""
    used, outcome = panel.seen * (1 - panel.treated), filled(panel.outcome)
    covariates = filled(panel.covariates)
    residuals = _residuals(outcome, projection(used, covariates))
    penalties = 2 * jnp.linalg.norm(residuals, 2) / used.sum() * PENALTIES

    def fold(key: Array) -> Array:
        train = used * (jax.random.uniform(key, used.shape) > _HELD_OUT)
        test = (used - train) * train.max(1, keepdims=True) * train.max(0)
        fit = projection(train, covariates)

        def step(start: Grid, penalty: Array) -> tuple[Grid, Array]:
            found = _penalised(panel, fit, start, penalty, 1e-2)
            return found.low_rank, (test * (outcome - found.untreated) ** 2).sum() / test.sum()

        return jax.lax.scan(step, 0 * outcome, penalties)[1]

    errors = jnp.nanmean(jax.lax.map(fold, jax.random.split(key, _FOLDS)), 0)
    return penalties[_simplest_good(errors)], errors
