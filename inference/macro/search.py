"""Accept-reject sampling of a structural VAR, in batches of bounded size.

Screening computes only what the restrictions read. The coefficients, which are most of the cost,
are drawn again from their key for the few tries that pass.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.macro.conjugate import ReducedForm
from inference.macro.restrictions import Restrictions, blame_of, draw_rotation, effects
from inference.macro.weights import log_weight
from inference.mcmc.chains import map_chains
from inference.mcmc.journal import Journal, Progress, Records, once, silent, unrecorded
from inference.numerics.arrays import Array, PyTree
from inference.numerics.trees import concatenate, pick
from inference.particle.resampling import systematic

_SCREENED = 2048  # tries per compiled call
_CALLS = 8  # between looks at the count; fixed, so that draws do not depend on the core count
_BATCH = 100  # accepted draws per compiled call
_MOST_OVERSAMPLING = 20  # how many more draws uneven weights may ask for


class Posterior(Protocol):
    """Both parts of a reduced form are drawn with the same key."""

    def draw_root(self, key: Array) -> Array: ...
    def draw_coefficients(self, key: Array, root: Array) -> Array: ...


class Structure(NamedTuple):
    form: ReducedForm
    rotation: Float[Array, "variable shock"]


class Search(NamedTuple):
    """Equally weighted draws, or None if nothing passed, and how they were found.

    Attributes:
        blame: for each sign restriction, about the number of tries that failed it alone.
    """

    draws: Structure | None
    tries: int
    accepted: int
    effective_size: float
    blame: np.ndarray


class _Try(NamedTuple):
    key: Array
    root: Array
    rotation: Array


def in_batches(function: Callable, draws: PyTree) -> PyTree:
    """Apply a compiled function of one batch to any number of draws, on all cores."""
    count = len(jax.tree.leaves(draws)[0])
    batches = np.resize(np.arange(count), (-(-count // _BATCH), _BATCH))
    parts = map_chains(lambda batch: jax.device_get(function(pick(draws, batch))), batches)
    return pick(concatenate(parts, axis=0), np.s_[:count])


@partial(jax.jit, static_argnames="lags")
def _screen(
    key: Array, call: int, posterior: Posterior, lags: int, restrictions: Restrictions | None
) -> tuple[_Try, Array, Array]:
    def attempt(form_key: Array, rotation_key: Array) -> tuple[_Try, Array]:
        root = posterior.draw_root(form_key)
        rotation: Array = jnp.eye(len(root))
        failures: Array = jnp.zeros(0, bool)
        if restrictions is not None:
            form = ReducedForm(posterior.draw_coefficients(form_key, root), root)
            stacked = effects(form, lags, restrictions)
            rotation, failures = draw_rotation(rotation_key, stacked, restrictions)
        return _Try(jax.random.key_data(form_key), root, rotation), failures

    tries, failures = jax.vmap(attempt)(
        *jax.random.split(jax.random.fold_in(key, call), (2, _SCREENED))
    )
    return tries, ~jnp.any(failures, axis=1), blame_of(failures)


@jax.jit
def _complete(posterior: Posterior, tries: _Try) -> Structure:
    keys = jax.random.wrap_key_data(jnp.asarray(tries.key))
    coefficients = jax.vmap(posterior.draw_coefficients)(keys, tries.root)
    return Structure(ReducedForm(coefficients, tries.root), tries.rotation)


@partial(jax.jit, static_argnames="lags")
def _log_weights(lags: int, restrictions: Restrictions, draws: Structure) -> Array:
    return jax.vmap(lambda x: log_weight(x.form, lags, x.rotation, restrictions))(draws)


def search(
    key: Array,
    posterior: Posterior,
    lags: int,
    restrictions: Restrictions | None,
    draws: int,
    max_tries: int,
    progress: Progress = silent,
    journal: Journal = unrecorded,
) -> Search:
    """Try until `draws` have passed and are worth at least half as many equally weighted ones.

    Without restrictions the shocks are recursive. It returns fewer draws if `max_tries` runs out,
    and none if nothing passes in the first tenth of them.
    """
    screen_key, resample_key = jax.random.split(key)
    weighted = restrictions is not None and any(len(rows) for rows in restrictions.zeros)

    def screen(call: int) -> tuple[_Try, np.ndarray]:
        tries, passed, blame = jax.device_get(
            _screen(screen_key, call, posterior, lags, restrictions)
        )
        return pick(tries, passed), blame

    def weigh(tries: _Try) -> Array:
        return _log_weights(lags, restrictions, _complete(posterior, tries))

    def take_round(first: int) -> Records:
        batches, blames = zip(*map_chains(screen, range(first, first + _CALLS)), strict=True)
        passed = concatenate(batches, axis=0)
        count = len(passed.key)
        logs = in_batches(weigh, passed) if weighted and count else np.zeros(count)
        return passed._asdict() | {"blame": sum(blames), "log_weights": logs}

    found: list[_Try] = []
    calls, blame, log_weights, weights, worth = 0, np.zeros(()), np.zeros(0), np.zeros(0), 0.0
    progress("Searching for rotations", 0, draws)
    while calls * _SCREENED < (max_tries if found else max_tries / 10):
        outcome = once(journal, f"search-{calls}", take_round, calls)
        calls, blame = calls + _CALLS, blame + outcome["blame"]
        if not len(outcome["key"]):
            continue
        found.append(_Try(*(outcome[name] for name in _Try._fields)))
        log_weights = np.append(log_weights, outcome["log_weights"])
        weights = np.nan_to_num(np.exp(log_weights - np.nanmax(log_weights)))
        worth = weights.sum() ** 2 / (weights**2).sum()
        progress("Searching for rotations", min(len(weights), draws), draws)
        if len(weights) >= (draws if worth >= draws / 2 else _MOST_OVERSAMPLING * draws):
            break

    kept = None
    if count := min(draws, len(weights)):
        chosen = np.asarray(systematic(resample_key, weights, count)) if weighted else np.s_[:count]
        kept = in_batches(partial(_complete, posterior), pick(concatenate(found, axis=0), chosen))
    return Search(kept, calls * _SCREENED, len(weights), float(worth), blame)


def unrestricted_forms(
    key: Array, posterior: Posterior, lags: int, restrictions: Restrictions, count: int
) -> ReducedForm:
    """Draw reduced forms whether or not they pass, from the screening that is compiled already."""
    calls = range(-(-count // _SCREENED))
    tries = concatenate([_screen(key, call, posterior, lags, restrictions)[0] for call in calls], 0)
    return in_batches(partial(_complete, posterior), pick(tries, np.s_[:count])).form
