"""Least squares with unit and period effects, exact on unbalanced panels."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import cho_solve
from jaxtyping import Float

from inference.numerics.arrays import Array

Grid = Float[Array, "unit period"]
Terms = Float[Array, "term unit period"]

_LEAST_SHARE = 1e-13  # of a term's sum of squares that the earlier terms must leave


class TwoWay(NamedTuple):
    """All that depends on which cells are used, and not on their values."""

    used: Grid  # each cell's weight
    share: Grid  # of its unit's mean
    inverse: Float[Array, "period period"]

    def effects(self, values: Array) -> Array:
        """Return the sum of the fitted unit and period effects, in every cell."""
        means = (values * self.share).sum(-1)
        period = ((values * self.used).sum(-2) - means @ self.used) @ self.inverse
        return (means - period @ self.share.T)[..., None] + period[..., None, :]


class Projection(NamedTuple):
    two_way: TwoWay
    terms: Terms  # less their own unit and period effects
    bread: Float[Array, "term term"]
    empty: Float[Array, " term"]
    identified: Float[Array, " term"]

    def fit(self, values: Grid) -> tuple[Array, Grid]:
        """Return the slopes, and the fitted values in every cell."""
        effects = self.two_way.effects(values)
        slopes = self.bread @ jnp.tensordot(self.terms, (values - effects) * self.two_way.used, 2)
        return slopes, effects + jnp.tensordot(slopes, self.terms, 1)


def two_way(used: Grid) -> TwoWay:
    """Units are eliminated, which leaves one equation a period. The panel must be connected."""
    totals, counts = used.sum(1, keepdims=True), used.sum(0)
    share = used / jnp.where(totals > 0, totals, 1)
    # The outer product fixes the period effects' weighted sum, which the equations leave free.
    level = jnp.outer(counts, counts) / counts.sum()
    system = jnp.diag(counts + (counts == 0)) - used.T @ share + level
    return TwoWay(used, share, cho_solve((jnp.linalg.cholesky(system), True), jnp.eye(len(system))))


def projection(used: Grid, terms: Terms) -> Projection:
    """A term that is 0 in every used cell gets a slope of 0."""
    fixed = two_way(used)
    size = (terms**2 * used).sum((1, 2))
    terms -= fixed.effects(terms)
    flat = (terms * jnp.sqrt(used)).reshape(len(terms), used.size)
    root = jnp.linalg.cholesky(flat @ flat.T + jnp.diag(size == 0))
    identified = jnp.diag(root) ** 2 > _LEAST_SHARE * size
    bread = cho_solve((root, True), jnp.eye(len(terms)))
    return Projection(fixed, terms, bread, size == 0, identified)


def observed(outcome: Grid, covariates: Terms) -> Grid:
    return 1.0 * (jnp.isfinite(outcome) & jnp.isfinite(covariates).all(0))


def filled(values: Array) -> Array:
    return jnp.where(jnp.isfinite(values), values, 0)
