"""Binomial, Poisson and gamma draws for particles, as vector code without a loop.

JAX's own samplers reject until every particle has a draw, which on a CPU takes far longer than the
rest of a filter. Counts here are quantiles of one uniform, so equal noise couples two scenarios.
"""

import math
from collections.abc import Callable
from functools import partial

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
_NEAR = (
    (59.109374720, 159.29113202, 50.434271938, 3.3871327179),
    (67.187563600, 78.757757664, 17.895169469, 1.0),
)
_FAR = (0.17023821103, 1.3067284816, 2.7568153900, 1.4234372777), (0.12021132975, 0.7370016425, 1.0)
# XLA shares a kernel of more draws than a block among threads, which pays only for many blocks.
_BLOCK, _MOST_BLOCKS = 512, 12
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


def _polynomial(coefficients: tuple[float, ...], x: Array) -> Array:
    total = coefficients[0] * x + coefficients[1]
    for each in coefficients[2:]:
        total = total * x + each
    return total


def _normal_below(tail: Array) -> Array:
    """Return the normal quantile of a level up to 1/2 (Wichura 1988). XLA's is not vector code."""
    centred, far = tail - 0.5, jnp.sqrt(-jnp.log(tail)) - 1.6
    near, central = 0.180625 - centred**2, centred >= -0.425
    above = jnp.where(central, centred * _polynomial(_NEAR[0], near), -_polynomial(_FAR[0], far))
    return above / jnp.where(central, _polynomial(_NEAR[1], near), _polynomial(_FAR[1], far))


def _folded(level: Array) -> Array:
    """Return the nearer tail in float32, which keeps its digits, and below 0 if it is the upper."""
    return jnp.where(level > 0.5, level - 1, level).astype(jnp.float32)


def _normal(folded: Array) -> Array:
    return jnp.sign(folded) * _normal_below(jnp.abs(folded))


def _sum_up(left: Array, term: Array, odds: Array, slope: Array) -> Array:
    count = jnp.zeros_like(left)
    for successes in range(1, _TERMS + 1):
        count += left > 0
        term *= slope * (1 / successes) - odds
        left -= term
    return count


def _summed(level: Array, trials: Array, chance: Array) -> Array:
    """Add up the probabilities of 0, 1, 2, ... until they pass the level."""
    # log(1 - p) = -2 atanh(p / (2 - p)), whose series keeps its digits however small p is.
    ratio = chance / (2 - chance)
    series = _polynomial(tuple(2 / power for power in range(15, 0, -2)), ratio**2)
    none, odds = jnp.exp(-trials * ratio * series), chance / (1 - chance)
    # The margin exceeds the sum's rounding error, which could otherwise leave a level never passed.
    left = level - none - _MARGIN * (1 - none)
    return _in_single(_sum_up, left, none, odds, (trials + 1) * odds)


def _deviation(folded: Array, mean: Array, p: Array) -> Array:
    z = _normal(folded)
    square, skew, spread = z * z, 1 - 2 * p, p * (1 - p)
    sd = jnp.sqrt(mean * (1 - p))
    terms = (
        (2 + 2 * p + skew * square) * (1 / 6),
        z * (14 * spread - 2 - (1 + 2 * spread) * square) * (1 / 72),
        skew * (2 + spread) * ((3 * square + 7) * square - 16) * (1 / 1620),
    )
    inverse = 1 / sd
    return sd * z + terms[0] + (terms[1] + terms[2] * inverse) * inverse


def _expanded(level: Array, trials: Array, chance: Array) -> Array:
    """Invert the distribution function by its normal expansion (Giles and Beentjes 2024)."""
    return _in_single(_deviation, _folded(level), trials * chance, chance)


def _in_single(function: Callable, *arguments: Array) -> Array:
    """Work in float32, in a kernel of its own: fused with float64, it would have half the width."""
    singles = [each.astype(jnp.float32) for each in arguments]
    size, blocks = singles[0].size, math.ceil(singles[0].size / _BLOCK)
    if not 1 < blocks <= _MOST_BLOCKS or jax.default_backend() != "cpu":
        return _if(singles[0].ravel()[0] != 2, function, *singles)  # true, but XLA cannot tell
    rows = [jnp.pad(each.ravel(), (0, -size % blocks)).reshape(blocks, -1) for each in singles]
    return jax.lax.map(lambda row: function(*row), rows).ravel()[:size].reshape(singles[0].shape)


def _if(needed: Array, function: Callable, *arguments: Array) -> Array:
    nothing = partial(jnp.zeros, arguments[0].shape, jnp.float32)
    return jax.lax.cond(needed, function, lambda *_: nothing(), *arguments)


@jax.custom_batching.custom_vmap
def _quantile(level: Array, trials: Array, chance: Array) -> Array:
    mirrored = chance > 0.5
    level, chance = (jnp.where(mirrored, 1 - share, share) for share in (level, chance))
    few = (trials * chance < _SUMMED_BELOW) | (trials <= _TERMS)
    summed = _if(jnp.any(few), _summed, level, trials, chance)
    deviation = _if(~jnp.all(few), _expanded, level, trials, chance)
    count = jnp.where(few, summed, jnp.floor(trials * chance + deviation)).clip(0, trials)
    return jnp.where(mirrored, trials - count, count)


@_quantile.def_vmap
def _for_all_particles(size: int, batched: list[bool], *arguments: Array) -> tuple[Array, bool]:
    """See the particles together, so as to skip a method that none of them needs."""
    whole = (
        each if has_axis else jnp.broadcast_to(each, (size, *each.shape))
        for each, has_axis in zip(arguments, batched, strict=True)
    )
    return _quantile(*whole), True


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
        z = _normal(_folded(first)).astype(float)
        tried = (1 + z / jnp.sqrt(9 * base)) ** 3
        accepted = (tried > 0) & (log(second) < z * z / 2 + base * (1 - tried + log(tried)))
        cube = jnp.where(accepted, tried, cube)
    return base * cube * jnp.exp(log(levels[-1]) / shape)
