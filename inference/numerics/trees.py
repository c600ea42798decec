"""Stack, join and index every array of a pytree at once, on the host."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from inference.numerics.arrays import PyTree


def stack(trees: Sequence[PyTree]) -> PyTree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def concatenate(trees: Sequence[PyTree], axis: int) -> PyTree:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis), *trees)


def pick(tree: PyTree, index: Any) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def pool(tree: PyTree, count: int) -> PyTree:
    """Return `count` evenly spaced draws from leaves with axes (chain, draw, ...)."""
    chains, draws = jax.tree.leaves(tree)[0].shape[:2]
    return pick(tree, np.divmod(np.linspace(0, chains * draws - 1, count).astype(int), draws))
