"""A double-precision logarithm that compiles to vector code.

On a CPU, XLA's own calls the C library once a number, and took half of a particle filter's time.
For one number at a time, as in a loop over days, the C library is the faster.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from inference.numerics.arrays import Array

_FRACTION_BITS = 52
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.int64)
_TERMS = 10  # of the series, whose argument is below 0.172


@jax.jit
def _by_series(x: Array) -> Array:
    # x = m 2^e with m near 1, and log m = 2 atanh((m - 1) / (m + 1)).
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF) >> _FRACTION_BITS
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << _FRACTION_BITS), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series: Array | float = 0.0
    for term in reversed(range(_TERMS)):
        series = series * ratio**2 + 2 / (2 * term + 1)
    value = ratio * series + math.log(2) * exponent.astype(jnp.int32)
    limit = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), value, limit)


_unless_mapped = jax.custom_batching.custom_vmap(lambda x: jnp.log(x))
_unless_mapped.def_vmap(lambda _, mapped, x: (_by_series(x), mapped[0]))


@jax.custom_jvp
def log(x: Array) -> Array:
    """Return `jnp.log(x)`, to within a few units in the last place."""
    if jnp.result_type(x) != jnp.float64:
        return jnp.log(x)
    return _by_series(x) if jnp.ndim(x) else _unless_mapped(x)


log.defjvps(lambda tangent, _, x: tangent / x)


def log1p(x: Array) -> Array:
    """Return log(1 + x). In double precision its absolute error is small, not its relative one."""
    return log(1 + x) if jnp.result_type(x) == jnp.float64 else jnp.log1p(x)
