"""Standard normal noise for particles, at a fraction of the cost of `jax.random.normal`.

On a CPU, JAX's own generator is a loop that takes longer than moving the particles. This one is
SplitMix64 (Steele, Lea and Flood 2014) on a counter, seeded from the key, and compiles to one pass.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.numerics.arrays import Array

_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))
_DIGITS = 24  # of a float32


def split_mix(seed: Array, count: int) -> Array:
    """Return the generator's first `count` 64-bit words."""
    words = seed + _INCREMENT * jnp.arange(1, count + 1, dtype=jnp.uint64)
    for shift, multiplier in _ROUNDS:
        words = (words ^ (words >> shift)) * multiplier
    return words ^ (words >> 31)


@partial(jax.jit, static_argnames="shape")
def normals(key: Array, shape: tuple[int, ...]) -> Float[Array, "..."]:
    """Return independent float32 draws.

    They end at 5.4 SD, beyond which a normal has 6e-8 of its mass. That matters only to a filter
    whose particles must jump further than that in a day, and its collapse is then reported.
    """
    words = split_mix(jax.random.bits(key, dtype=jnp.uint64), math.prod(shape))
    odd = 2 * (words >> (64 - _DIGITS)).astype(jnp.int32) + (1 - 2**_DIGITS)
    uniform = odd.astype(jnp.float32) / 2**_DIGITS  # symmetric, and strictly inside (-1, 1)
    return (math.sqrt(2) * jax.lax.erf_inv(uniform)).reshape(shape)
