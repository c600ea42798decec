"""Binomial, Poisson and gamma draws for particles, as vector code without a loop.

JAX's own samplers reject until every particle has a draw, which on a CPU takes far longer than the
rest of a filter. Counts here are quantiles of one uniform, so equal noise couples two scenarios.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.numerics.arrays import Array
from inference.numerics.logarithm import log

_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))
_ONE = np.float64(1).view(np.uint64)
_SUMMED_BELOW, _TERMS = 10, 30  # with such a mean, more than 30 has a probability below 1e-7
_MARGIN = 2e-6
_COUNTLESS = 2.0**70  # trials, with which a binomial is a Poisson
_TRIES = 4  # for a gamma draw; each is accepted 95 times in 100 or more
GAMMA_UNIFORMS = 2 * _TRIES + 1


def uniform(seed: Array, counter: Array | int) -> Array:
    """Return the number at `counter` in the SplitMix64 stream of a 64-bit seed, inside (0, 1)."""
    word = seed + _INCREMENT * (jnp.asarray(counter).astype(jnp.uint64) + 1)
    for shift, multiplier in _ROUNDS:
        word = (word ^ (word >> shift)) * multiplier
    word = word ^ (word >> 31)
    return jax.lax.bitcast_convert_type((word >> 12) | _ONE, jnp.float64) - (1 - 2.0**-53)


def normal(level: Array) -> Array:
    """Return the standard normal quantile in float32, which ends at 5.4 SD."""
    centred = (2 * level - 1).astype(jnp.float32).clip(2.0**-24 - 1, 1 - 2.0**-24)
    return math.sqrt(2) * jax.lax.erf_inv(centred)


def _summed(level: Array, trials: Array, chance: Array) -> Array:
    """Add up the probabilities of 0, 1, 2, ... until they pass the level."""
    # log(1 - p) = -2 atanh(p / (2 - p)), whose series keeps its digits however small p is.
    ratio = chance / (2 - chance)
    series: Array | float = 0.0
    for power in reversed(range(11)):
        series = series * ratio**2 + 2 / (2 * power + 1)
    none, odds = jnp.exp(-trials * ratio * series), chance / (1 - chance)
    # The margin exceeds the sum's rounding error, which could otherwise leave a level never passed.
    left = level - none - _MARGIN * (1 - none)
    left, term, odds, slope = (
        x.astype(jnp.float32) for x in (left, none, odds, (trials + 1) * odds)
    )
    count = jnp.zeros_like(left)
    for successes in range(1, _TERMS + 1):
        count += left > 0
        term *= slope * (1 / successes) - odds
        left -= term
    return count


def _expanded(level: Array, trials: Array, chance: Array) -> Array:
    """Invert the distribution function by its normal expansion (Giles and Beentjes 2024)."""
    z, p = normal(level), chance.astype(jnp.float32)
    square, skew, spread = z * z, 1 - 2 * p, p * (1 - p)
    sd = jnp.sqrt(trials.astype(jnp.float32) * spread)
    terms = (
        (2 + 2 * p + skew * square) * (1 / 6),
        z * (14 * spread - 2 - (1 + 2 * spread) * square) * (1 / 72),
        skew * (2 + spread) * ((3 * square + 7) * square - 16) * (1 / 1620),
    )
    inverse = 1 / sd
    return jnp.floor(
        trials * chance + (sd * z + terms[0] + (terms[1] + terms[2] * inverse) * inverse)
    )


def _quantile(level: Array, trials: Array, chance: Array) -> Array:
    mirrored = chance > 0.5
    level, chance = (jnp.where(mirrored, 1 - share, share) for share in (level, chance))
    few = (trials * chance < _SUMMED_BELOW) | (trials <= _TERMS)
    count = jnp.where(few, _summed(level, trials, chance), _expanded(level, trials, chance))
    count = count.clip(0, trials)
    return jnp.where(mirrored, trials - count, count)


@jax.jit
def binomial(level: Float[Array, "..."], trials: Array, chance: Array) -> Float[Array, "..."]:
    """Return the binomial's quantile: a draw, if `level` is uniform."""
    arguments = (jnp.asarray(each, float) for each in (level, trials, chance))
    return _quantile(*jax.lax.stop_gradient(jnp.broadcast_arrays(*arguments)))


def poisson(level: Float[Array, "..."], mean: Array) -> Float[Array, "..."]:
    """Return the Poisson's quantile, as accurately as `binomial` does its own."""
    return binomial(level, _COUNTLESS, mean / _COUNTLESS)


@jax.jit
def gamma(levels: list[Array], shape: Array) -> Array:
    """Turn `GAMMA_UNIFORMS` uniforms into a gamma draw of scale 1 (Marsaglia and Tsang 2000).

    Under 1 draw in 100,000 fails all its tries, and is given a central value.
    """
    base = shape + 2 / 3  # that of shape + 1, which the last uniform brings back down
    cube = jnp.ones_like(levels[0])
    for first, second in zip(levels[:_TRIES], levels[_TRIES:-1], strict=True):
        z = normal(first).astype(float)
        tried = (1 + z / jnp.sqrt(9 * base)) ** 3
        accepted = (tried > 0) & (log(second) < z * z / 2 + base * (1 - tried + log(tried)))
        cube = jnp.where(accepted, tried, cube)
    return base * cube * jnp.exp(log(levels[-1]) / shape)
