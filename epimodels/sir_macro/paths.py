"""Solve batches of scenarios, check them, and label them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.sir_macro.calibration import Economy
from epimodels.sir_macro.model import TOLERANCE, Daily, Parameters, Path, equilibrium, steady_value
from inference import NumericalError
from inference.numerics.trees import stack

_STOCKS = ("susceptible", "infected", "recovered", "dead")


class Scenario(NamedTuple):
    parameters: Parameters
    tax: Daily
    transmission: Daily
    rate: Daily | None = None


# One at a time: every batch size shares this compilation, and no solve waits for a slower one.
_solve = jax.jit(equilibrium)


def solved(scenario: Scenario, name: object) -> Path:
    path = jax.device_get(_solve(*jax.tree.map(lambda x: np.asarray(x, float), scenario)))
    if not path.residual < TOLERANCE:
        raise NumericalError(
            f"No equilibrium was found for {name}: the largest residual is {path.residual:.2g}, "
            f"and must be below {TOLERANCE:g}. With weekly steps, a fast epidemic can infect more "
            "than everyone in one; try step_days = 1, or less extreme values."
        )
    return path


def label(scenarios: Mapping[Any, Scenario], economy: Economy, dim: str = "scenario") -> xr.Dataset:
    """Shares are those at the start of each period, and totals those after the last."""
    paths = stack([solved(scenario, f"{dim} {name}") for name, scenario in scenarios.items()])
    steady = np.array([steady_value(scenario.parameters) for scenario in scenarios.values()])
    series = {
        name: getattr(paths, name)[:, : economy.periods]
        for name in (*_STOCKS, "consumption", "tax", "transmission", "rate")
    }
    totals = {
        "ever_infected": 1 - paths.susceptible[:, -1],
        "deaths": paths.dead[:, -1],
        "welfare": steady + paths.welfare_change,
        "welfare_change": paths.welfare_change,
        "residual": paths.residual,
    }
    names = pd.Index(list(scenarios))
    return xr.Dataset(
        {name: ((dim, "date"), values) for name, values in series.items()}
        | {name: (dim, values) for name, values in totals.items()},
        {dim: names.to_numpy(), "date": economy.dates},
    )


def figures(path: xr.Dataset, step_days: int) -> dict[str, Any]:
    """Return one scenario's headline figures."""
    infected, consumption = path["infected"].values, path["consumption"].values
    return {
        "peak_infected": infected.max(),
        "peak_period": infected.argmax(),
        "ever_infected": path["ever_infected"].item(),
        "deaths": path["deaths"].item(),
        "consumption_trough": consumption.min(),
        "first_year_consumption": consumption[: 365 // step_days].mean(),
        "mean_consumption": consumption.mean(),
        "mean_infected": infected.mean(),
        "welfare": path["welfare"].item(),
        "peak_tax": path["tax"].values.max(),
    }


def figures_by(paths: xr.Dataset, step_days: int) -> dict[str, dict[str, Any]]:
    return {
        name: figures(paths.sel(scenario=name), step_days) for name in paths.indexes["scenario"]
    }


def describe(economy: Economy) -> dict[str, Any]:
    calendar = {"step_days": economy.step_days, "periods": economy.periods, "start": economy.start}
    return calendar | {"parameters": economy.parameters._asdict()}
