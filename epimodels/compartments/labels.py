"""Name what happened on a batch of courses, whose arrays have the axes (draw, day, ...)."""

from collections.abc import Callable, Iterable

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.compartments import distributions
from epimodels.compartments.model import Course, Named
from epimodels.compartments.structure import System
from epimodels.runs.result import QUANTILES
from inference.mcmc.chains import map_chains
from inference.numerics.arrays import Array, PyTree
from inference.numerics.trees import stack

Labelled = dict[str, np.ndarray]
BANDS = dict(zip(("q05", "q25", "median", "q75", "q95"), QUANTILES, strict=True))


def courses_of(function: Callable, *arguments: Iterable) -> Course:
    """Call a compiled function for each draw, on all cores. The first call compiles it."""
    first, *others = zip(*arguments, strict=True)
    fetched = [jax.device_get(function(*first))]
    return stack(fetched + map_chains(lambda each: jax.device_get(function(*each)), others))


def with_strata(system: System, values: Named) -> Labelled:
    """Return each total under its name, and each stratum's part under one such as I[old]."""
    found = {}
    for name, each in values.items():
        found[name] = np.sum(each, -1) if system.strata else np.asarray(each)
        found |= {f"{name}[{label}]": each[..., at] for at, label in enumerate(system.strata)}
    return found


def quantities(system: System, courses: Course) -> Labelled:
    """Return the compartments, the people whom each flow moved in the day, and the walks."""
    people = {name: courses.states.people[name] for name in system.compartments}
    moved = {flow.name: courses.moved[flow.name] for flow in system.flows}
    walks = {name: np.asarray(values) for name, values in courses.states.walks.items()}
    return with_strata(system, people | moved) | walks


def means(system: System, courses: Course, reported: Array) -> Labelled:
    """Return what each series is expected to report, with NaN on its other days."""
    return {
        report.name: np.where(reported[:, place], courses.expected[place][0], np.nan)
        for place, report in enumerate(system.series)
    }


def reports(key: Array, system: System, courses: Course, reported: Array) -> Labelled:
    """Draw each series' reports."""
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    expected = means(system, courses, reported)
    return {
        report.name: distributions.draw(rng, report.distribution, expected[report.name], spread)
        for report, (_, spread) in zip(system.series, jax.device_get(courses.expected), strict=True)
    }


def as_array(values: Labelled, days: pd.Index, dim: str = "quantity") -> xr.DataArray:
    """Return the draws with the axes (`dim`, replicate, date)."""
    coords = {dim: np.array(list(values), str), "date": days}
    return xr.DataArray(np.array(list(values.values()), float), coords, (dim, "replicate", "date"))


def bands(values: Labelled, days: pd.Index, dim: str = "quantity") -> xr.DataArray:
    """Return the quantiles with the axes (`dim`, quantile, date)."""
    levels = {name: np.quantile(draws, QUANTILES, axis=0) for name, draws in values.items()}
    found = as_array(levels, days, dim).rename(replicate="quantile")
    return found.assign_coords(quantile=list(QUANTILES))


def band_table(values: xr.DataArray) -> pd.DataFrame:
    """Return a row for each cell that has values, and a column for each quantile."""
    table = values.to_series().unstack("quantile", sort=False)[list(BANDS.values())]
    return table.set_axis(list(BANDS), axis="columns").dropna().reset_index()


def as_rows(draws: PyTree) -> np.ndarray:
    """Return a row of numbers for each draw of a pytree."""
    return np.hstack(
        [np.reshape(leaf, (len(leaf), -1)) for leaf in jax.tree.leaves(draws)], dtype=float
    )


def from_rows(rows: np.ndarray, like: PyTree) -> PyTree:
    """Undo `as_rows`, given the shapes and types of one draw."""
    leaves, structure = jax.tree.flatten(like)
    parts = np.split(rows, np.cumsum([leaf.size for leaf in leaves])[:-1], axis=1)
    pairs = zip(parts, leaves, strict=True)
    return jax.tree.unflatten(
        structure, [part.reshape(-1, *leaf.shape).astype(leaf.dtype) for part, leaf in pairs]
    )
