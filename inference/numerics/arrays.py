"""Arrays move freely between compiled code and the host, so annotations allow both kinds."""

from typing import Any, TypeAlias

import jax
import numpy as np

Array: TypeAlias = jax.Array | np.ndarray
PyTree: TypeAlias = Any
