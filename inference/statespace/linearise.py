"""Fit a `Transport` to a model's derivatives, averaged over draws from near its posterior."""

import jax
import jax.numpy as jnp

from inference.numerics.arrays import Array
from inference.statespace.model import Data, Path, flatten
from inference.statespace.riccati import backward_pass, flat_step
from inference.statespace.transport import Draw, Posterior, Reference, Transport


@jax.jit
def _derivatives(posterior: Posterior, draw: Draw) -> tuple[Array, Array]:
    """Return each day's dynamics and Gauss-Newton cost in (shocks, previous state, position)."""

    def step(shocks: Array, previous: Array, position: Array, day: Data) -> tuple[Array, Array]:
        params, _ = posterior.prior(position)
        return flat_step(posterior.model, posterior.trust, shocks, previous, params, day)

    blocks = jax.vmap(jax.jacfwd(step, (0, 1, 2)), (0, 0, None, 0))(
        draw.path.shocks, draw.path.states[:-1], draw.position, posterior.data
    )
    dynamics, slopes = (jnp.concatenate(block, axis=-1) for block in blocks)
    return dynamics, slopes.mT @ slopes


def _mean_derivatives(posterior: Posterior, draws: Draw) -> tuple[Array, Array]:
    def add(total: tuple, draw: Draw) -> tuple[tuple, None]:
        share = 1 / len(draws.position)
        return jax.tree.map(lambda a, b: a + share * b, total, _derivatives(posterior, draw)), None

    shapes = _derivatives.eval_shape(posterior, jax.tree.map(lambda x: x[0], draws))
    return jax.lax.scan(add, jax.tree.map(lambda x: jnp.zeros(x.shape), shapes), draws)[0]


@jax.jit
def linearise(posterior: Posterior, draws: Draw) -> Transport:
    """Return the map without its stretch."""
    position, (states, shocks) = jax.tree.map(lambda x: x.mean(0), draws)
    num_states = states.shape[1]
    dynamics, costs = _mean_derivatives(posterior, draws)
    feedback = backward_pass(dynamics, costs, posterior.model.num_shocks)

    def start(position: Array) -> Array:
        params, _ = posterior.prior(position)
        return jnp.concatenate([flatten(posterior.model.initial(params)), position])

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

    def log_scale(transport: Transport) -> Array:
        return jnp.log(jnp.linalg.norm(transport.scale, axis=-1))

    def nudged(nudge: Array) -> Transport:
        states = jnp.asarray(draws.path.states).at[:, :-1].add(transport.slopes.previous @ nudge)
        return linearise(posterior, Draw(draws.position + nudge, Path(states, draws.path.shocks)))

    length = 1e-6
    nudges = length * jnp.eye(transport.position.size)
    changes = [log_scale(nudged(nudge)) - log_scale(transport) for nudge in nudges]
    # A nudge can push a state out of its range; that parameter then stretches nothing.
    log_stretch = jnp.nan_to_num(jnp.stack(changes, axis=-1)) / length
    slopes = transport.slopes._replace(log_stretch=log_stretch)
    return transport._replace(slopes=slopes)
