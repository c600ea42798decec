"""Which units and cells each estimator can use."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from epimodels.errors import InputError
from epimodels.panel.table import Grids, transform

LEAST_EARLIER_PERIODS = {"did": 0, "event-study": 1, "gsynth": 5, "matrix-completion": 1}
IMPUTING = ("gsynth", "matrix-completion")


def transformed(grids: Grids, how: str) -> Grids:
    if how != "raw" and (negative := grids.outcome < 0).any() and how != "cumulative":
        grids = grids.warn(
            f"Negative outcomes, as for {grids.where(negative)}, have no log: {negative.sum():,} "
            "cells are left out."
        )
    if how in ("log", "growth") and (zero := grids.outcome == 0).any():
        grids = grids.warn(
            f"Outcomes of 0, as for {grids.where(zero)}, have no log: {zero.sum():,} cells are "
            "left out. If the treatment causes zeros, that biases the effect."
        )
    if how == "cumulative" and (gaps := np.isnan(grids.outcome)).any():
        raise InputError(
            f"A running total needs every period, and there is none for {grids.where(gaps)}."
        )
    return replace(grids, outcome=transform(grids.outcome, how))


def _require_connected(cells: np.ndarray, grids: Grids) -> None:
    units, periods = np.nonzero(cells)
    size = sum(cells.shape)
    links = coo_array((np.ones(len(units)), (units, periods + len(cells))), (size, size))
    groups = connected_components(links, directed=False)[1][: len(cells)][units]
    if (apart := groups != groups[0]).any():
        raise InputError(
            f"{grids.units[units[0]]} and {grids.units[units[apart][0]]} are in groups that share "
            "no period, so they cannot be compared. Fit the groups separately."
        )


def comparable(grids: Grids, estimator: str) -> np.ndarray:
    """Return the cells from which unit and period effects are learned."""
    if estimator == "gsynth":
        return grids.seen & ~grids.ever_treated[:, None]
    return grids.seen & (grids.treated == 0) if estimator in IMPUTING else grids.seen


def usable(grids: Grids, estimator: str) -> Grids:
    """Drop what the estimator cannot use, and put the treated units first."""
    grids = grids.drop(grids.seen.sum(1) < 2, "fewer than two usable periods")
    stops = np.diff(grids.treated, prepend=0) < 0
    if estimator in ("event-study", "gsynth") and stops.any():
        raise InputError(
            f"The treatment stops for {grids.where(stops)}, and {estimator} needs one that lasts. "
            "Cut those rows, or use matrix-completion."
        )
    earlier, least = (grids.seen & (grids.treated == 0)).sum(1), LEAST_EARLIER_PERIODS[estimator]
    if not (earlier * grids.ever_treated).any():
        raise InputError(
            "No treated unit has a pre-period: each is treated whenever it is observed."
        )
    reason = "no untreated period" if least == 1 else f"fewer than {least} untreated periods"
    grids = grids.drop(grids.ever_treated & (earlier < least), reason)
    if estimator == "gsynth" and (~grids.ever_treated).sum() < 3:
        raise InputError("gsynth needs at least 3 units that are never treated.")
    lacking = grids.seen.any(0) & ~comparable(grids, estimator).any(0)
    if estimator in IMPUTING and lacking.any():
        grids = replace(grids, outcome=np.where(lacking, np.nan, grids.outcome))
        grids = grids.warn(
            f"{lacking.sum()} of the periods have no untreated unit to compare with, and are left "
            "out."
        )
        grids = grids.drop(~(grids.seen & (grids.treated == 0)).any(1), "no comparable period")
    if len(grids.units) < 2 or not (grids.seen * grids.treated).any():
        raise InputError("No treated cell has another unit to be compared with.")
    _require_connected(comparable(grids, estimator), grids)
    return grids.take(np.argsort(~grids.ever_treated, kind="stable"))
