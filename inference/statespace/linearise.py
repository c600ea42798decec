"""Fit a `Transport` to a model's derivatives, averaged over draws from near its posterior."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from inference.numerics.arrays import Array
from inference.numerics.backend import jit_of_small_kernels
from inference.numerics.devices import Threads, num_workers
from inference.numerics.trees import pick
from inference.statespace.model import Data, Path, flatten
from inference.statespace.riccati import backward_pass, flat_step
from inference.statespace.transport import Draw, Posterior, Reference, Transport

_STRETCH_EVERY = 8  # draws, of which one serves to find the stretch


def _chart(posterior: Posterior, states: Array) -> tuple[Array, Array]:
    """Return states in the chart's coordinates, and the chart's slopes there."""
    return jax.jvp(posterior.chart, (states,), (jnp.ones_like(states),))


@jax.jit
def _mean_chart(posterior: Posterior, draws: Draw) -> tuple[Array, Array]:
    return jax.tree.map(partial(jnp.mean, axis=0), _chart(posterior, draws.path.states))


@jax.jit
def _derivatives(posterior: Posterior, draw: Draw) -> tuple[Array, Array]:
    """Return each day's dynamics and Gauss-Newton cost in (shocks, previous state, position).

    The cost is in the chart's coordinates, and the dynamics in the model's.
    """

    def step(shocks: Array, previous: Array, position: Array, day: Data) -> tuple[Array, Array]:
        params, _ = posterior.prior(position)
        return flat_step(posterior.model, posterior.trust, shocks, previous, params, day)

    previous = draw.path.states[:-1]
    dynamics, (by_shocks, by_state, by_position) = jax.vmap(
        jax.jacfwd(step, (0, 1, 2)), (0, 0, None, 0)
    )(draw.path.shocks, previous, draw.position, posterior.data)
    by_chart = by_state / _chart(posterior, previous)[1][:, None]
    slopes = jnp.concatenate([by_shocks, by_chart, by_position], axis=-1)
    return jnp.concatenate(dynamics, axis=-1), slopes.mT @ slopes


def _mean_derivatives(posterior: Posterior, draws: Draw, every: int) -> tuple[Array, Array]:
    count = len(draws.position) // every

    def add(index: int, total: tuple) -> tuple:
        found = _derivatives(posterior, pick(draws, index * every))
        return jax.tree.map(lambda so_far, more: so_far + more / count, total, found)

    shapes = _derivatives.eval_shape(posterior, pick(draws, 0))
    return jax.lax.fori_loop(0, count, add, jax.tree.map(lambda x: jnp.zeros(x.shape), shapes))


@jit_of_small_kernels
def linearise(posterior: Posterior, draws: Draw, every: int) -> Transport:
    """Return the map without its stretch, from the derivatives at one in `every` of the draws."""
    position, shocks = draws.position.mean(0), draws.path.shocks.mean(0)
    states, chart_slopes = _mean_chart(posterior, draws)
    num_shocks, num_states = posterior.model.num_shocks, states.shape[1]
    dynamics, costs = _mean_derivatives(posterior, draws, every)
    # With mean slopes, since the mean of their daily ratios would compound into false growth.
    of_state = np.s_[..., num_shocks : num_shocks + num_states]
    dynamics = chart_slopes[1:, :, None] * jnp.asarray(dynamics).at[of_state].divide(
        chart_slopes[:-1, None]
    )
    feedback = backward_pass(dynamics, costs, num_shocks)

    def start(position: Array) -> Array:
        params, _ = posterior.prior(position)
        return jnp.concatenate(
            [posterior.chart(flatten(posterior.model.initial(params))), position]
        )

    def respond(carried: Array, day: tuple[Array, Array]) -> tuple[Array, Reference]:
        move, gain = day
        shocks = gain @ carried
        state = move @ jnp.concatenate([shocks, carried])
        slopes = Reference(carried[:num_states], shocks, jnp.zeros_like(shocks))
        return jnp.concatenate([state, carried[num_states:]]), slopes

    start_slope = jax.jacfwd(start)(position)
    _, slopes = jax.lax.scan(respond, start_slope, (dynamics, feedback.gain))
    prior_curvature = -jax.hessian(lambda position: posterior.prior(position)[1])(position)
    values, vectors = jnp.linalg.eigh(
        start_slope.T @ feedback.total_cost @ start_slope + prior_curvature
    )
    return Transport(
        position=position,
        # A user's prior may be flat or convex where the chains stand.
        position_scale=vectors / jnp.sqrt(jnp.maximum(jnp.abs(values), 1e-3)) @ vectors.T,
        reference=Reference(states[:-1], shocks, jnp.zeros_like(shocks)),
        slopes=slopes,
        gain=feedback.gain[..., :num_states],
        scale=feedback.scale,
    )


def add_stretch(posterior: Posterior, draws: Draw, transport: Transport) -> Transport:
    """Find how the shocks' scales follow each parameter, by nudging it and the states with it.

    Differences reuse one compiled function, where autodiff would compile a far larger one.
    """
    position, (states, shocks) = draws
    chart_slopes = np.asarray(_mean_chart(posterior, draws)[1])
    following = np.asarray(transport.slopes.previous) / chart_slopes[:-1, :, None]
    following = np.pad(following, ((0, 1), (0, 0), (0, 0)))

    def log_scale(nudge: Array) -> Array:
        nudged = Draw(position + nudge, Path(states + following @ nudge, shocks))
        return np.log(np.linalg.norm(linearise(posterior, nudged, _STRETCH_EVERY).scale, axis=-1))

    length, size = 1e-6, transport.position.size
    with Threads(num_workers()) as workers:
        base, *others = workers.map(log_scale, length * np.eye(size + 1, size, k=-1))
    changes = [other - base for other in others]
    # A nudge can push a state out of its range; that parameter then stretches nothing.
    log_stretch = np.nan_to_num(np.stack(changes, axis=-1)) / length
    slopes = transport.slopes._replace(log_stretch=log_stretch)
    return transport._replace(slopes=slopes)
