"""Nonlinear least squares from several starts, and autocorrelation-robust variances."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optimistix
from jaxtyping import Float

from inference.numerics.arrays import Array
from inference.numerics.trees import either

_STEPS_A_ROUND, _MORE_ROUNDS = 50, 12


class Optimum(NamedTuple):
    position: Float[Array, " param"]
    squares: Array
    converged: Array


def least_squares(
    residuals: Callable[[Array], Array], starts: Float[Array, "start param"]
) -> Optimum:
    """Give each start one round of Levenberg-Marquardt, then carry the best on until it converges.

    A poor start can crawl for hundreds of steps, and would otherwise take most of the time.
    """
    solver: optimistix.AbstractLeastSquaresSolver = optimistix.LevenbergMarquardt(1e-7, 1e-7)

    def descend(carry: tuple) -> tuple:
        best, count = carry
        start = jnp.where(
            count < len(starts), jnp.take(starts, count, 0, mode="clip"), best.position
        )
        solution: optimistix.Solution = optimistix.least_squares(
            lambda x, _: residuals(x), solver, start, max_steps=_STEPS_A_ROUND, throw=False
        )
        squares = (residuals(solution.value) ** 2).sum()
        converged = jnp.asarray(solution.result == optimistix.RESULTS.successful)
        tied = converged & (squares <= best.squares * (1 + 1e-9))
        better = tied | (squares < best.squares * (1 - 1e-9))
        return either(better, Optimum(solution.value, squares, converged), best), count + 1

    def unfinished(carry: tuple) -> Array:
        best, count = carry
        return (count < len(starts)) | (~best.converged & (count < len(starts) + _MORE_ROUNDS))

    none = Optimum(starts[0], jnp.array(jnp.inf), jnp.array(False))
    return jax.lax.while_loop(unfinished, descend, (none, 0))[0]


def var_hac(scores: Float[Array, "time param"], order: int) -> Float[Array, "param param"]:
    """Return the scores' long-run variance, from a VAR (den Haan and Levin 1997)."""
    count, size = scores.shape
    scale = scores.std(0)
    scores = (scores - scores.mean(0)) / scale
    lagged = jnp.hstack([scores[order - lag : count - lag] for lag in range(1, order + 1)])
    slopes = jnp.linalg.lstsq(lagged, scores[order:])[0]
    shocks = scores[order:] - lagged @ slopes
    carried = shocks @ jnp.linalg.inv(jnp.eye(size) - slopes.reshape(order, size, size).sum(0))
    return (carried * scale).T @ (carried * scale) / (count - order)
