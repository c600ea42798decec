"""A made-up epidemic in which people and policy both react to the data, with a known policy effect.

People cut their contacts as deaths rise, and contacts also drift by themselves. On about one day in
fourteen the government resets stringency, from that day's cases and their growth, with an error of
its own. One per cent more stringency lowers contacts by `elasticity` per cent.
"""

import json

import numpy as np
import pandas as pd
import xarray as xr

from epimodels import sird
from epimodels.lockdown import model
from epimodels.lockdown.observations import SERIES

POPULATION, REMOVAL, FATALITY = 1e7, 0.15, 0.008
DELAY = 0.15  # the daily rate at which those who will die do so
MEASURED = 0.02  # the SD of the errors in the logs of the fit's estimates


class KnownFit(sird.Fit):
    """Stands for a SIRD fit that found the true states, up to independent errors."""

    converged = True

    def summary(self) -> dict:
        return {"rests_on_prior": {"quantities": []}}


def simulate(
    seed: int, elasticity: float, days: int = 260, tightened: int | None = None
) -> pd.DataFrame:
    """Return the states and the series. On the day `tightened`, policy takes one step more."""
    rng = np.random.default_rng(seed)
    drifts, whims = rng.normal(size=(2, days))
    meets = rng.random(days) < 1 / 14
    susceptible, infectious, drift, strictness = 1.0, 0.002, 0.0, 0.0
    dying, rows = FATALITY * REMOVAL * infectious / DELAY, []
    for day in range(days):
        deaths = DELAY * dying * POPULATION
        drift = 0.95 * drift + 0.04 * drifts[day]
        voluntary = drift - 0.25 * np.log(deaths / 24)
        reproduction = 1.15 * susceptible * np.exp(voluntary - elasticity * strictness)
        cases = REMOVAL * reproduction * infectious
        if meets[day]:  # it takes effect the day after
            target = 0.15 * np.log(cases / 3e-4) + 0.4 * np.log(reproduction)
            strictness += 0.5 * (target - strictness) + 0.1 * whims[day]
        strictness += (day == tightened) * model.STRINGENCY_RISE / 100
        rows.append((reproduction, cases * POPULATION, deaths, voluntary, strictness))
        dying += FATALITY * REMOVAL * infectious - DELAY * dying
        susceptible, infectious = susceptible - cases, (1 - REMOVAL) * infectious + cases

    reproduction, cases, deaths, voluntary, strictness = np.transpose(rows)
    errors, noise = np.exp(MEASURED * rng.normal(size=(6, days))), rng.normal(size=(3, days))
    in_force = np.r_[0, strictness[:-1]]
    columns = {
        "Re": reproduction * errors[0],
        "new_cases": cases * errors[1],
        "expected_deaths_hospital": 0.6 * deaths * errors[2],
        "expected_deaths_home": 0.4 * deaths * errors[3],
        "hospital_death_rate": 0.02 * errors[4],
        "home_death_rate": 0.01 * errors[5],
        "stringency": 55 * np.exp(strictness),
        "mobility": 30 * (voluntary - in_force) + 3 * noise[0],
        "activity": 5 * (voluntary - in_force) + 0.5 * noise[1],
        "temperature": 12 + 8 * np.sin(np.arange(days) / 80) + 2 * noise[2],
    }
    return pd.DataFrame(columns, pd.date_range("2020-03-16", periods=days, name="date"))


def deaths_averted(seed: int, elasticity: float, days: int = 260) -> float:
    """Return what one more tightening saves, as the mean over ten days on which it could come."""
    places = ["expected_deaths_hospital", "expected_deaths_home"]
    usual, saved = simulate(seed, elasticity, days)[places], []
    for day in np.linspace(model.SVAR_LAGS, days - model.DEATH_DAYS, 10).astype(int):
        gap = usual - simulate(seed, elasticity, days, day)[places]
        saved.append(gap.iloc[day : day + model.DEATH_DAYS].to_numpy().sum())
    return np.mean(saved)


def as_fit(table: pd.DataFrame) -> KnownFit:
    states = table.drop(columns=list(SERIES)).to_xarray()
    groups = {
        "/": xr.Dataset(attrs={"settings": json.dumps({"population": POPULATION})}),
        "filtered": states.expand_dims(quantile=[0.5]),
        "smoothed": states.expand_dims(chain=[0], draw=[0, 1]),
    }
    return KnownFit(xr.DataTree.from_dict(groups))
