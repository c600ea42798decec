"""What a VAR implies: responses, and the decompositions of its variance and its history."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.macro.conjugate import ReducedForm
from inference.macro.design import Design
from inference.macro.small import solve, solve_upper
from inference.numerics.arrays import Array


def propagate(
    coefficients: Float[Array, "regressor variable"],
    lags: int,
    impulses: Float[Array, "time variable shock"],
) -> Float[Array, "time variable shock"]:
    """Return the paths, from rest, that a sequence of impulses drives."""
    _, size, num_shocks = impulses.shape
    dynamics = coefficients[: lags * size].T

    def step(past: Array, impulse: Array) -> tuple[Array, Array]:
        today = dynamics @ past + impulse
        return jnp.concatenate([today, past[:-size]]), today

    rest: Array = jnp.zeros((lags * size, num_shocks))
    return jax.lax.scan(step, rest, impulses)[1]


def responses(
    coefficients: Array, lags: int, impact: Float[Array, "variable shock"], horizon: int
) -> Float[Array, "horizon+1 variable shock"]:
    if horizon == 0:  # so that the compiler can skip drawing the coefficients
        return impact[None]
    return propagate(coefficients, lags, jnp.zeros((horizon + 1, *impact.shape)).at[0].set(impact))


def long_run(coefficients: Array, lags: int, impact: Array) -> Float[Array, "variable shock"]:
    """Return the sum of the responses over all horizons, which exists if the VAR is stable."""
    size = len(impact)
    persistence = coefficients[: lags * size].reshape(lags, size, size).sum(0).T
    return solve(jnp.eye(size) - persistence, impact)


def largest_root(coefficients: np.ndarray, lags: int) -> float:
    """Return the companion matrix's spectral radius, which is below 1 in a stable VAR."""
    size = coefficients.shape[1]
    companion = np.eye(lags * size, k=-size)
    companion[:size] = coefficients[: lags * size].T
    return np.abs(np.linalg.eigvals(companion)).max()


def variance_shares(
    plain: Float[Array, "horizon variable variable"], rotation: Float[Array, "variable shock"]
) -> Float[Array, "horizon variable shock"]:
    """Return each shock's share of the forecast error variance, from the Cholesky responses."""
    return ((plain @ rotation) ** 2).cumsum(0) / (plain**2).sum(-1, keepdims=True).cumsum(0)


def shocks_of(
    form: ReducedForm, rotation: Float[Array, "variable shock"], design: Design
) -> Float[Array, "time shock"]:
    errors = design.outcomes - design.regressors @ form.coefficients
    return errors @ solve_upper(form.root.T, rotation)


def history(
    form: ReducedForm, lags: int, rotation: Float[Array, "variable shock"], design: Design
) -> tuple[Float[Array, "time shock"], Float[Array, "time variable shock+1"]]:
    """Return the shocks and what each added to the data; the last entry is all other shocks."""
    errors = design.outcomes - design.regressors @ form.coefficients
    shocks = shocks_of(form, rotation, design)
    impulses = form.root @ rotation * shocks[:, None]
    others = errors - impulses.sum(-1)
    return shocks, propagate(form.coefficients, lags, jnp.dstack([impulses, others]))
