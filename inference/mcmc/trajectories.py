"""Two exact Hamiltonian moves for a target that is nearly a standard normal.

NUTS finds its own length. It draws a point from along its trajectory, and so moves about half as
far as it went. A leap is given its length, and proposes its end.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from inference.numerics.arrays import Array, PyTree
from inference.numerics.backend import blackjax
from inference.numerics.trees import either

MAX_DEPTH = 8
_DIVERGENT = 1000.0  # an error in the energy, as in BlackJAX's NUTS
_RETRY_ABOVE = 1.5  # likewise; a smaller error is the usual scatter, and not a tight corner


class Move(NamedTuple):
    """What a move did, under ArviZ's names."""

    energy: Array
    diverging: Array
    acceptance_rate: Array
    n_steps: Array
    tree_depth: Array


def leapfrog(value_and_gradient: Callable, point: PyTree, size: Array) -> PyTree:
    """Follow a standard normal's flow exactly, with a kick from the rest of the target at each end.

    The error then comes from that rest alone (Shahbaba et al. 2014), which allows longer steps.
    """
    position, momentum, _, gradient = point
    momentum = momentum + size / 2 * (gradient + position)
    cosine, sine = jnp.cos(size), jnp.sin(size)
    position, momentum = cosine * position + sine * momentum, cosine * momentum - sine * position
    height, gradient = value_and_gradient(position)
    return type(point)(position, momentum + size / 2 * (gradient + position), height, gradient)


def no_u_turn(
    key: Array, state: PyTree, value_and_gradient: Callable, step_size: Array
) -> tuple[PyTree, Move]:
    kernel = blackjax().nuts.build_kernel(lambda *_: partial(leapfrog, value_and_gradient))
    state, info = kernel(key, state, None, step_size, jnp.ones_like(state.position), MAX_DEPTH)
    counts = info.num_integration_steps, info.num_trajectory_expansions
    return state, Move(
        info.energy, info.is_divergent, info.acceptance_rate, *map(jnp.int64, counts)
    )


def _energy(point: PyTree) -> Array:
    energy = (point.momentum**2).sum() / 2 - point.logdensity
    return jnp.where(jnp.isfinite(energy), energy, jnp.inf)


def leap(
    key: Array, state: PyTree, value_and_gradient: Callable, step_size: Array, num_steps: Array
) -> tuple[PyTree, Move]:
    """Propose the end of `num_steps`. If that fails badly, go the same way in steps half as long.

    So the step can suit the bulk of the target, and a chain still passes through tight corners. The
    second try counts only as far as the first would fail on the way back too, which keeps the move
    reversible (delayed rejection; Modi, Barnett and Carpenter 2024).
    """
    momentum_key, choice_key = jax.random.split(key)
    momentum = jax.random.normal(momentum_key, state.position.shape)
    start = blackjax().mcmc.integrators.IntegratorState(state.position, momentum, *state[1:])
    first_draw, second_draw = jax.random.uniform(choice_key, (2,))

    # The legs are the first try, the second, and the first's way back. One loop compiles once.
    def travel(journey: tuple) -> tuple:
        leg, end, errors, _ = journey
        origin = either(leg == 2, end._replace(momentum=-end.momentum), start)
        finer = jnp.where(leg == 1, 2, 1)
        reached = jax.lax.fori_loop(
            0,
            finer * num_steps,
            lambda _, point: leapfrog(value_and_gradient, point, step_size / finer),
            origin,
        )
        errors = errors.at[leg].set(_energy(reached) - _energy(origin))
        failed = (errors[0] > _RETRY_ABOVE) & (first_draw >= jnp.exp(-errors[0]))
        hopeful = second_draw < jnp.exp(-errors[1]) / -jnp.expm1(-errors[0])
        goes_on = jnp.array([failed, hopeful, False])[leg]
        return leg + 1, either(leg == 2, end, reached), errors, goes_on

    unstarted = 0, start, jnp.full(3, jnp.inf), True
    legs, end, errors, _ = jax.lax.while_loop(lambda journey: journey[-1], travel, unstarted)
    fails_back = jnp.where(errors[2] > _RETRY_ABOVE, -jnp.expm1(-errors[2]), 0)
    second_chance = jnp.exp(-errors[1]) * fails_back / -jnp.expm1(-errors[0])
    first_chance = jnp.exp(-errors[0]).clip(max=1)
    moved = jnp.where(legs == 1, first_draw < first_chance, second_draw < second_chance)
    end = either(moved, end, start)
    move = Move(
        energy=_energy(end),
        diverging=errors[:2].min() > _DIVERGENT,
        acceptance_rate=first_chance,
        n_steps=jnp.int64(num_steps * jnp.array([1, 3, 4])[legs - 1]),
        tree_depth=jnp.int64(1),
    )
    return type(state)(end.position, end.logdensity, end.logdensity_grad), move
