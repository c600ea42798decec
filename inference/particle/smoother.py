"""Paths given all the data.

The lineages of one filter merge long before they reach day 0, and backward simulation is
impossible when some states have no shock of their own. So each path comes from its own filter.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import softmax
from jax.typing import DTypeLike
from jaxtyping import Float

from inference.numerics.arrays import Array, PyTree
from inference.particle.arguments import takes_seeds_and_tables
from inference.particle.filter import Day, Model, run_filter
from inference.particle.guide import Guide, build_guide
from inference.statespace.model import Data, GaussianModel, Path, flatten, prepend


class Lineage(NamedTuple):
    """One path: states from day 0, the noise that drove it, and its filter's log likelihood."""

    states: PyTree
    noise: PyTree
    log_likelihood: Float[Array, ""]


class Smoothed(NamedTuple):
    """Independent paths, with axes (path, day, ...).

    Attributes:
        states: from day 0.
        noise: what drove them, from day 1.
        weights: they sum to 1, and estimates that use them are consistent.
    """

    states: PyTree
    noise: PyTree
    weights: Float[Array, " path"]


@partial(jax.jit, static_argnames=("model", "num_particles", "dtype"))
def sample_lineage(
    key: Array,
    model: Model,
    params: PyTree,
    data: Data,
    num_particles: int,
    guide: Guide | None = None,
    dtype: DTypeLike = float,
) -> Lineage:
    """Trace one final particle back. The pass is the one `particle_filter` makes with this key."""

    def record(_: Array, day: Day) -> tuple:
        return day.parents, (day.cloud.states, day.noise)

    def step_back(index: Array, day: tuple) -> tuple[Array, tuple]:
        parents, history = day
        return parents[index], jax.tree.map(lambda leaf: leaf[index], history)

    result, first, last, days = run_filter(
        key, model, params, data, num_particles, guide, record, dtype
    )
    # The filter splits `key` in two; the third part is free.
    chosen: Array = jnp.int32(jax.random.categorical(jax.random.split(key, 3)[2], last.log_weights))
    founder, (states, noise) = jax.lax.scan(step_back, chosen, days, reverse=True)
    states = prepend(jax.tree.map(lambda leaf: leaf[founder], first.states), states)
    return Lineage(states, noise, result.log_likelihood)


@takes_seeds_and_tables
@partial(jax.jit, static_argnames=("model", "num_particles", "num_paths"))
def particle_smoother(
    key: Array,
    model: Model,
    params: PyTree,
    data: Data,
    num_particles: int,
    num_paths: int,
    guide: Guide | None = None,
) -> Smoothed:
    """Draw paths given all the data, each from a filter of its own.

    Args:
        key: a JAX random key, or a whole number as its seed.
        model: a `StateSpaceModel` or a `GaussianModel`.
        params: any pytree, which is handed to the model's functions.
        data: the observations and inputs, a row a day.
        num_particles: the particles in each filter.
        num_paths: the number of paths.
        guide: from `build_guide`; without one, the filters are bootstrap filters.

    Returns:
        The paths, each weighted by its filter's likelihood estimate.
    """
    lineages = jax.lax.map(
        lambda key: sample_lineage(key, model, params, data, num_particles, guide),
        jax.random.split(key, num_paths),
    )
    return Smoothed(lineages.states, lineages.noise, softmax(lineages.log_likelihood))


@takes_seeds_and_tables
def refine_reference(
    key: Array,
    model: GaussianModel,
    params: PyTree,
    data: Data,
    reference: Path,
    trust: Float[Array, " series"] | float = 1.0,
    num_rounds: int = 3,
) -> Path:
    """Move a rough path to the smoothed mean, by pilot runs that each guide the next.

    Args:
        key: a JAX random key, or a whole number as its seed.
        model: a `GaussianModel`.
        params: any pytree, which is handed to the model's functions.
        data: the observations and inputs, a row a day.
        reference: the rough path.
        trust: the weight of each series in the guide. Lower it for one that is far from linear.
        num_rounds: the number of pilot runs.

    Returns:
        The last pilot's mean, unweighted, since its weights can rest on one path. If every particle
        dies the reference stays as it is, and the filter that follows reports the day.
    """
    for round_key in jax.random.split(key, num_rounds):
        guide = build_guide(model, params, data, reference, trust)
        paths = particle_smoother(round_key, model, params, data, 1000, 8, guide)
        mean = Path(jax.vmap(jax.vmap(flatten))(paths.states).mean(0), paths.noise.mean(0))
        if all(jnp.isfinite(values).all() for values in (*mean, paths.weights)):
            reference = mean
    return reference
