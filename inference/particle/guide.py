"""A proposal that looks ahead: the Riccati solution of the model linearised around a path.

The filter's estimate is unbiased for any guide, but a guide built around the wrong path can hide a
large error behind a small variance. Check a new model's guide against a large bootstrap filter.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference.arrays import Array
from inference.statespace.model import Data, GaussianModel, Path, PyTree
from inference.statespace.riccati import Feedback, backward_pass, flat_step

Guide = Feedback
"""Each day's rule for the shocks and value of the days ahead, both in (state, 1)."""


@partial(jax.jit, static_argnames="model")
def build_guide(
    model: GaussianModel,
    params: PyTree,
    data: Data,
    reference: Path,
    trust: Float[Array, " series"] | float = 1.0,
    discount: float = 0.95,
) -> Guide:
    """Linearise the model around `reference`, which need not obey its equations.

    Args:
        trust: the weight of each series in the guide. Lower it for one that is far from linear.
        discount: the weight of tomorrow's data relative to today's. At 0 the guide uses today's
            alone, which suits filtered states; at 1 it is exact for a linear model.
    """

    def linearise(shocks: Array, state: Array, day: Data) -> list[Array]:
        def step(joint: Array) -> tuple[Array, Array]:
            return flat_step(model, trust, joint[: len(shocks)], joint[len(shocks) :], params, day)

        joint = jnp.concatenate([shocks, state])
        values, slopes = step(joint), jax.jacfwd(step)(joint)
        return [jnp.c_[b, a - b @ joint] for a, b in zip(values, slopes, strict=True)]

    dynamics, slopes = jax.vmap(linearise)(reference.shocks, reference.states[:-1], data)
    return backward_pass(dynamics, slopes.mT @ slopes, model.num_shocks, discount)


def steer(gain: Array, scale: Array, state: Array, noise: Array) -> tuple[Array, Array]:
    """Turn standard normal noise into guided shocks; also return log(prior / proposal)."""
    shocks = gain[:, :-1] @ state + gain[:, -1] + scale @ noise
    return shocks, (noise**2 - shocks**2).sum() / 2 + jnp.log(jnp.diag(scale)).sum()


def look_ahead(cost_to_go: Array, state: Array) -> Array:
    """Return the guide's log likelihood of the days ahead, up to a constant."""
    linear = cost_to_go[:-1, :-1] @ state + 2 * cost_to_go[-1, :-1]
    return -((state * linear).sum() + cost_to_go[-1, -1]) / 2
