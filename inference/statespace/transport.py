"""A change of variables under which parameters and path are jointly close to standard normal.

The path is rolled forward through the true nonlinear model, with each day's shocks set by the
feedback rule of `riccati`. The map is triangular, so its Jacobian is a product of diagonals and a
sampler in the new variables is exact however poor the rule: the rule affects speed alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference.numerics.arrays import Array, PyTree
from inference.statespace.model import Data, GaussianModel, Path, day_pairs, flatten, prepend


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Posterior:
    """A model, its data and a prior.

    Attributes:
        prior: maps an unconstrained position to `(params, log prior density of the position)`.
            It is a `jax.tree_util.Partial`, so that new values in it compile nothing.
        trust: the weight of each series in the linear approximation, from 0 to 1.
    """

    model: GaussianModel = field(metadata={"static": True})
    data: Data
    prior: Callable
    trust: Float[Array, " series"]


class Draw(NamedTuple):
    position: Float[Array, " param"]
    path: Path


class Reference(NamedTuple):
    """What the map expects on each day."""

    previous: Float[Array, "day state"]
    shocks: Float[Array, "day shock"]
    # Well-observed shocks narrow as their step size grows; following that removes the funnel.
    log_stretch: Float[Array, "day shock"]


class Transport(NamedTuple):
    """The coefficients of the map."""

    position: Float[Array, " param"]
    position_scale: Float[Array, "param param"]
    reference: Reference
    slopes: Reference  # its derivatives in the position, on a last axis
    gain: Float[Array, "day shock state"]
    scale: Float[Array, "day shock shock"]

    @property
    def size(self) -> int:
        return self.position.size + self.reference.shocks.size

    def expect(self, position: Array) -> Reference:
        offset = position - self.position
        linear = jax.tree.map(lambda x, slope: x + slope @ offset, self.reference, self.slopes)
        # Bounded, since a slope says little about a parameter's far tails.
        return linear._replace(log_stretch=jnp.tanh(linear.log_stretch))


def _apply(matrix: Array, vector: Array) -> Array:
    # Column by column, since XLA fuses neither a dot product nor a sum over so short an axis.
    return reduce(add, (matrix[..., i] * vector[..., i, None] for i in range(vector.shape[-1])))


def roll_out(
    posterior: Posterior, transport: Transport, position: Array, noise: Float[Array, "day shock"]
) -> tuple[Path, Array]:
    """Return the path that `noise` maps to, and the log density of (position, noise)."""
    model, data = posterior.model, posterior.data
    params, log_prior = posterior.prior(position)
    reference = transport.expect(position)
    stretch = jnp.exp(reference.log_stretch)
    open_loop = reference.shocks + stretch * _apply(transport.scale, noise)

    def step(state: PyTree, day: tuple) -> tuple[PyTree, tuple]:
        open_loop, stretch, gain, expected, inputs = day
        shocks = open_loop + stretch * _apply(gain, flatten(state) - expected)
        state = model.transition(params, state, shocks, inputs)
        return state, (state, shocks)

    initial = model.initial(params)
    days = (open_loop, stretch, transport.gain, reference.previous, data.inputs)
    _, (later, shocks) = jax.lax.scan(step, initial, days)
    states = prepend(initial, later)
    fit = jax.vmap(model.log_observation, (None, 0, 0, 0))(params, *day_pairs(states), data)
    log_density = (
        log_prior + reduce(add, fit).sum() - (shocks**2).sum() / 2 + reference.log_stretch.sum()
    )
    return Path(jax.vmap(flatten)(states), shocks), log_density


def push_forward(posterior: Posterior, transport: Transport, whitened: Array) -> tuple[Draw, Array]:
    """Map a whitened vector to a draw; also return its log density, up to a constant."""
    head, noise = jnp.split(whitened, [transport.position.size])
    position = transport.position + transport.position_scale @ head
    noise = noise.reshape(transport.reference.shocks.shape)
    path, log_density = roll_out(posterior, transport, position, noise)
    return Draw(position, path), log_density


@jax.jit
def pull_back(transport: Transport, draw: Draw) -> Array:
    """Invert `push_forward`."""
    states, shocks = draw.path
    expected = transport.expect(draw.position)
    feedback = _apply(transport.gain, states[:-1] - expected.previous)
    innovations = (shocks - expected.shocks) / jnp.exp(expected.log_stretch) - feedback
    noise = jax.scipy.linalg.solve_triangular(transport.scale, innovations[..., None])
    head = jnp.linalg.solve(transport.position_scale, draw.position - transport.position)
    return jnp.concatenate([head, noise.ravel()])
