"""A time between two events, as probabilities by whole days."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from epimodels.errors import InputError, require_known, require_number

_LONGEST = 365
_TAIL = 1e-4


class Lag(NamedTuple):
    """The probabilities of 0, 1, 2, ... days, the doubt about their mean, and their source."""

    probabilities: np.ndarray
    mean_sd: float
    source: str

    @property
    def mean(self) -> float:
        days = np.arange(len(self.probabilities))
        return float(np.average(days, weights=self.probabilities))

    @property
    def sd(self) -> float:
        days = np.arange(len(self.probabilities))
        return float(np.average((days - self.mean) ** 2, weights=self.probabilities) ** 0.5)

    @property
    def tilt(self) -> float:
        """Weighting day k by exp(tilt k) moves the mean by about `mean_sd`."""
        return self.mean_sd / self.sd**2 if self.mean_sd else 0.0

    def then_staying(self, stay: "Lag") -> "Lag":
        """Return the chance of being in hospital k days after infection, given an admission."""
        still_in = 1 - np.cumsum(stay.probabilities)
        return self._replace(probabilities=np.convolve(self.probabilities, still_in.clip(min=0)))


def _gamma_by_day(mean: float, sd: float, name: str) -> np.ndarray:
    """Share each moment between its two nearest days. The mean stays; the variance gains 1/6."""
    scale = max(sd**2 - 1 / 6, 1e-4) / (mean := max(mean, 1e-9))
    shape, days = mean / scale, np.arange(-1, _LONGEST + 2).clip(min=0)
    below, further = (special.gammainc(power, days / scale) for power in (shape, shape + 1))
    probabilities = np.diff(days * below - mean * further, 2).clip(min=0)
    if probabilities.sum() < 1 - 10 * _TAIL:
        raise InputError(f"{name} reaches beyond {_LONGEST} days. Give its mean and sd in days.")
    return probabilities[: np.searchsorted(probabilities.cumsum(), 1 - _TAIL) + 1]


def _listed(values: Any, name: str, least: int) -> np.ndarray:
    if not isinstance(values, list | tuple | np.ndarray) or not 0 < len(values) <= _LONGEST:
        raise InputError(f"{name} must list the probabilities of 0, 1, 2, ... days.")
    listed = np.array([require_number(value, f"Each probability of {name}") for value in values])
    if (listed < 0).any() or abs(listed.sum() - 1) > 0.02:
        raise InputError(
            f"The probabilities of {name} must not be negative, and must add up to 1, not "
            f"{listed.sum():.3g}."
        )
    if listed[:least].any():
        raise InputError(
            f"The probabilities of {name} are those of 0, 1, 2, ... days, and the first must be 0. "
            "If yours start at 1 day, put a 0 before them."
        )
    return listed


def lag_from(entry: Any, name: str, least: int = 0) -> Lag:
    """Read a list of probabilities, or a table with those or with a gamma's mean and SD.

    Args:
        entry: the value in a spec.
        name: its key there, for messages.
        least: the fewest days that the time can be.
    """
    if isinstance(entry, list | tuple | np.ndarray):
        entry = {"probabilities": entry}
    form = f"Write {name} = {{mean = 5, sd = 2}}, or list its daily probabilities."
    if not isinstance(entry, Mapping):
        raise InputError(f"Cannot use {name} = {entry!r}. {form}")
    require_known(entry, ("mean", "sd", "probabilities", "mean_sd", "source"), f"key of {name},")
    given = {"mean", "sd", "probabilities"} & set(entry)
    if given == {"probabilities"}:
        probabilities = _listed(entry["probabilities"], name, least)
    elif given == {"mean", "sd"}:
        mean = _at_least(entry["mean"], f"The mean of {name}", least)
        sd = _at_least(entry["sd"], f"The sd of {name}", 0)
        require_number(sd, f"The sd of {name}, in days,", high=_LONGEST)
        probabilities = np.append(np.zeros(least), _gamma_by_day(mean - least, sd, name))
    else:
        raise InputError(f"{name} needs both a mean and an sd, or else probabilities. {form}")
    mean_sd = _at_least(entry.get("mean_sd", 0), f"The mean_sd of {name}", 0)
    lag = Lag(probabilities / probabilities.sum(), mean_sd, str(entry.get("source", "The spec")))
    if mean_sd > lag.sd:
        raise InputError(f"The mean_sd of {name} cannot exceed its sd, {lag.sd:.3g}.")
    return lag


def _at_least(value: Any, name: str, least: float) -> float:
    if (number := require_number(value, name)) < least:
        raise InputError(f"{name} must be at least {least}, in days, not {value!r}.")
    return number
