"""What the panel estimators take, and what those with a formula for their error return."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from inference.numerics.arrays import Array
from inference.panel.regression import Grid, Terms, filled, observed


class Panel(NamedTuple):
    """By default cells weigh alike, and each unit is a cluster. Clusters are numbered from 0."""

    outcome: Grid
    treated: Grid
    covariates: Terms
    weights: Grid | None = None
    clusters: Int[Array, " unit"] | None = None

    @property
    def seen(self) -> Grid:
        return observed(self.outcome, self.covariates)

    @property
    def mass(self) -> Grid:
        """Each cell's weight, which is 0 where a value is missing."""
        return self.seen if self.weights is None else self.seen * filled(self.weights)

    @property
    def adoption(self) -> Int[Array, " unit"]:
        """Each unit's first treated period, or the number of periods if it has none."""
        return (jnp.cumsum(self.treated != 0, 1) == 0).sum(1)

    @property
    def num_clusters(self) -> Array:
        return (self.by_cluster(self.seen.sum(1)) > 0).sum()

    def by_cluster(self, values: Float[Array, "unit ..."]) -> Float[Array, "unit ..."]:
        """Sum over each cluster's units. Rows past the last cluster are 0."""
        if self.clusters is None:
            return values
        return jax.ops.segment_sum(values, self.clusters, len(values))

    def clustered_error(self, scores: Float[Array, "unit ..."]) -> Array:
        return jnp.linalg.norm(self.by_cluster(scores), axis=0)

    def take(self, units: Array) -> "Panel":
        return Panel(self.outcome[units], self.treated[units], self.covariates[:, units])

    def effect(self, untreated: Grid) -> Array:
        cells = self.seen * self.treated
        return (cells * filled(self.outcome - untreated)).sum() / cells.sum()


class Estimate(NamedTuple):
    """An estimator may give several kinds of error. The last is its clustered one."""

    effect: Array  # NaN if the terms are collinear
    errors: Float[Array, " kind"]
    degrees: Float[Array, " kind"]
    path: Float[Array, " since"]  # from -window to window; NaN at a baseline, or with no cell
    path_errors: Float[Array, "kind since"]
    untreated: Grid  # the outcome that is expected with no treatment
    influence: Grid  # the effect's derivative in each outcome
    details: dict[str, Array]
