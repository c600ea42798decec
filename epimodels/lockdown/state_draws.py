"""Carry the SIRD posterior's uncertainty into the responses, with one VAR for each of its draws."""

from collections.abc import Sequence

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.lockdown.model import DEATHS, SVAR_HORIZON, VARIABLES
from epimodels.lockdown.tightening import Specification, tightening_responses
from epimodels.macro.bands import quantiles
from inference.mcmc.journal import Journal, Progress, Records, once
from inference.numerics.arrays import Array

_DRAWS = 200  # for each state draw


def pooled_responses(
    key: Array,
    tables: Sequence[pd.DataFrame],
    exogenous: list[str],
    choices: Specification,
    progress: Progress,
    journal: Journal,
) -> xr.DataArray:
    """Return responses to the stringency shock, with a `chain` for each table.

    Every table counts equally: the VAR's fit does not feed back into the SIRD's posterior.
    """

    def responses(number: int, table: pd.DataFrame) -> Records:
        own_key = jax.random.fold_in(key, number)
        response = tightening_responses(own_key, table, exogenous, choices, _DRAWS)
        return {"response": np.resize(response, (_DRAWS, *response.shape[1:]))}

    found = []
    for done, table in enumerate(tables):
        progress("One VAR for each draw of the states", done, len(tables))
        found.append(once(journal, f"state-draw-{done}", responses, done, table)["response"])
    coords = {"variable": VARIABLES, "horizon": np.arange(SVAR_HORIZON + 1)}
    return xr.DataArray(np.stack(found), coords, ("chain", "draw", *coords))


def summarise_pooled(response: xr.DataArray) -> xr.Dataset:
    deaths = response.sel(variable=DEATHS).sum("variable").cumsum("horizon")
    return xr.Dataset(
        {
            "response": quantiles(response),
            "median_response": response.median("draw"),
            "cumulative_deaths": quantiles(deaths),
            "median_cumulative_deaths": deaths.median("draw"),
        }
    )
