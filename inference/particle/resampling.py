"""Systematic resampling."""

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from inference.numerics.arrays import Array


def systematic(key: Array, weights: Float[Array, " particle"], count: int) -> Int[Array, " count"]:
    """Return `count` sorted indices; each appears `count * weight` times, rounded up or down.

    It marks where each particle's offspring end and accumulates the marks, which on a CPU is
    faster than a binary search.
    """
    cumulative = jnp.cumsum(weights)
    ends = jnp.ceil(count * (cumulative / cumulative[-1]) - jax.random.uniform(key)).astype(
        jnp.int32
    )
    marks = jnp.zeros(count, jnp.int32).at[ends[:-1]].add(1, mode="drop")
    return jnp.cumsum(marks)


def effective_size(weights: Float[Array, " particle"]) -> Float[Array, ""]:
    """Return Kish's effective sample size of normalised weights."""
    return 1 / (weights**2).sum()
