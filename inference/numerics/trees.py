"""Stack, join, index or choose every array of a pytree at once."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from inference.numerics.arrays import Array, PyTree


def stack(trees: Sequence[PyTree]) -> PyTree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def concatenate(trees: Sequence[PyTree], axis: int) -> PyTree:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis), *trees)


def pick(tree: PyTree, index: Any) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def either(condition: Array | bool, if_so: PyTree, if_not: PyTree) -> PyTree:
    """Choose within compiled code. The others here work on the host."""
    return jax.tree.map(lambda *leaves: jnp.where(condition, *leaves), if_so, if_not)


def pool(tree: PyTree, count: int) -> PyTree:
    """Return `count` evenly spaced draws from leaves with axes (chain, draw, ...)."""
    chains, draws = jax.tree.leaves(tree)[0].shape[:2]
    return pick(tree, np.divmod(np.linspace(0, chains * draws - 1, count).astype(int), draws))
