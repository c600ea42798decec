"""Count the clusters on which an estimate rests, and find critical values for when they are few.

A clustered error sees a cluster's noise only by comparing it with others in the same role. With
one control, or one adopter, there is no other, however many units the panel has.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference.numerics.arrays import Array
from inference.panel.regression import Grid
from inference.panel.types import Estimate, Panel

_PANELS, _AT_ONCE = 2000, 20


@jax.jit
def effective_clusters(panel: Panel, influence: Grid) -> Array:
    """Return one over the sum of clusters' squared shares in the variance, under equal noise."""
    variances = panel.by_cluster((influence**2).sum(1))
    return variances.sum() ** 2 / (variances**2).sum()


@partial(jax.jit, static_argnames=("estimator", "options"))
def null_statistics(
    key: Array, estimator: Callable[..., Estimate], panel: Panel, arrays: tuple, options: tuple
) -> Float[Array, "panel term"]:
    """Return the clustered |t| of the effect, then of its path, in like panels of pure noise."""

    def statistics(key: Array) -> Array:
        noise = jax.random.normal(key, panel.outcome.shape) + 0 * panel.outcome
        found = estimator(panel._replace(outcome=noise), *arrays, *options)
        errors = jnp.append(found.errors[-1], found.path_errors[-1])
        return abs(jnp.append(found.effect, found.path)) / errors

    return jax.lax.map(statistics, jax.random.split(key, _PANELS), batch_size=_AT_ONCE)
