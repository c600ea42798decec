"""Check that a panel of cases suits the structural model."""

import numpy as np

from epimodels.errors import InputError
from epimodels.panel.table import Grids
from epimodels.structural.model import overfull

_MAX_CELLS = 40_000


def checked(grids: Grids, reporting: float) -> tuple[Grids, np.ndarray]:
    """The one covariate is the population."""
    if (negative := grids.outcome < 0).any():
        grids = grids.warn(
            f"Negative counts, as for {grids.where(negative)}, are revisions: {negative.sum():,} "
            "cells count as missing."
        )
        grids.outcome[negative] = np.nan
    grids = grids.drop(np.isnan(grids.covariates[0]).all(1), "no population")
    grids = grids.drop((grids.outcome > 0).sum(1) < 5, "cases in fewer than 5 periods")
    changes = np.diff(grids.outcome)
    if (changes > 0).sum() > 100 * max((changes < 0).sum(), 1) and np.nanmin(
        grids.outcome[:, -1] / np.nanmax(grids.outcome, 1)
    ) == 1:
        grids = grids.warn("Cases hardly ever fall. If they are running totals, give new cases.")
    population = np.nanmedian(grids.covariates[0], 1)
    if (full := overfull(grids.outcome, population, reporting)).any():
        raise InputError(
            f"The cases of {grids.units[full][0]} imply more infections than it has people. Check "
            "the population and the reported share, and that cases are not running totals."
        )
    used = np.isfinite(grids.outcome) & (np.nancumsum(grids.outcome, 1) > 0)
    on, off = used & (grids.treated == 1), used & (grids.treated == 0)
    if not (on.any(1) & off.any(1)).any():
        raise InputError("No treated unit has a pre-period with cases.")
    if not (on.any(0) & off.any(0)).any():
        raise InputError("Some units must be untreated while others are treated.")
    if used.size > _MAX_CELLS:
        raise InputError(
            f"The panel has {used.size:,} cells, and the structural model takes {_MAX_CELLS:,}. "
            "Cut periods or units."
        )
    return grids, population
