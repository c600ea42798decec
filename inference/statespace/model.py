"""A state-space model is a few pure functions of one particle; the engines add the batching."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from inference.arrays import Array

PyTree = Any


class Data(NamedTuple):
    """Observations, NaN where missing, and any other inputs. Every leaf has one row a day."""

    observed: Float[Array, "day series"]
    inputs: PyTree = None


class Path(NamedTuple):
    """The history of a `GaussianModel`: flattened states from day 0, and shocks from day 1."""

    states: Float[Array, "day+1 state"]
    shocks: Float[Array, "day shock"]


@dataclass(frozen=True)
class StateSpaceModel:
    """Any Markov model that can be simulated and whose observations have a density.

    Attributes:
        initial: `(params, noise) -> state` on day 0, which is not observed.
        transition: `(params, state, noise, inputs) -> state` on the next day.
        log_observation: `(params, previous, state, day) -> log density`, either a total or one
            entry a series; `day` is one row of `Data`. It must give 0 for a missing value.
        draw_noise: `(key, count) -> noise` for `count` particles. By default, a PRNG key each.
    """

    initial: Callable
    transition: Callable
    log_observation: Callable
    draw_noise: Callable = jax.random.split


@dataclass(frozen=True)
class GaussianModel:
    """A nonlinear model driven by standard normal shocks and observed with normal errors.

    This structure is what guided filtering and joint NUTS exploit. They linearise the state, so
    write it in the coordinates (logs, logits) in which the dynamics are closest to linear.

    Attributes:
        initial: `(params) -> state` on day 0.
        transition: `(params, state, shocks, inputs) -> state` on the next day.
        observe: `(params, previous, state, inputs) -> (mean, sd)` of the day's observations.
        num_shocks: the length of `shocks`.
    """

    initial: Callable
    transition: Callable
    observe: Callable
    num_shocks: int

    def log_observation(
        self, params: PyTree, previous: PyTree, state: PyTree, day: Data
    ) -> Float[Array, " series"]:
        mean, sd = self.observe(params, previous, state, day.inputs)
        missing = jnp.isnan(day.observed)
        # A NaN must not enter even the unused branch, or it would reach the gradient.
        errors = (jnp.where(missing, 0, day.observed) - mean) / sd
        return jnp.where(missing, 0, -(errors**2) / 2 - jnp.log(sd * jnp.sqrt(2 * jnp.pi)))

    def draw_noise(self, key: Array, count: int) -> Float[Array, "count shock"]:
        # Single-precision normals cost half as much, and miss only the tails beyond 5.4 SD.
        return jax.random.normal(key, (self.num_shocks, count), jnp.float32).T.astype(float)

    def as_general(self) -> StateSpaceModel:
        return StateSpaceModel(
            lambda params, _: self.initial(params),
            self.transition,
            self.log_observation,
            self.draw_noise,
        )

    def sample_observation(
        self, key: Array, params: PyTree, previous: PyTree, state: PyTree, inputs: PyTree
    ) -> Float[Array, " series"]:
        mean, sd = self.observe(params, previous, state, inputs)
        return mean + sd * jax.random.normal(key, mean.shape)

    def roll_forward(
        self, params: PyTree, state: PyTree, shocks: Float[Array, "day shock"], inputs: PyTree
    ) -> PyTree:
        """Return the path that the shocks drive, with `state` as its first row."""

        def step(state: PyTree, today: tuple) -> tuple[PyTree, PyTree]:
            state = self.transition(params, state, *today)
            return state, state

        return prepend(state, jax.lax.scan(step, state, (shocks, inputs))[1])


def prepend(first: PyTree, rest: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: jnp.concatenate([jnp.asarray(a)[None], b]), first, rest)


def day_pairs(path: PyTree) -> tuple[PyTree, PyTree]:
    """Split a path that starts on day 0 into yesterday's and today's states."""
    return jax.tree.map(lambda x: x[:-1], path), jax.tree.map(lambda x: x[1:], path)


def flatten(state: PyTree) -> Float[Array, " state"]:
    return ravel_pytree(state)[0]


def unflatten(model: GaussianModel, params: PyTree, vector: Float[Array, " state"]) -> PyTree:
    return ravel_pytree(model.initial(params))[1](jnp.asarray(vector))


def as_pytree(function: Callable) -> Callable:
    """Let a plain function be an argument of compiled code, as a callable pytree already can."""
    return jax.tree_util.Partial(function) if jax.tree_util.all_leaves([function]) else function
