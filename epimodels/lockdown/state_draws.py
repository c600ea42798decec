"""Carry the SIRD posterior's uncertainty into the responses, with one VAR for each of its draws."""

from collections.abc import Sequence

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.lockdown.model import (
    POLICY_RULE,
    STRINGENCY_RISE,
    SVAR_HORIZON,
    SVAR_LAGS,
    VARIABLES,
)
from epimodels.macro.restrictions import identify
from epimodels.macro.series import exogenous_terms
from epimodels.macro.var.fitting import checked_design, find_draws
from epimodels.macro.var.labels import scale_to
from inference.macro.conjugate import conjugate_posterior, flat_prior
from inference.macro.svar import responses_alone
from inference.mcmc.journal import Journal, Progress, Records, once
from inference.numerics.arrays import Array

_DRAWS = 200  # for each state draw


def pooled_responses(
    key: Array,
    tables: Sequence[pd.DataFrame],
    exogenous: list[str],
    progress: Progress,
    journal: Journal,
) -> xr.DataArray:
    """Return responses to the stringency shock, with a `chain` for each table.

    Every table counts equally: the VAR's fit does not feed back into the SIRD's posterior.
    """
    named, found = identify(POLICY_RULE, VARIABLES), []

    def responses(number: int, table: pd.DataFrame) -> Records:
        design, _ = checked_design(
            table[VARIABLES], SVAR_LAGS, exogenous_terms(table, exogenous, True)
        )
        posterior = conjugate_posterior(design, flat_prior(design))
        draws, _ = find_draws(jax.random.fold_in(key, number), posterior, SVAR_LAGS, named, _DRAWS)
        response = responses_alone(draws, SVAR_LAGS, SVAR_HORIZON)[:, 0]
        scale = scale_to(response[:, 0, 0], STRINGENCY_RISE, VARIABLES[0])
        return {"response": np.resize(scale * response, (_DRAWS, *response.shape[1:]))}

    for done, table in enumerate(tables):
        progress("One VAR for each draw of the states", done, len(tables))
        found.append(once(journal, f"state-draw-{done}", responses, done, table)["response"])
    coords = {"variable": VARIABLES, "horizon": np.arange(SVAR_HORIZON + 1)}
    return xr.DataArray(np.stack(found), coords, ("chain", "draw", *coords))
