"""A change of variables under which parameters and path are jointly close to standard normal.

The path is rolled forward through the true nonlinear model, with each day's shocks set by the
feedback rule of `riccati`. The map is triangular, so its Jacobian is a product of diagonals and a
sampler in the new variables is exact however poor the rule: the rule affects speed alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import add
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.numerics.arrays import Array, PyTree
from inference.numerics.fusion import as_one_kernel
from inference.statespace.model import Data, GaussianModel, Path, day_pairs, flatten, prepend

UNCHANGED = jax.tree_util.Partial(lambda states: states)
_call = jax.jit(lambda function, argument: function(argument))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Posterior:
    """A model, its data and a prior.

    Attributes:
        prior: maps an unconstrained position to `(params, log prior density of the position)`.
            It is a `jax.tree_util.Partial`, so that new values in it compile nothing.
        trust: the weight of each series in the linear approximation, from 0 to 1.
        chart: turns flattened states, entry by entry, into the coordinates in which the feedback
            rule is linear. The best are those in which the observations are linear. It is a
            `Partial` too.
    """

    model: GaussianModel = field(metadata={"static": True})
    data: Data
    prior: Callable
    trust: Float[Array, " series"]
    chart: Callable = UNCHANGED


class Draw(NamedTuple):
    position: Float[Array, " param"]
    path: Path


class Reference(NamedTuple):
    """What the map expects on each day."""

    previous: Float[Array, "day state"]  # in the posterior's chart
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

    def centred_at(self, position: Array) -> "Transport":
        """Return the same rule for the path, with the parameters measured from `position`."""
        offset = position - self.position
        moved = jax.tree.map(lambda x, slope: x + slope @ offset, self.reference, self.slopes)
        return self._replace(position=position, reference=moved)

    def expect(self, position: Array) -> Reference:
        linear = self.centred_at(position).reference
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

    def steer(params: PyTree, initial: PyTree, days: tuple, fixed: tuple) -> tuple:
        chart, given = fixed

        # The gradient redoes each day, which is cheaper than storing its many intermediate values.
        @partial(jax.checkpoint, prevent_cse=False)
        def step(state: PyTree, day: tuple) -> tuple[PyTree, tuple]:
            (open_loop, stretch, expected), (gain, inputs) = day
            shocks = open_loop + stretch * _apply(gain, chart(flatten(state)) - expected)
            state = model.transition(params, state, shocks, inputs)
            return state, (state, shocks)

        return jax.lax.scan(step, initial, (days, given))[1]

    initial, days = model.initial(params), (open_loop, stretch, reference.previous)
    fixed = posterior.chart, (transport.gain, data.inputs)
    later, shocks = as_one_kernel(steer, params, initial, days, fixed=fixed)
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


def pull_back(posterior: Posterior, transport: Transport, draws: Draw) -> np.ndarray:
    """Invert `push_forward` for a row of draws."""
    (states, shocks), transport = draws.path, jax.device_get(transport)
    offsets = np.asarray(draws.position - transport.position)
    expected = jax.tree.map(
        lambda at, slope: at + np.tensordot(offsets, slope, (1, 2)),
        transport.reference,
        transport.slopes,
    )
    deviations = np.asarray(_call(posterior.chart, states))[:, :-1] - expected.previous
    innovations = (shocks - expected.shocks) / np.exp(np.tanh(expected.log_stretch))
    innovations = innovations.transpose(1, 2, 0) - transport.gain @ deviations.transpose(1, 2, 0)
    noise = np.linalg.solve(transport.scale, innovations).reshape(-1, len(offsets))
    return np.concatenate([np.linalg.solve(transport.position_scale, offsets.T), noise]).T
