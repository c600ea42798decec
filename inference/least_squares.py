"""Nonlinear least squares from several starts, and autocorrelation-robust variances."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optimistix
from jaxtyping import Float

from inference.arrays import Array


class Optimum(NamedTuple):
    position: Float[Array, " param"]
    squares: Array
    converged: Array


def least_squares(
    residuals: Callable[[Array], Array], starts: Float[Array, "start param"], max_steps: int = 400
) -> Optimum:
    """Run Levenberg-Marquardt from every start at once, and keep the lowest sum of squares."""
    solver: optimistix.AbstractLeastSquaresSolver = optimistix.LevenbergMarquardt(1e-7, 1e-7)

    def descend(start: Array) -> Optimum:
        solution: optimistix.Solution = optimistix.least_squares(
            lambda x, _: residuals(x), solver, start, max_steps=max_steps, throw=False
        )
        squares = (residuals(solution.value) ** 2).sum()
        return Optimum(
            solution.value,
            jnp.where(jnp.isnan(squares), jnp.inf, squares),
            jnp.asarray(solution.result == optimistix.RESULTS.successful),
        )

    found = jax.vmap(descend)(starts)
    lowest = found.squares.min()
    best = found.squares.argmin()
    confirmed = jnp.any(found.converged & (found.squares <= lowest * (1 + 1e-6) + 1e-12))
    return Optimum(found.position[best], lowest, confirmed)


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
