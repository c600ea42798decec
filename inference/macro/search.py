"""Accept-reject sampling of a structural VAR, in batches of bounded size.

Screening computes only what the restrictions read. The coefficients, which are most of the cost,
are drawn again from their key for the few tries that pass.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.macro import rule
from inference.macro.conjugate import Conjugate, ReducedForm
from inference.macro.narrative import Narrative, contradicted, narrative_log_weight
from inference.macro.restrictions import Restrictions, blame_of, draw_rotation, effects
from inference.macro.weights import log_weight
from inference.mcmc.chains import map_chains
from inference.mcmc.journal import Journal, Progress, Records, once, silent, unrecorded
from inference.numerics.arrays import Array, PyTree
from inference.numerics.trees import concatenate, pick
from inference.particle.resampling import systematic

_SCREENED = 2048  # tries per compiled call
_CALLS = 8  # between looks at the count; fixed, so that draws do not depend on the core count
_RULE_CALLS = 256  # at most, in a round of tries at a policy rule
_BATCH = 100  # accepted draws per compiled call
_MOST_OVERSAMPLING = 20  # how many more draws uneven weights may ask for
_systematic = jax.jit(systematic, static_argnames="count")


class Posterior(Protocol):
    """Both parts of a reduced form are drawn with the same key."""

    @property
    def mean(self) -> Array: ...
    def draw_root(self, key: Array) -> Array: ...
    def draw_coefficients(self, key: Array, root: Array) -> Array: ...


class Structure(NamedTuple):
    form: ReducedForm
    rotation: Float[Array, "variable shock"]


class Search(NamedTuple):
    """Equally weighted draws, or None if nothing passed, and how they were found.

    Attributes:
        blame: for each sign restriction, and then each narrative claim, about the number of tries
            that failed it alone.
        met_signs: the tries that passed before any narrative was checked.
    """

    draws: Structure | None
    tries: int
    accepted: int
    effective_size: float
    blame: np.ndarray
    met_signs: int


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


def _screen_round(
    key: Array, posterior: Posterior, lags: int, restrictions: Restrictions | None, tried: int
) -> tuple[_Try, np.ndarray, int]:
    """Return the tries that meet the signs, the signs' blame, and how many more were tried."""

    def screen(call: int) -> tuple[_Try, np.ndarray]:
        tries, passed, blame = jax.device_get(_screen(key, call, posterior, lags, restrictions))
        return pick(tries, passed), blame

    first = tried // _SCREENED
    batches, blames = zip(*map_chains(screen, range(first, first + _CALLS)), strict=True)
    return concatenate(batches, axis=0), np.sum(blames, 0), _CALLS * _SCREENED


@jax.jit
def _given_directions(key: Array, posterior: Conjugate, numbers: Array, directions: Array) -> _Try:
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, numbers)
    drawn = jax.vmap(rule.draw_given, (0, None, 0))(keys, posterior, directions)
    return _Try(jax.random.key_data(keys), *drawn)


def _rule_round(
    key: Array, posterior: Any, signs: Array, wanted: int, max_tries: int, tried: int
) -> tuple[_Try, np.ndarray, int]:
    """The same as `_screen_round` for a policy rule, until `wanted` tries have passed."""
    direction_key, rest_key = jax.random.split(jax.random.fold_in(key, tried // rule.TRIED))
    kept, blames, count = [], [], 0
    for call in range(min(_RULE_CALLS, -(-(max_tries - tried) // rule.TRIED))):
        directions, passed, blame = map(np.asarray, rule.try_directions(direction_key, call, signs))
        kept.append(directions[passed])
        blames.append(blame)
        if (count := count + len(kept[-1])) >= wanted:
            break
    # One more is completed and dropped, so that even an empty round has its shapes.
    numbered = np.arange(count + 1), np.concatenate([*kept, directions[:1]])
    tries = in_batches(lambda batch: _given_directions(rest_key, posterior, *batch), numbered)
    return pick(tries, np.s_[:count]), np.sum(blames, 0), len(kept) * rule.TRIED


@jax.jit
def _complete(posterior: Posterior, tries: _Try) -> Structure:
    keys = jax.random.wrap_key_data(jnp.asarray(tries.key))
    coefficients = jax.vmap(posterior.draw_coefficients)(keys, tries.root)
    return Structure(ReducedForm(coefficients, tries.root), tries.rotation)


@partial(jax.jit, static_argnames="lags")
def _log_weights(lags: int, restrictions: Restrictions, draws: Structure) -> Array:
    return jax.vmap(lambda draw: log_weight(draw.form, lags, draw.rotation, restrictions))(draws)


@partial(jax.jit, static_argnames=("judge", "lags"))
def _against_history(
    judge: Callable, posterior: Posterior, lags: int, narrative: Narrative, tries: _Try
) -> Array:
    def one(key: Array, draw: Structure) -> Array:
        own_key = jax.random.split(key, 4)[3]  # the reduced form takes the others
        return judge(own_key, draw.form, lags, draw.rotation, narrative)

    keys = jax.random.wrap_key_data(jnp.asarray(tries.key))
    return jax.vmap(one)(keys, _complete(posterior, tries))


def _resampled(key: Array, weights: np.ndarray, count: int) -> np.ndarray:
    """Pad the weights to a power of two, so that searches share one compiled program."""
    padded = np.pad(weights, (0, 2 ** len(weights).bit_length() - len(weights)))
    return np.asarray(_systematic(key, padded, count))


def search(
    key: Array,
    posterior: Posterior,
    lags: int,
    restrictions: Restrictions | None,
    draws: int,
    max_tries: int,
    progress: Progress = silent,
    journal: Journal = unrecorded,
    narrative: Narrative = (),
    round_draws: int = 2000,
) -> Search:
    """Try until `draws` have passed and are worth at least half as many equally weighted ones.

    Without restrictions the shocks are recursive. It returns fewer draws if `max_tries` runs out,
    and none if nothing passes in the first tenth of them. At a policy rule, a round ends once
    `round_draws` have met its signs.
    """
    screen_key, resample_key = jax.random.split(key)
    has_zeros = restrictions is not None and any(len(rows) for rows in restrictions.zeros)
    claims = [claim for episode in narrative for claim in episode.claims]
    has_contributions = any(claim.variable is not None for claim in claims)
    weighted = has_zeros or has_contributions

    screen = partial(_screen_round, screen_key, posterior, lags, restrictions)
    if (signs := rule.rule_signs(posterior, restrictions)) is not None:
        screen = partial(_rule_round, screen_key, posterior, signs, round_draws, max_tries)

    def weigh(tries: _Try) -> Array:
        logs = np.zeros(len(tries.key))
        if has_zeros:
            logs = logs + _log_weights(lags, restrictions, _complete(posterior, tries))
        if has_contributions:
            logs = logs + _against_history(narrative_log_weight, posterior, lags, narrative, tries)
        return logs

    def take_round(tried: int) -> Records:
        passed, blame, more = screen(tried)
        met_signs = len(passed.key)
        if narrative:
            check = partial(_against_history, contradicted, posterior, lags, narrative)
            failed = in_batches(check, passed) if met_signs else np.ones((0, len(claims)), bool)
            passed = pick(passed, ~failed.any(1))
            # If any try met the signs, it is the claims that stand in the way.
            blame = np.append(blame * (not met_signs), blame_of(failed))
        count = len(passed.key)
        logs = in_batches(weigh, passed) if weighted and count else np.zeros(count)
        counts = {"tries": more, "met_signs": met_signs}
        return passed._asdict() | counts | {"blame": blame, "log_weights": logs}

    found: list[_Try] = []
    met_signs = 0
    tried, blame, log_weights, weights, worth = 0, np.zeros(()), np.zeros(0), np.zeros(0), 0.0
    progress("Searching for rotations", 0, draws)
    while tried < (max_tries if found else max_tries / 10):
        outcome = once(journal, f"search-{tried}", take_round, tried)
        tried, blame = tried + int(outcome["tries"]), blame + outcome["blame"]
        met_signs += int(outcome["met_signs"])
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
        chosen = _resampled(resample_key, weights, count) if weighted else np.s_[:count]
        kept = in_batches(partial(_complete, posterior), pick(concatenate(found, axis=0), chosen))
    return Search(kept, tried, len(weights), float(worth), blame, met_signs)


def unrestricted_forms(
    key: Array, posterior: Posterior, lags: int, restrictions: Restrictions, count: int
) -> ReducedForm:
    """Draw reduced forms whether or not they pass, by the search's own screening."""
    calls = range(-(-count // _SCREENED))
    tries = concatenate([_screen(key, call, posterior, lags, restrictions)[0] for call in calls], 0)
    return in_batches(partial(_complete, posterior), pick(tries, np.s_[:count])).form
