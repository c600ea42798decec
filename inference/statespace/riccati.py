"""The backward Riccati pass: given all later data, what is today's shock, as a linear rule?

Write u = (shocks, carried), in deviations from a reference path, where `carried` is the state
followed by anything that stays constant (parameters, or a 1 for the intercept). If a day costs
u'Cu / 2 and moves `carried` to Fu, then minus the log likelihood of the days to come is quadratic
in `carried`, and the shocks given `carried` are normal. Together these conditionals are the block
Cholesky factor of the Gauss-Newton Hessian, at a cost linear in the number of days.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike, Float

from inference.numerics.arrays import Array, PyTree
from inference.statespace.model import Data, GaussianModel, flatten, unflatten


class Feedback(NamedTuple):
    """shocks = gain @ carried + scale @ standard normal, with `scale` upper triangular."""

    gain: Float[Array, "day shock carried"]
    scale: Float[Array, "day shock shock"]
    cost_to_go: Float[Array, "day carried carried"]  # of the days after this one
    total_cost: Float[Array, "carried carried"]  # of all days, as seen from day 0


def flat_step(
    model: GaussianModel,
    trust: ArrayLike,
    shocks: Array,
    previous: Array,
    params: PyTree,
    day: Data,
) -> tuple[Array, Array]:
    """Return the next state as a vector, and the terms whose squares make up the day's cost.

    `trust` weights each series' error; 0 leaves a series out of the approximation. So does a value
    that is missing or impossible, which would otherwise spoil the rule for every earlier day.
    """
    before = unflatten(model, params, previous)
    state = model.transition(params, before, shocks, day.inputs)
    means, sds = model.moments(params, before, state, day.inputs)
    errors = trust * (means - jnp.nan_to_num(day.observed)) / sds
    usable = jnp.isfinite(errors) & ~jnp.isnan(day.observed)
    return flatten(state), jnp.concatenate([shocks, jnp.where(usable, errors, 0)])


def backward_pass(
    dynamics: Float[Array, "day state joint"],
    costs: Float[Array, "day joint joint"],
    num_shocks: int,
    discount: float = 1.0,
) -> Feedback:
    """Solve the linear-quadratic problem, weighting data `k` days ahead by `discount ** k`."""
    _, num_states, size = dynamics.shape
    constants = jnp.eye(size)[num_shocks + num_states :]

    def step(cost_to_go: Array, day: tuple[Array, Array]) -> tuple[Array, tuple]:
        cost_to_go = discount * cost_to_go
        move = jnp.concatenate([day[0], constants])
        joint = day[1] + move.T @ cost_to_go @ move
        root = jnp.linalg.cholesky(joint[:num_shocks, :num_shocks])
        scale = jax.scipy.linalg.solve_triangular(root, jnp.eye(num_shocks), lower=True).T
        coupling = scale.T @ joint[:num_shocks, num_shocks:]
        remaining = joint[num_shocks:, num_shocks:] - coupling.T @ coupling
        return (remaining + remaining.T) / 2, (-scale @ coupling, scale, cost_to_go)

    last: Array = jnp.zeros((size - num_shocks, size - num_shocks))
    total_cost, (gain, scale, cost_to_go) = jax.lax.scan(
        step, last, (dynamics, costs), reverse=True
    )
    return Feedback(gain, scale, cost_to_go, total_cost)
