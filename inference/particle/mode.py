"""Climb a noisy log posterior, such as a particle filter's, with Optax.

Automatic differentiation misses whatever acts through a discrete draw. The score estimator needs
values alone: for a normal e, E[e (f(x + r e) - f(x - r e))] / 2r is the gradient of f smoothed over
a radius r (Nesterov and Spokoiny 2017).
"""

from collections.abc import Callable
from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Float

from inference.errors import NumericalError
from inference.numerics.arrays import Array
from inference.numerics.keys import as_key
from inference.statespace.model import as_pytree

_PAIRS = 4  # of opposite points, in a step of the score estimator
_RADIUS = 2  # learning rates
_CLIFF = 4.0  # the fall that is charged for a point whose objective is not finite
_PROBES = 16  # keys with which the gradient is held against differences
_SURE = 5.0  # standard errors


def _by_gradient(objective: Callable, key: Array, position: Array, _: float) -> tuple[Array, Array]:
    value, gradient = jax.value_and_grad(partial(objective, key))(position)
    return gradient, jnp.isfinite(value) & jnp.isfinite(gradient).all()


def _by_score(
    objective: Callable, key: Array, position: Array, radius: float
) -> tuple[Array, Array]:
    direction_key, value_key = jax.random.split(key)
    directions = jax.random.normal(direction_key, (_PAIRS, *position.shape))
    points = position + radius * jnp.concatenate([directions, -directions])
    keys = jax.random.split(value_key, _PAIRS)  # a pair shares its key, so that noise cancels
    values = jax.lax.map(lambda each: objective(*each), (jnp.concatenate([keys, keys]), points))
    finite = jnp.isfinite(values)
    values = jnp.where(finite, values, jnp.where(finite, values, jnp.inf).min() - _CLIFF)
    rises = values[:_PAIRS] - values[_PAIRS:]
    return jnp.tensordot(rises, directions, 1) / (2 * radius * _PAIRS), finite.any()


@partial(jax.jit, static_argnames=("slope_at", "num_steps"))
def _climb(
    key: Array,
    objective: Callable,
    start: Array,
    slope_at: Callable,
    num_steps: int,
    learning_rate: float,
) -> tuple[Array, Array]:
    schedule = optax.cosine_decay_schedule(learning_rate, num_steps, alpha=0.1)
    optimiser = optax.adam(schedule, b2=0.95)

    def step(carry: tuple, key: Array) -> tuple[tuple, tuple]:
        position, state = carry
        gradient, usable = slope_at(objective, key, position, _RADIUS * learning_rate)
        updates, state = optimiser.update(jnp.where(usable, -gradient, 0), state)
        position = optax.apply_updates(position, updates)
        return (position, state), (position, usable)

    first = (start, optimiser.init(start))
    _, (positions, usable) = jax.lax.scan(step, first, jax.random.split(key, num_steps))
    return positions[num_steps // 2 :].mean(0), usable.mean()


@jax.jit
def _probe(key: Array, objective: Callable, points: Array) -> tuple[Array, Array]:
    """Return the values and gradients at the points, with axes (key, point, ...)."""

    def with_key(key: Array) -> tuple[Array, Array]:
        return jax.lax.map(jax.value_and_grad(partial(objective, key)), points)

    return jax.lax.map(with_key, jax.random.split(key, _PROBES))


def _gradient_is_blind(key: Array, objective: Callable, position: Array, radius: float) -> bool:
    """Whether the objective changes along some axis in a way that its gradient does not show."""
    for axis in np.eye(position.size).reshape(-1, *position.shape):
        points = jnp.stack([position + side * radius * axis for side in (-1, 0, 1)])
        values, gradients = jax.device_get(_probe(key, objective, points))
        alive = np.isfinite(values).all(1)
        values, slopes = values[alive], (gradients[alive] * axis).reshape(-1, 3, axis.size).sum(2)
        if len(values) < 4:
            continue
        if not np.isfinite(slopes).all():
            return True
        rises = values[:, 2] - values[:, 0]
        missed = rises - radius * slopes @ np.array([1, 4, 1]) / 3  # Simpson's rule
        rounding = 1e-9 * (1 + np.abs(values).max())
        deaf_to_noise = radius * np.ptp(slopes, axis=0).max() <= rounding < np.ptp(rises)
        error = missed.std(ddof=1) / np.sqrt(len(missed))
        if (
            deaf_to_noise
            or abs(missed.mean()) > _SURE * error + 0.1 * np.abs(rises).mean() + rounding
        ):
            return True
    return False


def maximise(
    key: Array,
    objective: Callable,
    start: Float[Array, " param"],
    num_steps: int = 200,
    learning_rate: float = 0.05,
    method: Literal["auto", "gradient", "score"] = "auto",
) -> Float[Array, " param"]:
    """Run Adam uphill on a noisy objective.

    Args:
        key: a JAX random key, or a whole number as its seed.
        objective: `(key, position) -> value`. Pass a `jax.tree_util.Partial` over the data, so that
            other data compile nothing.
        start: the first position.
        num_steps: the number of steps.
        learning_rate: about the first steps' length in each coordinate. It falls to a tenth.
        method: `gradient` differentiates the objective. `score` needs only its values, eight a
            step at about twice the learning rate from the position, and so suits a model with
            discrete states. `auto` takes the gradient unless differences contradict it.

    Returns:
        The mean position over the later half of the steps.

    Raises:
        NumericalError: if the objective or its gradient is not finite at most steps.
    """
    if method not in ("auto", "gradient", "score"):
        raise ValueError(f"The method must be auto, gradient or score, not {method!r}.")
    key, objective, start = as_key(key), as_pytree(objective), jnp.asarray(start) * 1.0
    if method == "auto":
        try:
            blind = _gradient_is_blind(key, objective, start, _RADIUS * learning_rate)
        except ValueError as error:
            if "Reverse-mode differentiation does not work" not in str(error):
                raise
            blind = True  # a rejection sampler's loop
        method = "score" if blind else "gradient"
    slope_at = _by_score if method == "score" else _by_gradient
    position, usable = _climb(key, objective, start, slope_at, num_steps, learning_rate)
    if usable < 0.5:
        raise NumericalError(
            "The objective or its gradient was not finite at most steps. "
            "Start nearer the data, or use more particles."
        )
    return position
