"""Random keys from what users give."""

import jax
import numpy as np

from inference.numerics.arrays import Array


def as_key(key: Array | int) -> Array:
    """Return the key of a whole number, and a key as it is."""
    is_seed = np.ndim(key) == 0 and jax.dtypes.issubdtype(jax.typeof(key).dtype, np.integer)
    return jax.random.key(key) if is_seed else key  # type: ignore[return-value]
