"""How a series' reports scatter around their mean.

Each distribution has a mean and at most one other figure, its `spread`: the negative binomial's
dispersion, the binomial's trials, or an SD.
"""

import math

import jax.numpy as jnp
import numpy as np

from inference.numerics.arrays import Array
from inference.numerics.gamma import log_gamma
from inference.numerics.logarithm import log

SPREADS = {
    "poisson": None,
    "negative binomial": "dispersion",
    "binomial": "trials",
    "log-normal": "sd",
    "normal": "sd",
}
COUNTS = ("poisson", "negative binomial", "binomial")
_ROUNDING = 1e-9


def _times_log(count: Array, value: Array) -> Array:
    """Return count * log(value), with a value and a gradient of 0 where the count is."""
    return count * log(jnp.where(count > 0, value, 1.0))


def _log_choose(total: Array, count: Array) -> Array:
    return log_gamma(total + 1) - log_gamma(count + 1) - log_gamma(total - count + 1)


def is_valid(distribution: str, mean: Array, spread: Array) -> Array:
    valid = jnp.isfinite(mean) & jnp.isfinite(spread)
    if distribution != "normal":
        valid &= mean >= -_ROUNDING
    if distribution == "binomial":
        return valid & (mean <= spread * (1 + _ROUNDING) + _ROUNDING)
    return valid & (spread > 0)


def log_density(distribution: str, value: Array, mean: Array, spread: Array) -> Array:
    """Return the log probability of a count, or the log density of a measurement."""
    if distribution == "normal":
        return -(((value - mean) / spread) ** 2) / 2 - log(spread * math.sqrt(2 * math.pi))
    mean = jnp.maximum(mean, 0)
    if distribution == "poisson":
        return _times_log(value, mean) - mean - log_gamma(value + 1)
    if distribution == "negative binomial":
        ways = log_gamma(value + spread) - log_gamma(spread) - log_gamma(value + 1)
        return ways + _times_log(value, mean / (mean + spread)) - spread * log(1 + mean / spread)
    if distribution == "binomial":
        chance = jnp.minimum(mean / jnp.where(spread > 0, spread, 1), 1)
        missed = jnp.maximum(spread - value, 0)
        density = _times_log(value, chance) + _times_log(missed, 1 - chance)
        return jnp.where(value > spread, -jnp.inf, density + _log_choose(value + missed, value))
    return log_density("normal", log(value), log(mean) - spread**2 / 2, spread) - log(value)


def draw(
    rng: np.random.Generator, distribution: str, mean: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """Return reports, with NaN wherever the mean is."""
    known = np.isfinite(mean)
    mean, spread = np.where(known, mean, 0), np.where(known, spread, 1)
    size = mean.clip(0, 1e15)
    if distribution == "poisson":
        drawn: np.ndarray = rng.poisson(size)
    elif distribution == "negative binomial":
        drawn = rng.poisson(rng.gamma(spread, size / spread))
    elif distribution == "binomial":
        chance = (size / np.where(spread > 0, spread, 1)).clip(max=1)
        drawn = rng.binomial(spread.round().clip(0).astype(np.int64), chance)
    elif distribution == "log-normal":
        drawn = size * rng.lognormal(-(spread**2) / 2, spread)
    else:
        drawn = rng.normal(mean, spread)
    return np.where(known, drawn, np.nan)
