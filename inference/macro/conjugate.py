"""Exact draws of the reduced form y' = x'B + u', with Var(u) = root @ root'.

A normal-inverse-Wishart law for (B, Var(u)), with a uniform rotation, is the
normal-generalised-normal law for the structural form (Arias, Rubio-Ramírez and Waggoner 2018).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import ArrayLike, Float

from inference.macro.design import Design
from inference.macro.small import solve_upper
from inference.numerics.arrays import Array


class ReducedForm(NamedTuple):
    coefficients: Float[Array, "regressor variable"]
    root: Float[Array, "variable variable"]  # lower triangular


class Prior(NamedTuple):
    """Var(u) ~ IW(degrees, diag(error_scale²)); B ~ N(mean, Var(u) ⊗ diag(tightness · spread)²).

    `spread` covers the first regressors. The prior on any later ones is flat.
    """

    mean: Float[Array, "regressor variable"]
    spread: Float[Array, " shrunk"]
    tightness: ArrayLike
    error_scale: Float[Array, " variable"]
    degrees: ArrayLike


def flat_prior(design: Design) -> Prior:
    """Return the prior that is flat on the structural coefficients."""
    size = design.outcomes.shape[1]
    # With an infinite tightness, the spread only puts the regressors on one scale.
    spread = 1 / np.linalg.norm(design.regressors, axis=0)
    return Prior(np.zeros((len(spread), size)), spread, np.inf, np.zeros(size), float(size))


def minnesota_prior(
    design: Design, lags: int, tightness: float, decay: float, own_lag: Float[Array, " variable"]
) -> Prior:
    """Shrink toward independent AR(1)s, more so at long lags, on each variable's own scale."""
    outcomes, regressors = design
    size = outcomes.shape[1]
    exogenous = regressors[:, size * lags :]

    def own_error(variable: int) -> float:
        own = np.hstack([regressors[:, variable : size * lags : size], exogenous])
        errors = outcomes[:, variable] - own @ np.linalg.lstsq(own, outcomes[:, variable])[0]
        return np.sqrt(errors @ errors / (len(own) - own.shape[1]))

    scale = np.array([own_error(variable) for variable in range(size)])
    spread = 1 / np.outer(np.arange(1.0, lags + 1) ** decay, scale).ravel()
    return Prior(np.eye(regressors.shape[1], size) * own_lag, spread, tightness, scale, size + 2.0)


class Rotated(NamedTuple):
    """The data in axes along which both the prior and the likelihood of B are diagonal."""

    axes: Float[Array, "regressor axis"]
    strengths: Float[Array, " axis"]
    projected: Float[Array, "axis variable"]
    unexplained: Float[Array, "variable variable"]
    num_rows: int


def rotate(design: Design, prior: Prior) -> Rotated:
    """Factor the regressors by QR and then SVD; forming X'X would square their condition number."""
    size, flat = len(prior.mean), len(prior.mean) - len(prior.spread)
    shrunk, others = jnp.split(design.regressors, [len(prior.spread)], axis=1)
    centred = design.outcomes - design.regressors @ prior.mean
    stacked = jnp.hstack([others, shrunk * prior.spread, centred])
    # Zero rows change nothing, and keep the factor square when there are few observations.
    triangle = jnp.linalg.qr(jnp.pad(stacked, ((0, stacked.shape[1]), (0, 0))), mode="r")
    top, middle, rest = triangle[:flat], triangle[flat:size], triangle[size:, size:]
    left, strengths, right = jnp.linalg.svd(middle[:, flat:size])
    offsets = solve_triangular(
        top[:, :flat], jnp.hstack([-top[:, flat:size] @ right.T, jnp.eye(flat)])
    )
    return Rotated(
        jnp.vstack([jnp.pad(prior.spread[:, None] * right.T, ((0, 0), (0, flat))), offsets]),
        jnp.append(strengths, jnp.ones(flat)),
        jnp.vstack([left.T @ middle[:, size:], top[:, size:]]),
        rest.T @ rest,
        len(centred),
    )


class Conjugate(NamedTuple):
    """Var(u) ~ IW(degrees, scale @ scale'), and B = mean + spread @ normal @ root'."""

    mean: Float[Array, "regressor variable"]
    spread: Float[Array, "regressor regressor"]
    scale: Float[Array, "variable variable"]
    degrees: ArrayLike

    def draw_factor(self, key: Array) -> Array:
        """Draw Bartlett's factor, upper triangular so that the root comes out lower triangular."""
        chi_key, off_key, _ = jax.random.split(key, 3)
        size = len(self.scale)
        squares = jax.random.chisquare(chi_key, self.degrees - jnp.arange(size)[::-1])
        above = np.triu_indices(size, 1)
        return jnp.diag(jnp.sqrt(squares)).at[above].set(jax.random.normal(off_key, above[0].shape))

    def draw_root(self, key: Array) -> Array:
        return solve_upper(self.draw_factor(key), self.scale.T).T

    def draw_coefficients(self, key: Array, root: Array) -> Array:
        noise = jax.random.normal(jax.random.split(key, 3)[2], self.mean.shape)
        return self.mean + self.spread @ noise @ root.T


def update(prior: Prior, data: Rotated) -> Conjugate:
    """Return the posterior under normal errors."""
    shrinkage = (jnp.arange(len(prior.mean)) < len(prior.spread)) / jnp.square(prior.tightness)
    precision = data.strengths**2 + shrinkage
    mean = prior.mean + data.axes * (data.strengths / precision) @ data.projected
    forgone = data.projected.T * (shrinkage / precision) @ data.projected
    scatter = jnp.diag(prior.error_scale**2) + data.unexplained + forgone
    spread = data.axes / jnp.sqrt(precision)
    return Conjugate(mean, spread, jnp.linalg.cholesky(scatter), prior.degrees + data.num_rows)


@jax.jit
def conjugate_posterior(design: Design, prior: Prior) -> Conjugate:
    return update(prior, rotate(design, prior))
