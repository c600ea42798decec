"""The particle filter: bootstrap without a guide, auxiliary (Pitt and Shephard 1999) with one.

The likelihood estimate is unbiased. Its gradient under `jax.grad` is consistent, because
resampling keeps the weights' derivatives (stop-gradient resampling, Ścibior and Wood 2021).
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp, softmax
from jax.typing import DTypeLike
from jaxtyping import Float

from inference.numerics.arrays import Array, PyTree
from inference.numerics.normals import normals
from inference.particle.arguments import takes_seeds_and_tables
from inference.particle.guide import Guide, look_ahead, steer
from inference.particle.resampling import effective_size, systematic
from inference.statespace.model import Data, GaussianModel, StateSpaceModel, skip_missing

Model = StateSpaceModel | GaussianModel
_RESAMPLE_BELOW = 0.5  # of the particle count, in effective sample size


class Cloud(NamedTuple):
    """The particles of one day. The weights are normalised and include the look-ahead."""

    states: PyTree
    log_weights: Float[Array, " particle"]
    log_look_ahead: Float[Array, " particle"]


class FilterResult(NamedTuple):
    """What one pass of the filter found.

    Attributes:
        log_likelihood: minus infinity if every particle died.
        increments: log p(today's data | earlier data); they sum to `log_likelihood`.
        ess: the effective sample size at the end of each day.
        best_fit: the highest log observation density of any particle, by day (and by series, if
            the model gives one entry a series). It shows which observation a collapse is due to.
        filtered: equally weighted draws of the state given the data so far, with axes
            (day, draw, ...), or None if none were asked for.
        previous: the states of those same draws one day earlier, from which flows follow.
    """

    log_likelihood: Float[Array, ""]
    increments: Float[Array, " day"]
    ess: Float[Array, " day"]
    best_fit: Float[Array, "day series"]
    filtered: PyTree = None
    previous: PyTree = None


class Day(NamedTuple):
    """What a filter can record of one day."""

    cloud: Cloud
    parents: Array  # each particle's index in yesterday's cloud
    previous: PyTree
    noise: PyTree


def _take(states: PyTree, index: Array) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[index], states)


def _resample_if_needed(key: Array, cloud: Cloud, ess: Array) -> tuple[Cloud, Array]:
    count = len(cloud.log_weights)

    def resample() -> tuple[Cloud, Array]:
        parents = systematic(key, jnp.exp(jax.lax.stop_gradient(cloud.log_weights)), count)
        chosen = _take(cloud, parents)
        score = chosen.log_weights - jax.lax.stop_gradient(chosen.log_weights)
        return chosen._replace(log_weights=score - math.log(count)), parents

    def keep() -> tuple[Cloud, Array]:
        return cloud, jnp.arange(count, dtype=jnp.int32)

    return jax.lax.cond(ess < _RESAMPLE_BELOW * count, resample, keep)


def _cast(tree: PyTree, dtype: DTypeLike) -> PyTree:
    def cast(leaf: Array) -> Array:
        return (
            jnp.asarray(leaf, dtype)
            if jnp.issubdtype(jax.typeof(leaf).dtype, jnp.floating)
            else leaf
        )

    return jax.tree.map(cast, tree)


def _alive(log_weights: Array) -> Array:
    return jnp.where(jnp.isnan(log_weights), -jnp.inf, log_weights)


def run_filter(
    key: Array,
    model: Model,
    params: PyTree,
    data: Data,
    num_particles: int,
    guide: Guide | None,
    record: Callable,
    dtype: DTypeLike = float,
) -> tuple[FilterResult, Cloud, Cloud, PyTree]:
    """Filter, keeping `record(key, Day)` of each day.

    Returns:
        The result, the first and last clouds, and the records.
    """
    general = model.as_general() if isinstance(model, GaussianModel) else skip_missing(model)

    first_key, days_key = jax.random.split(key)
    initial = jax.vmap(general.initial, (None, 0))(
        params, _cast(general.draw_noise(first_key, num_particles), dtype)
    )
    level = jnp.zeros(num_particles, dtype)
    first = Cloud(_cast(initial, dtype), level - math.log(num_particles), level)
    params, data, guide = _cast((params, data, guide), dtype)
    move = jax.vmap(general.transition, (None, 0, 0, None))
    weigh = jax.vmap(general.log_observation, (None, 0, 0, None))

    def step(carry: tuple[Cloud, Array], today: tuple) -> tuple[tuple[Cloud, Array], tuple]:
        key, day, rule = today
        resample_key, noise_key, record_key = jax.random.split(key, 3)
        cloud, parents = _resample_if_needed(resample_key, *carry)
        previous, noise = cloud.states, _cast(general.draw_noise(noise_key, num_particles), dtype)
        noise, log_ratio = (noise, level) if rule is None else steer(rule, previous, noise)
        states = _cast(move(params, previous, noise, day.inputs), dtype)
        log_ahead = level if rule is None else look_ahead(rule, states)
        fits = _cast(jax.tree.leaves(weigh(params, previous, states, day)), dtype)
        log_gain = sum((fit.reshape(num_particles, -1).sum(1) for fit in fits), log_ratio)
        log_filtering = _alive(cloud.log_weights - cloud.log_look_ahead + log_gain)
        log_weights = _alive(log_filtering + log_ahead)
        log_total = logsumexp(log_weights)
        cloud = Cloud(states, _alive(log_weights - log_total), log_ahead)
        ess = effective_size(jnp.exp(cloud.log_weights))
        # Dividing the look-ahead out again gives the likelihood of the data so far.
        offset = jnp.zeros(()) if rule is None else logsumexp(log_filtering) - log_total
        best_fit = jnp.hstack([_alive(fit).max(0) for fit in fits])
        summary = _cast((log_total, offset, ess, best_fit), float)
        return (cloud, ess), (summary, record(record_key, Day(cloud, parents, previous, noise)))

    days = (jax.random.split(days_key, len(data.observed)), data, guide)
    start: tuple[Cloud, Array] = (first, jnp.asarray(num_particles, dtype))
    (last, _), (summary, records) = jax.lax.scan(step, start, days)
    log_totals, offsets, ess, best_fit = summary
    increments = _alive(log_totals + jnp.diff(offsets, prepend=0))
    ess = jnp.where(jnp.isfinite(log_totals), ess, 0)
    return FilterResult(log_totals.sum(), increments, ess, best_fit), first, last, records


@takes_seeds_and_tables
@partial(jax.jit, static_argnames=("model", "num_particles", "num_draws", "dtype"))
def particle_filter(
    key: Array,
    model: Model,
    params: PyTree,
    data: Data,
    num_particles: int,
    guide: Guide | None = None,
    num_draws: int = 0,
    dtype: DTypeLike = float,
) -> FilterResult:
    """Estimate the likelihood and the filtered states.

    Args:
        key: a JAX random key, or a whole number as its seed.
        model: a `StateSpaceModel` or a `GaussianModel`.
        params: any pytree, which is handed to the model's functions.
        data: the observations and inputs, a row a day; or a DataFrame of dates and series.
        num_particles: the number of particles.
        guide: from `build_guide`; without one, this is the bootstrap filter. For filtered states,
            use none or one with `discount=0`: particles that look ahead cover their tails poorly.
        num_draws: the filtered states to keep a day. Memory grows with days times these, not with
            days times particles.
        dtype: "float32" keeps the particles in single precision. The days' totals stay in double.

    Returns:
        The log of an unbiased estimate of the likelihood, with each day's diagnostics and draws.
    """

    def draw(key: Array, day: Day) -> tuple[PyTree, PyTree]:
        if not num_draws:
            return None, None
        weights = softmax(_alive(day.cloud.log_weights - day.cloud.log_look_ahead))
        return _take((day.cloud.states, day.previous), systematic(key, weights, num_draws))

    result, _, _, draws = run_filter(key, model, params, data, num_particles, guide, draw, dtype)
    return result._replace(filtered=draws[0], previous=draws[1])


@takes_seeds_and_tables
@partial(jax.jit, static_argnames="model")
def predict_one_step(
    key: Array, model: GaussianModel, params: PyTree, filtered: PyTree, inputs: PyTree = None
) -> Float[Array, "day draw series"]:
    """Draw each day's observations given the day before's filtered states.

    Args:
        key: a JAX random key, or a whole number as its seed.
        model: a `GaussianModel`.
        params: any pytree, which is handed to the model's functions.
        filtered: the `filtered` draws of a `FilterResult`.
        inputs: the `inputs` of the data, a row a day.

    Returns:
        One draw of the observations for each day and filtered draw.
    """

    def predict(previous: PyTree, shocks: Array, inputs: PyTree) -> tuple[Array, Array]:
        state = model.transition(params, previous, shocks, inputs)
        return model.moments(params, previous, state, inputs)

    previous = jax.tree.map(
        lambda first, later: jnp.roll(later, 1, axis=0).at[0].set(first),
        model.initial(params),
        filtered,
    )
    shock_key, error_key = jax.random.split(key)
    shape = (*jax.tree.leaves(previous)[0].shape[:2], model.num_shocks)
    shocks = normals(shock_key, shape).astype(float)
    means, sds = jax.vmap(jax.vmap(predict, (0, 0, None)))(previous, shocks, inputs)
    return means + sds * normals(error_key, means.shape)
