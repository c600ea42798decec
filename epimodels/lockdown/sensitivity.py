"""How the deaths averted move with the identification, the lags and the prior."""

import itertools
from typing import get_args

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.errors import InputError
from epimodels.lockdown import model
from epimodels.lockdown.tightening import Specification, deaths_averted, tightening_responses
from epimodels.macro.bands import LEVELS
from inference import NumericalError
from inference.mcmc.journal import Journal, Progress, Records, once
from inference.numerics.arrays import Array

_LAGS = (3, 7, model.SVAR_LAGS)
_DRAWS = {"rule": 1000, "narrative": 200, "recursive": 1000}  # a narrative's cost far more


def vary(
    key: Array,
    table: pd.DataFrame,
    exogenous: list[str],
    chosen: Specification,
    estimate: xr.DataArray,
    progress: Progress,
    journal: Journal,
) -> xr.Dataset:
    """Return quantiles for every combination, and NaN for those that the data cannot bear.

    The `chosen` one is not fitted again: its draws are `estimate`.
    """
    coords: dict[str, list] = {
        "identification": list(_DRAWS),
        "lags": sorted({*_LAGS, chosen.lags}),
        "prior": list(get_args(model.Prior)),
    }
    grid = [
        Specification._make([*one, chosen.lockdowns]) for one in itertools.product(*coords.values())
    ]

    def draws(number: int, choices: Specification) -> Records:
        own_key, count = jax.random.fold_in(key, number), _DRAWS[choices.identification]
        try:
            response = tightening_responses(own_key, table, exogenous, choices, count)
        except (InputError, NumericalError):
            return {"deaths_averted": np.full(1, np.nan)}
        return {"deaths_averted": deaths_averted(response)}

    found = []
    for done, choices in enumerate(grid):
        progress("One VAR for each identification, lag length and prior", done, len(grid))
        lives = estimate
        if choices != chosen:
            lives = once(journal, f"sensitivity-{done}", draws, done, choices)["deaths_averted"]
        found.append(np.quantile(lives, list(LEVELS.values())))
    coords["statistic"] = list(LEVELS)
    shape = [len(labels) for labels in coords.values()]
    return xr.DataArray(np.reshape(found, shape), coords).to_dataset(name="deaths_averted")
