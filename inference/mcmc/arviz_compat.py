"""The one module that imports ArviZ, whose interface differs before and after version 1."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from inference.numerics.backend import finish_loading_numpyro

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # its notice about version 1
    import arviz
finish_loading_numpyro()


def to_arviz(tree: xr.DataTree) -> Any:
    """Return what the installed ArviZ works on: an `InferenceData`, or from version 1 the tree."""
    if arviz.__version__.startswith("0."):
        groups: dict[str, Any] = {name: node.to_dataset() for name, node in tree.children.items()}
        return arviz.InferenceData(**groups)
    return tree


def r_hat(draws: np.ndarray) -> float:
    """Return the rank-normalised split R-hat of draws with axes (chain, draw)."""
    return float(arviz.rhat(draws))


def effective_size(draws: np.ndarray, method: str = "bulk") -> float:
    return float(arviz.ess(draws, method=method))
