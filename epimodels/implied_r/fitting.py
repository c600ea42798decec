"""Fit one region or many."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import jax
import numpy as np
import pandas as pd

from epimodels.data.frames import as_table
from epimodels.errors import InputError, require_known, require_whole, warn_all
from epimodels.implied_r import labels, narrative, projection
from epimodels.implied_r.mobility import compare
from epimodels.implied_r.observations import Observations, Options, checked, prepare
from epimodels.implied_r.result import Fit, Regions
from epimodels.runs.result import amend, make_tree
from inference.numerics.trees import pick, stack

_BLOCK = 64  # days; samples of about the same length share one compilation


def _region(observations: Observations, length: int) -> projection.Region:
    smooth = observations.smooth.to_numpy()
    active, closed = np.pad(smooth, [(0, length - len(smooth)), (0, 0)], "edge").T
    target = np.array(observations.settings["target_r"] or np.nan, float)
    return projection.Region(
        active, closed, np.array(len(smooth) - 1), target, observations.setting
    )


def _analyse(prepared: Sequence[Observations], seed: int) -> list[dict]:
    require_whole(seed, "The seed", 0)
    length = _BLOCK * (1 + max(len(region.smooth) for region in prepared) // _BLOCK)
    regions = stack([_region(region, length) for region in prepared])
    arrays = jax.device_get(projection.analyse_all(regions, projection.draw_shocks(seed)))
    return [pick(arrays, index) for index in range(len(prepared))]


def _label(
    arrays: dict, observations: Observations, mobility: pd.DataFrame | None, **settings: Any
) -> Fit:
    groups, warnings = labels.groups_of(arrays, observations), list(observations.warnings)
    if mobility is not None:
        groups["mobility"], unclear = compare(groups["history"]["r"].to_series(), mobility)
        warnings += unclear
    result = Fit(make_tree(groups, observations.settings | settings, warnings, observations.raw))
    amend(result, "warnings", narrative.doubts(result.data, result.summary(), result.settings))
    return result


def _by_region(table: pd.DataFrame, what: str) -> dict[str, pd.DataFrame]:
    if not isinstance(table, pd.DataFrame) or "region" not in (table := as_table(table)):
        raise InputError(f"The {what} must be a DataFrame with a column named region.")
    names = table["region"].fillna("").map(str).str.strip()
    if (names == "").any():
        raise InputError(f"The {what} has a row with no region. Name it, or drop the row.")
    return {str(name): rows.drop(columns="region") for name, rows in table.groupby(names)}


def fit(
    table: pd.DataFrame,
    population: float | None = None,
    *,
    mobility: pd.DataFrame | None = None,
    seed: int = 0,
    **options: Unpack[Options],
) -> Fit:
    """Find the daily reproduction number that reproduces active cases, and project them.

    Args:
        table: `date`, and two of `active`, `closed` and `total_cases`, in people; optionally
            `total_deaths`. All but `active` are running totals.
        population: the number of people in the one region.
        mobility: `date`, and a column for each daily index to compare with.
        seed: the random seed of the bands.
        options: how the table is used, as `Options` describes.

    Returns:
        The daily reproduction number, the fitted response to active cases, and the projection.

    Raises:
        InputError: if the table or an option cannot be used, or the epidemic is too short to fit.
    """
    observations = prepare(table, population, options)
    result = _label(_analyse([observations], seed)[0], observations, mobility, seed=seed)
    warn_all(result.warnings)
    return result


def fit_regions(
    table: pd.DataFrame,
    populations: Mapping[str, float],
    *,
    by_region: Mapping[str, Options] | None = None,
    mobility: pd.DataFrame | None = None,
    seed: int = 0,
    **options: Unpack[Options],
) -> Regions:
    """Fit every region of a long table in one call.

    Args:
        table: as for `fit`, with a column `region`.
        populations: the number of people, by region.
        by_region: options for single regions, which override the shared ones.
        mobility: as for `fit`, with a column `region`.
        seed: the random seed of the bands.
        options: how each region's rows are used, as `Options` describes.

    Returns:
        A fit for each region. `skipped` has those that cannot be fitted, each with the reason.

    Raises:
        InputError: if an option cannot be used, or no region can be fitted.
    """
    shared, tables, by_region = checked(options), _by_region(table, "table"), by_region or {}
    indices = {} if mobility is None else _by_region(mobility, "mobility table")
    require_known(by_region, tables, "region")
    if not isinstance(populations, Mapping | pd.Series):
        raise InputError("populations must map each region's name to its population.")
    prepared, skipped = {}, {}
    for name, rows in tables.items():
        try:
            if name not in populations:
                raise InputError("Its population is not given.")
            prepared[name] = prepare(rows, populations[name], shared | by_region.get(name, {}))
        except InputError as error:
            skipped[name] = str(error)
    if not prepared:
        examples = " ".join(f"{name}: {reason}" for name, reason in list(skipped.items())[:3])
        raise InputError(f"None of the {len(tables)} regions can be fitted. {examples}")

    fits = [
        _label(arrays, prepared[name], indices.get(name), seed=seed, region=name)
        for name, arrays in zip(prepared, _analyse(list(prepared.values()), seed), strict=True)
    ]
    result = Regions._of(fits, skipped, shared | {"seed": seed})
    warn_all(result.warnings)
    return result
