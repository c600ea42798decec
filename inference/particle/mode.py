"""Climb a noisy log posterior, such as a particle filter's, with Optax."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Float

from inference.errors import NumericalError
from inference.numerics.arrays import Array
from inference.statespace.model import as_pytree


@partial(jax.jit, static_argnames="num_steps")
def _climb(
    key: Array, objective: Callable, start: Array, num_steps: int, learning_rate: float
) -> tuple[Array, Array]:
    schedule = optax.cosine_decay_schedule(learning_rate, num_steps, alpha=0.1)
    optimiser = optax.adam(schedule, b2=0.95)

    def step(carry: tuple, key: Array) -> tuple[tuple, tuple]:
        position, state = carry
        value, gradient = jax.value_and_grad(partial(objective, key))(position)
        usable = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        updates, state = optimiser.update(jnp.where(usable, -gradient, 0), state)
        position = optax.apply_updates(position, updates)
        return (position, state), (position, usable)

    first = (start, optimiser.init(start))
    _, (positions, usable) = jax.lax.scan(step, first, jax.random.split(key, num_steps))
    return positions[num_steps // 2 :].mean(0), usable.mean()


def maximise(
    key: Array,
    objective: Callable,
    start: Float[Array, " param"],
    num_steps: int = 200,
    learning_rate: float = 0.05,
) -> Float[Array, " param"]:
    """Run Adam uphill on a noisy objective.

    Args:
        key: a JAX random key.
        objective: `(key, position) -> value`. Pass a `jax.tree_util.Partial` over the data, so that
            other data compile nothing.
        start: the first position.
        num_steps: the number of steps.
        learning_rate: about the first steps' length in each coordinate. It falls to a tenth.

    Returns:
        The mean position over the later half of the steps.

    Raises:
        NumericalError: if the objective or its gradient is not finite at most steps.
    """
    position, usable = _climb(key, as_pytree(objective), start, num_steps, learning_rate)
    if usable < 0.5:
        raise NumericalError(
            "The objective or its gradient was not finite at most steps. "
            "Start nearer the data, or use more particles."
        )
    return position
