"""A state-space model is a few pure functions of one particle; the engines add the batching."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from inference.numerics.arrays import Array, PyTree
from inference.numerics.normals import normals


class Data(NamedTuple):
    """What a filter is given. Every leaf has one row a day, from day 1.

    Attributes:
        observed: the observations, NaN where missing.
        inputs: any other pytree, whose row is handed to the model's functions.
    """

    observed: Float[Array, "day series"]
    inputs: PyTree = None


class Path(NamedTuple):
    """The history of a `GaussianModel`.

    Attributes:
        states: a flattened state a day, from day 0.
        shocks: the standard normal shocks, from day 1.
    """

    states: Float[Array, "day+1 state"]
    shocks: Float[Array, "day shock"]


@dataclass(frozen=True)
class StateSpaceModel:
    """Any Markov model that can be simulated and whose observations have a density.

    Attributes:
        initial: `(params, noise) -> state` on day 0, which is not observed.
        transition: `(params, state, noise, inputs) -> state` on the next day.
        log_observation: `(params, previous, state, day) -> log density`, either a total or one
            entry a series; `day` is one row of `Data`. The filter skips a day that is all NaN, and
            the entry of a series that is. Only a total over several series must itself leave out
            those that are missing.
        draw_noise: `(key, count) -> noise` for `count` particles. By default, a PRNG key each.
    """

    initial: Callable
    transition: Callable
    log_observation: Callable
    draw_noise: Callable = jax.random.split


def skip_missing(model: StateSpaceModel) -> StateSpaceModel:
    """Return the model in which a missing value has a log density of 0."""

    def log_observation(params: PyTree, previous: PyTree, state: PyTree, day: Data) -> list[Array]:
        missing = jnp.isnan(day.observed).ravel()
        blank = missing.all() & (missing.size > 0)
        # A NaN must not enter even the unused branch, or it would reach the gradient.
        day = day._replace(observed=jnp.where(blank, jnp.ones_like(day.observed), day.observed))
        found = model.log_observation(params, previous, state, day)
        fits = jax.tree.leaves(found)
        if not isinstance(found, dict) and sum(map(jnp.size, fits)) == missing.size > 1:
            gaps = jnp.split(missing, list(accumulate(map(jnp.size, fits[:-1]))))
            fits = [
                jnp.where(gap.reshape(jnp.shape(fit)) & ~jnp.isfinite(fit), 0, fit)
                for fit, gap in zip(fits, gaps, strict=True)
            ]
        return [jnp.where(blank, 0, fit) for fit in fits]

    return replace(model, log_observation=log_observation)


@dataclass(frozen=True)
class GaussianModel:
    """A nonlinear model driven by standard normal shocks and observed with normal errors.

    This structure is what guided filtering and joint NUTS exploit. They linearise the state, so
    write it in the coordinates (logs, logits) in which the dynamics are closest to linear.

    Attributes:
        initial: `(params) -> state` on day 0.
        transition: `(params, state, shocks, inputs) -> state` on the next day.
        observe: `(params, previous, state, inputs) -> (means, sds)` of the day's observations,
            each with one entry a series. Lists of scalars run faster than arrays.
        num_shocks: the length of `shocks`.
    """

    initial: Callable
    transition: Callable
    observe: Callable
    num_shocks: int

    def moments(
        self, params: PyTree, previous: PyTree, state: PyTree, inputs: PyTree
    ) -> tuple[Float[Array, " series"], Float[Array, " series"]]:
        """Return what `observe` does, as two arrays."""
        means, sds = self.observe(params, previous, state, inputs)
        return jnp.asarray(means), jnp.asarray(sds)

    def log_observation(
        self, params: PyTree, previous: PyTree, state: PyTree, day: Data
    ) -> list[Float[Array, ""]]:
        """Return each series' log density. Stacked, they would not compile to vector code."""
        means, sds = self.observe(params, previous, state, day.inputs)
        return [_log_density(*series) for series in zip(day.observed, means, sds, strict=True)]

    def draw_noise(self, key: Array, count: int) -> Float[Array, "count shock"]:
        return normals(key, (self.num_shocks, count)).T

    def as_general(self) -> StateSpaceModel:
        """Return the same model for the filter, which then spends nothing on a missing value."""

        def log_observation(params: PyTree, previous: PyTree, state: PyTree, day: Data) -> list:
            def series(index: int) -> Array:
                mean, sd = (
                    moment[index] for moment in self.observe(params, previous, state, day.inputs)
                )
                return _log_density(day.observed[index], mean, sd).astype(day.observed.dtype)

            return [
                jax.lax.cond(jnp.isnan(value), partial(jnp.zeros_like, value), partial(series, i))
                for i, value in enumerate(day.observed)
            ]

        return StateSpaceModel(
            lambda params, _: self.initial(params),
            self.transition,
            log_observation,
            self.draw_noise,
        )

    def sample_observation(
        self, key: Array, params: PyTree, previous: PyTree, state: PyTree, inputs: PyTree
    ) -> Float[Array, " series"]:
        mean, sd = self.moments(params, previous, state, inputs)
        return mean + sd * jax.random.normal(key, mean.shape)

    def roll_forward(
        self, params: PyTree, state: PyTree, shocks: Float[Array, "day shock"], inputs: PyTree
    ) -> PyTree:
        """Return the path that the shocks drive, with `state` as its first row."""

        def step(state: PyTree, today: tuple) -> tuple[PyTree, PyTree]:
            state = self.transition(params, state, *today)
            return state, state

        return prepend(state, jax.lax.scan(step, state, (shocks, inputs))[1])


def _log_density(value: Array, mean: Array, sd: Array) -> Array:
    missing = jnp.isnan(value)
    # A NaN must not enter even the unused branch, or it would reach the gradient.
    error = (jnp.where(missing, 0, value) - mean) * (1 / sd)
    return jnp.where(missing, 0, -(error**2) / 2 - jnp.log(sd * math.sqrt(2 * math.pi)))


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
