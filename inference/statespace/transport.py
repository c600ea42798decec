"""A change of variables under which parameters and path are jointly close to standard normal.

The path is rolled forward through the true nonlinear model, with each day's shocks set by the
feedback rule of `riccati`. The map is triangular, so its Jacobian is a product of diagonals and a
sampler in the new variables is exact however poor the rule: the rule affects speed alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from inference.statespace.model import (
    Data,
    GaussianModel,
    Path,
    PyTree,
    day_pairs,
    flatten,
    prepend,
)
from inference.statespace.riccati import backward_pass, flat_step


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


class Transport(NamedTuple):
    """The coefficients of the map. The slopes are derivatives with respect to the position."""

    centre: Draw
    position_scale: Float[Array, "param param"]
    state_slope: Float[Array, "day state param"]
    shock_slope: Float[Array, "day shock param"]
    gain: Float[Array, "day shock state"]
    scale: Float[Array, "day shock shock"]
    # Well-observed shocks narrow as their step size grows; following that removes the funnel.
    log_stretch_slope: Float[Array, "day shock param"]

    @property
    def size(self) -> int:
        return self.centre.position.size + self.centre.path.shocks.size

    def expect(self, position: Array) -> tuple[Array, Array, Array]:
        """Return the expected previous states, shocks and log stretch at this position."""
        offset = position - self.centre.position
        return (
            self.centre.path.states[:-1] + self.state_slope @ offset,
            self.centre.path.shocks + self.shock_slope @ offset,
            self.log_stretch_slope @ offset,
        )


def _apply(matrix: Array, vector: Array) -> Array:
    # Spelled without a dot product so that XLA fuses it.
    return (matrix * vector[..., None, :]).sum(-1)


def roll_out(
    posterior: Posterior, transport: Transport, position: Array, noise: Float[Array, "day shock"]
) -> tuple[Path, Array]:
    """Return the path that `noise` maps to, and the log density of (position, noise)."""
    model, data = posterior.model, posterior.data
    params, log_prior = posterior.prior(position)
    expected_states, expected_shocks, log_stretch = transport.expect(position)
    stretch = jnp.exp(log_stretch)
    open_loop = expected_shocks + stretch * _apply(transport.scale, noise)

    def step(state: PyTree, day: tuple) -> tuple[PyTree, tuple]:
        open_loop, stretch, gain, expected, inputs = day
        shocks = open_loop + stretch * _apply(gain, flatten(state) - expected)
        state = model.transition(params, state, shocks, inputs)
        return state, (state, shocks)

    initial = model.initial(params)
    days = (open_loop, stretch, transport.gain, expected_states, data.inputs)
    _, (later, shocks) = jax.lax.scan(step, initial, days)
    states = prepend(initial, later)
    fit = jax.vmap(model.log_observation, (None, 0, 0, 0))(params, *day_pairs(states), data)
    log_density = log_prior + fit.sum() - (shocks**2).sum() / 2 + log_stretch.sum()
    return Path(jax.vmap(flatten)(states), shocks), log_density


def push_forward(posterior: Posterior, transport: Transport, whitened: Array) -> tuple[Draw, Array]:
    """Map a whitened vector to a draw; also return its log density, up to a constant."""
    centre = transport.centre
    head, noise = jnp.split(whitened, [centre.position.size])
    position = centre.position + transport.position_scale @ head
    noise = noise.reshape(centre.path.shocks.shape)
    path, log_density = roll_out(posterior, transport, position, noise)
    return Draw(position, path), log_density


@jax.jit
def pull_back(transport: Transport, draws: Draw) -> Float[Array, "draw size"]:
    """Invert `push_forward` for a batch of draws."""
    unscale = jnp.linalg.inv(transport.scale)

    def invert(position: Array, path: Path) -> Array:
        expected_states, expected_shocks, log_stretch = transport.expect(position)
        feedback = _apply(transport.gain, path.states[:-1] - expected_states)
        noise = _apply(unscale, (path.shocks - expected_shocks) / jnp.exp(log_stretch) - feedback)
        head = jnp.linalg.solve(transport.position_scale, position - transport.centre.position)
        return jnp.concatenate([head, noise.ravel()])

    return jax.vmap(invert)(*draws)


def _mean_derivatives(posterior: Posterior, draws: Draw) -> tuple[Array, Array]:
    """Average each day's dynamics and Gauss-Newton cost in (shocks, state, position)."""

    def step(shocks: Array, state: Array, position: Array, day: Data) -> tuple[Array, Array]:
        params, _ = posterior.prior(position)
        return flat_step(posterior.model, posterior.trust, shocks, state, params, day)

    def of_draw(draw: Draw) -> tuple[Array, Array]:
        blocks = jax.vmap(jax.jacfwd(step, (0, 1, 2)), (0, 0, None, 0))(
            draw.path.shocks, draw.path.states[:-1], draw.position, posterior.data
        )
        dynamics, slopes = (jnp.concatenate(block, axis=-1) for block in blocks)
        return dynamics, slopes.mT @ slopes

    def add(total: tuple, draw: Draw) -> tuple[tuple, None]:
        return jax.tree.map(lambda a, b: a + b / len(draws.position), total, of_draw(draw)), None

    shapes = jax.eval_shape(of_draw, jax.tree.map(lambda x: x[0], draws))
    return jax.lax.scan(add, jax.tree.map(jnp.zeros_like, shapes), draws)[0]


@jax.jit
def _linearise(posterior: Posterior, draws: Draw) -> Transport:
    centre = jax.tree.map(lambda x: x.mean(0), draws)
    num_states = centre.path.states.shape[1]
    dynamics, costs = _mean_derivatives(posterior, draws)
    feedback = backward_pass(dynamics, costs, posterior.model.num_shocks)

    def start(position: Array) -> Array:
        params, _ = posterior.prior(position)
        return jnp.concatenate([flatten(posterior.model.initial(params)), position])

    def respond(carried: Array, day: tuple[Array, Array]) -> tuple[Array, tuple]:
        move, gain = day
        shocks = gain @ carried
        state = move @ jnp.concatenate([shocks, carried])
        return carried.at[:num_states].set(state), (carried[:num_states], shocks)

    start_slope = jax.jacfwd(start)(centre.position)
    _, (state_slope, shock_slope) = jax.lax.scan(respond, start_slope, (dynamics, feedback.gain))
    prior_curvature = -jax.hessian(lambda position: posterior.prior(position)[1])(centre.position)
    precision = start_slope.T @ feedback.total_cost @ start_slope + prior_curvature
    values, vectors = jnp.linalg.eigh(precision)
    return Transport(
        centre=centre,
        # A user's prior may be flat or convex where the chains stand.
        position_scale=vectors / jnp.sqrt(jnp.maximum(jnp.abs(values), 1e-3)) @ vectors.T,
        state_slope=state_slope,
        shock_slope=shock_slope,
        gain=feedback.gain[..., :num_states],
        scale=feedback.scale,
        log_stretch_slope=jnp.zeros_like(shock_slope),
    )


def fit_transport(posterior: Posterior, draws: Draw, stretch: bool = True) -> Transport:
    """Fit the map to the model's derivatives, averaged over `draws`.

    The stretch comes from nudging each parameter in turn, with the states following it; that
    reuses one compiled function, where autodiff would compile a far larger one.
    """
    transport = _linearise(posterior, draws)
    if not stretch:
        return transport

    def log_scale(nudge: Array) -> Array:
        states = jnp.asarray(draws.path.states).at[:, :-1].add(transport.state_slope @ nudge)
        nudged = Draw(draws.position + nudge, Path(states, draws.path.shocks))
        return jnp.log(jnp.linalg.norm(_linearise(posterior, nudged).scale, axis=-1))

    length = 1e-3
    nudges = length * jnp.eye(draws.position.shape[1])
    base = jnp.log(jnp.linalg.norm(transport.scale, axis=-1))
    slopes = [(log_scale(nudge) - base) / length for nudge in nudges]
    return transport._replace(log_stretch_slope=jnp.stack(slopes, axis=-1))
