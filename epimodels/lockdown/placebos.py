"""Rerun the SVAR with policies that were never enacted, and so cannot have saved anyone.

Restrictions can produce an effect by themselves. The placebos show how large that one is.
"""

from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter, lfiltic

from epimodels.errors import InputError
from epimodels.lockdown.tightening import Specification, deaths_averted, tightening_responses
from epimodels.runs.posterior import median_and_band
from inference import NumericalError
from inference.macro.design import lag_design
from inference.mcmc.journal import Journal, Progress, Records, once
from inference.numerics.arrays import Array

LEVEL = 0.05  # the p-value up to which an estimate counts as distinguishable
LEAST = 19  # placebos, with which the p-value can just reach that
_DRAWS = 100  # for each placebo's median


def shuffled(stringency: pd.Series, lags: int, order: np.ndarray) -> pd.Series:
    """Rebuild the index from its own autoregression, with its surprises in another order.

    It keeps its persistence and the sizes of its steps, and loses every tie to the epidemic.
    """
    values = stringency.to_numpy()
    outcomes, regressors = lag_design(values[:, None], lags, np.ones((len(values), 1)))
    slopes = np.linalg.lstsq(regressors, outcomes[:, 0])[0][:-1]
    surprises = outcomes[:, 0] - regressors[:, :-1] @ slopes  # with the constant
    recursion = [1.0], np.r_[1, -slopes]
    path, _ = lfilter(*recursion, surprises[order], zi=lfiltic(*recursion, values[:lags][::-1]))
    return pd.Series(np.r_[values[:lags], path], stringency.index)


def placebo_estimate(
    key: Array, table: pd.DataFrame, exogenous: list[str], choices: Specification
) -> float:
    """Return one placebo's median deaths averted, or NaN if its VAR cannot be identified."""
    order_key, draw_key = jax.random.split(key)
    days = table.index[choices.lags :]
    order = np.random.default_rng(np.asarray(jax.random.key_data(order_key))).permutation(len(days))
    placebo = table.assign(stringency=shuffled(table["stringency"], choices.lags, order))
    moved = days[days[order].isin(pd.to_datetime(choices.lockdowns))]  # each follows its surprise
    choices = choices._replace(lockdowns=tuple(moved.strftime("%Y-%m-%d")))
    try:
        response = tightening_responses(draw_key, placebo, exogenous, choices, _DRAWS)
    except (InputError, NumericalError):
        return np.nan
    return float(np.median(deaths_averted(response)))


def run_placebos(
    key: Array,
    table: pd.DataFrame,
    exogenous: list[str],
    choices: Specification,
    count: int,
    progress: Progress,
    journal: Journal,
) -> xr.Dataset:
    def estimate(number: int) -> Records:
        own_key = jax.random.fold_in(key, number)
        return {"deaths_averted": placebo_estimate(own_key, table, exogenous, choices)}

    found = []
    for done in range(count):
        progress("One VAR for each placebo", done, count)
        found.append(once(journal, f"placebo-{done}", estimate, done)["deaths_averted"])
    return xr.Dataset({"deaths_averted": ("replication", np.array(found))})


def against_placebos(estimate: float, placebos: np.ndarray) -> dict[str, Any]:
    """Return the summary's figures. The test is one-sided: it asks whether lives were saved."""
    placebos = placebos[np.isfinite(placebos)]
    p_value = (1 + int((placebos >= estimate).sum())) / (1 + placebos.size)
    band = median_and_band(xr.DataArray(placebos if placebos.size else np.nan))
    return {
        "placebo": {"replications": placebos.size, **band, "p_value": p_value},
        "distinguishable": bool(p_value <= LEVEL and estimate > 0),
    }
