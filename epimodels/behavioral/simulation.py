"""Epidemics whose behaviour is known."""

import datetime as dt
from collections.abc import Sequence

import jax
import numpy as np
import pandas as pd

from epimodels.behavioral.calibration import Calibration, setting_for
from epimodels.behavioral.model import Behaviour, Parameters, solve
from epimodels.data.daily import as_date
from epimodels.errors import InputError, require_number, require_population, require_whole

EXAMPLE_POPULATION = 50_000_000
_solve = jax.jit(solve, static_argnames="steps_per_day")


def _by_day(value: float | Sequence[float], name: str, days: int) -> np.ndarray:
    try:
        return np.broadcast_to(np.asarray_chkfinite(value, float), days)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number, or one for each of {days} days.") from error


def simulate(
    population: float = EXAMPLE_POPULATION,
    *,
    days: int = 168,
    start: str | dt.date = "2020-03-15",
    initial_infectious: float = 20_000,
    initial_exposed: float = 30_000,
    beta0: float | Sequence[float] = -0.7,
    beta1: float | Sequence[float] = 6.0,
    kappa0: float | Sequence[float] = 0.0,
    kappa1: float | Sequence[float] = -0.03,
    activity_sd: float = 0.005,
    calibration: Calibration | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Simulate an epidemic whose behaviour is known.

    Each of the four coefficients is one number, or one for each day.

    Args:
        population: the number of people.
        days: how many days to simulate.
        start: the first of them, as YYYY-MM-DD.
        initial_infectious: the people who are infectious on that day.
        initial_exposed: those who are infected but not yet infectious.
        beta0: the log of the daily transmission rate when activity is 0.
        beta1: the rise in that log for one unit of activity.
        kappa0: activity when nobody dies.
        kappa1: the change in activity for one daily death per million people.
        activity_sd: the SD of the errors with which activity is measured.
        calibration: the other rates. By default the paper's.
        seed: the random seed.

    Returns:
        A table that `fit` takes: `date`, Poisson `deaths`, and `activity` with normal errors.

    Raises:
        InputError: if a value is out of range, or a coefficient has the wrong length.
    """
    population, calibration = require_population(population), calibration or Calibration()
    require_whole(days, "The number of days", 1, 10_000)
    require_whole(seed, "The seed", 0)
    infectious = require_number(initial_infectious, "initial_infectious", 0, population)
    exposed = require_number(initial_exposed, "initial_exposed", 0, population - infectious)
    if require_number(activity_sd, "activity_sd") < 0:
        raise InputError("activity_sd cannot be negative.")
    given = zip((beta0, beta1, kappa0, kappa1), Behaviour._fields, strict=True)
    behaviour = Behaviour(*(_by_day(value, name, days) for value, name in given))
    dates = pd.date_range(as_date(start, "start"), periods=days)
    outcome = _solve(
        Parameters(np.array(infectious), np.array(exposed), behaviour),
        setting_for(calibration, dates, population),
        calibration.steps_per_day,
    )
    rng = np.random.default_rng(seed)
    deaths, activity = rng.poisson(outcome.deaths), rng.normal(outcome.activity, activity_sd)
    return pd.DataFrame({"date": dates, "deaths": deaths, "activity": activity})
