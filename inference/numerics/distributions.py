"""NumPyro distributions as an argument of compiled code, the same in every process.

NumPyro lists a distribution's parameters in the order of a set, which differs between processes.
A program that takes them in that order is never found again in JAX's cache on disk.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import jax
from numpyro.distributions import Distribution

from inference.numerics.arrays import Array, PyTree


def _addresses(tree: PyTree) -> Iterator[tuple]:
    """Yield a sortable address for each leaf, in the order of `jax.tree.leaves`."""
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Distribution))
    for place, node in enumerate(nodes):
        if not isinstance(node, Distribution):
            yield (place,)
            continue
        names = iter(node.gather_pytree_data_fields())
        for field in node.tree_flatten()[0]:
            name = next(names, "")  # a subclass may flatten itself in its own way
            yield from ((place, name, *rest) for rest in _addresses(field))


@jax.tree_util.register_pytree_node_class
class Distributions(Mapping[str, Distribution]):
    """A read-only mapping whose leaves are in the order of their names."""

    def __init__(self, by_name: Mapping[str, Distribution]) -> None:
        leaves, structure = jax.tree.flatten(list(by_name.values()))
        addresses = list(_addresses(list(by_name.values())))
        order = tuple(sorted(range(len(leaves)), key=addresses.__getitem__))
        self._leaves: Sequence[Array] = [leaves[index] for index in order]
        self._layout = (tuple(by_name), structure, order)

    def tree_flatten(self) -> tuple[Sequence[Array], Any]:
        return self._leaves, self._layout

    @classmethod
    def tree_unflatten(cls, layout: Any, leaves: Sequence[Array]) -> Self:
        made = cls.__new__(cls)
        made._leaves, made._layout = leaves, layout
        return made

    @cached_property
    def _by_name(self) -> dict[str, Distribution]:
        names, structure, order = self._layout
        by_place = dict(zip(order, self._leaves, strict=True))
        leaves = [by_place[index] for index in range(len(order))]
        return dict(zip(names, jax.tree.unflatten(structure, leaves), strict=True))

    def __getitem__(self, name: str) -> Distribution:
        return self._by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._layout[0])

    def __len__(self) -> int:
        return len(self._layout[0])
