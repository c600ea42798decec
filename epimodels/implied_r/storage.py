"""Store many regions' groups along one `region` axis, and take them apart again."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

_RAGGED = ("date", "origin", "index")


def _with_masks(part: xr.Dataset) -> xr.Dataset:
    ragged = (dim for dim in _RAGGED if dim in part.dims)
    return part.assign({f"has_{dim}": (dim, np.ones(part.sizes[dim])) for dim in ragged})


def join(trees: Mapping[str, xr.DataTree]) -> dict[str, xr.Dataset]:
    """`has_date` and the like say which labels of the shared axes are a region's own."""
    joined = {}
    for group in dict.fromkeys(name for tree in trees.values() for name in tree.children):
        parts = {
            name: tree[group].to_dataset() for name, tree in trees.items() if group in tree.children
        }
        marked = [_with_masks(part) for part in parts.values()]
        regions = pd.Index(list(parts), name="region", dtype=object)
        joined[group] = xr.concat(marked, regions, data_vars="all", join="outer")
    return joined


def split(tree: xr.DataTree, region: str) -> dict[str, xr.Dataset]:
    groups = {}
    for name, node in tree.children.items():
        if region in node.indexes["region"]:
            own = node.to_dataset().sel(region=region, drop=True)
            masks = {dim: own[f"has_{dim}"].notnull().values for dim in _RAGGED if dim in own.dims}
            groups[name] = own.isel(masks).drop_vars([f"has_{dim}" for dim in masks])
    return groups
