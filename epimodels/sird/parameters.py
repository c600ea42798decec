"""Check parameter values and measurement SDs that a user gives by name."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from epimodels.errors import InputError, require_known
from epimodels.sird.model import Parameters

# In the order of `SERIES`. The paper has no total-deaths series; that entry is ours.
DEFAULT_NOISE = {
    "noise_deaths_hospital": 0.29,
    "noise_deaths_home": 0.32,
    "noise_deaths": 0.25,
    "noise_hospitalized": 0.017,
    "noise_cases": 0.16,
    "noise_susceptible": 0.02,
}
PAPERS_NOISE = {name: sd for name, sd in DEFAULT_NOISE.items() if name != "noise_deaths"}


def domain(name: str) -> tuple[float, float]:
    """Return the open interval in which a parameter or measurement SD has meaning."""
    if name.startswith("initial_log"):
        return -math.inf, math.inf
    if name.endswith("_rate") or name.startswith("initial_"):
        return 0, 1
    return 0, math.inf


def checked_values(values: Mapping[str, float]) -> dict[str, float]:
    require_known(values, [*Parameters._fields, *DEFAULT_NOISE], "parameter")
    for name, value in values.items():
        if isinstance(value, bool) or not isinstance(np.asarray(value).tolist(), Real):
            raise InputError(f"{name} must be a number, not {value!r}.")
        low, high = domain(name)
        if not (low < value < high or (value == 0 and name == "false_negative")):
            raise InputError(f"{name} is {value}, but must lie strictly between {low} and {high}.")
    return {name: float(value) for name, value in values.items()}


def noise_in(values: Mapping[str, float]) -> dict[str, float]:
    return {name: value for name, value in checked_values(values).items() if name in DEFAULT_NOISE}


def parameters_in(values: Mapping[str, float]) -> Parameters:
    values = checked_values(values)
    if absent := [name for name in Parameters._fields if name not in values]:
        raise InputError(f"All 16 parameters are needed. Add {', '.join(absent)}.")
    if values["initial_susceptible"] + values["initial_infectious"] > 1:
        raise InputError(
            "initial_susceptible and initial_infectious are shares of the population, "
            "and add up to more than 1. Lower one of them."
        )
    return Parameters(*np.array([values[name] for name in Parameters._fields]))
