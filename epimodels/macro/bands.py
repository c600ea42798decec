"""The quantiles that macroeconomists report: the median, and 68% and 90% intervals."""

from typing import Any

import numpy as np
import xarray as xr

LEVELS = {"q05": 0.05, "q16": 0.16, "median": 0.5, "q84": 0.84, "q95": 0.95}

HEADINGS = {name: name if name == "median" else f"{level:.0%}" for name, level in LEVELS.items()}


def quantiles(draws: xr.DataArray) -> xr.DataArray:
    """Reduce `chain` and `draw` to a `statistic` dimension."""
    pooled = draws.quantile(list(LEVELS.values()), ("chain", "draw"), skipna=False)
    return pooled.rename(quantile="statistic").assign_coords(statistic=list(LEVELS))


def nested(values: xr.DataArray, *dims: str) -> Any:
    """Return dictionaries along `dims`, with numbers or lists inside."""
    if not dims:
        return values.to_numpy()
    first, *rest = dims
    return {label: nested(values.sel({first: label}), *rest) for label in values.indexes[first]}


def interval(draws: np.ndarray | xr.DataArray) -> dict[str, float]:
    method: Any = (
        "linear" if np.isfinite(draws).all() else "inverted_cdf"
    )  # no infinity less infinity
    return dict(zip(LEVELS, np.quantile(draws, list(LEVELS.values()), method=method), strict=True))
