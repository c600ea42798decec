"""A proposal that looks ahead: the Riccati solution of the model linearised around a path.

The filter's estimate is unbiased for any guide, but a guide built around the wrong path can hide a
large error behind a small variance. Check a new model's guide against a large bootstrap filter.
"""

from collections.abc import Iterable
from functools import partial, reduce
from operator import add
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference.numerics.arrays import Array, PyTree
from inference.particle.arguments import takes_seeds_and_tables
from inference.statespace.model import Data, GaussianModel, Path, day_pairs
from inference.statespace.riccati import backward_pass, flat_step


class Guide(NamedTuple):
    """Each day's rule for the shocks and value of the days ahead, both in (deviation, 1).

    Deviations from the reference path, unlike states, keep their digits in single precision.
    """

    before: Float[Array, "day state"]
    after: Float[Array, "day state"]
    gain: Float[Array, "day shock state+1"]
    scale: Float[Array, "day shock shock"]
    cost_to_go: Float[Array, "day state+1 state+1"]


@takes_seeds_and_tables
@partial(jax.jit, static_argnames="model")
def build_guide(
    model: GaussianModel,
    params: PyTree,
    data: Data,
    reference: Path,
    trust: Float[Array, " series"] | float = 1.0,
    discount: float = 0.95,
) -> Guide:
    """Linearise the model around a path, to steer the filter toward later data.

    Args:
        model: a `GaussianModel`.
        params: any pytree, which is handed to the model's functions.
        data: the observations and inputs, a row a day.
        reference: the path, which need not obey the model's equations.
        trust: the weight of each series in the guide. Lower it for one that is far from linear.
        discount: the weight of tomorrow's data relative to today's. At 0 the guide uses today's
            alone, which suits filtered states; at 1 it is exact for a linear model.

    Returns:
        The `guide` that `particle_filter` and `particle_smoother` take.
    """

    def linearise(shocks: Array, before: Array, after: Array, day: Data) -> list[Array]:
        def step(joint: Array) -> tuple[Array, Array]:
            shocks, deviation = jnp.split(joint, [model.num_shocks])
            state, terms = flat_step(model, trust, shocks, before + deviation, params, day)
            return state - after, terms

        joint = jnp.concatenate([shocks, jnp.zeros_like(before)])
        values, slopes = step(joint), jax.jacfwd(step)(joint)
        return [jnp.c_[b, a - b @ joint] for a, b in zip(values, slopes, strict=True)]

    before, after = day_pairs(reference.states)
    dynamics, slopes = jax.vmap(linearise)(reference.shocks, before, after, data)
    rule = backward_pass(dynamics, slopes.mT @ slopes, model.num_shocks, discount)
    return Guide(before, after, rule.gain, rule.scale, rule.cost_to_go)


def steer(
    rule: Guide, states: PyTree, noise: Float[Array, "particle shock"]
) -> tuple[Float[Array, "particle shock"], Float[Array, " particle"]]:
    """Turn standard normal noise into guided shocks; also return log(prior / proposal)."""
    deviations, normals = _deviations(states, rule.before), list(noise.T)
    shocks = [
        _dot(gain, [*deviations, 1]) + _dot(scale[i:], normals[i:])  # the scale is triangular
        for i, (gain, scale) in enumerate(zip(rule.gain, rule.scale, strict=True))
    ]
    log_ratio = (_dot(normals, normals) - _dot(shocks, shocks)) / 2
    return jnp.stack(shocks, axis=1), log_ratio + jnp.log(jnp.diag(rule.scale)).sum()


def look_ahead(rule: Guide, states: PyTree) -> Float[Array, " particle"]:
    """Return the guide's log likelihood of the days ahead, up to a constant."""
    point = [*_deviations(states, rule.after), 1]
    upper = jnp.triu(rule.cost_to_go) - jnp.diag(jnp.diag(rule.cost_to_go)) / 2
    return -_dot(point, [_dot(row[i:], point[i:]) for i, row in enumerate(upper)])


def _deviations(states: PyTree, reference: Array) -> list[Float[Array, " particle"]]:
    rows = [row for leaf in jax.tree.leaves(states) for row in leaf.reshape(len(leaf), -1).T]
    return [row - value for row, value in zip(rows, reference, strict=True)]


def _dot(left: Iterable, right: Iterable) -> Array:
    # Term by term, so that XLA vectorises over the particles and not over the few coordinates.
    return reduce(add, (a * b for a, b in zip(left, right, strict=True)))
