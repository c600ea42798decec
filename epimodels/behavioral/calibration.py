"""The values that the paper calibrates, and the daily rates that follow from them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epimodels.behavioral.model import Setting
from epimodels.errors import InputError, require_number, require_whole


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """The rates that are not estimated. The defaults are the paper's, for COVID-19 in the US.

    Attributes:
        latent_days: the mean days from exposure to infectiousness.
        infectious_days: the mean days from then to recovery.
        fatality: the share of the infected who die, on the first day.
        fatality_fall: the part of that share that goes, in a straight line.
        fatality_fall_days: the days that the fall takes.
        seasonal_swing: how much lower transmission is at its trough than at its peak, as a share.
        seasonal_peak: the day of the year of that peak; about 183 south of the equator.
        steps_per_day: the Euler steps in a day.

    Raises:
        InputError: if a value is out of range, or a stage is no longer than one step.
    """

    latent_days: float = 4.87
    infectious_days: float = 5.0
    fatality: float = 0.008
    fatality_fall: float = 0.2
    fatality_fall_days: int = 277
    seasonal_swing: float = 0.25
    seasonal_peak: int = 1
    steps_per_day: int = 14

    def __post_init__(self) -> None:
        require_number(self.latent_days, "latent_days", 0)
        require_number(self.infectious_days, "infectious_days", 0)
        require_number(self.fatality, "fatality", 0, 1)
        require_whole(self.fatality_fall_days, "fatality_fall_days", 1)
        require_whole(self.seasonal_peak, "seasonal_peak", 1, 366)
        require_whole(self.steps_per_day, "steps_per_day", 1, 1000)
        for name in ("fatality_fall", "seasonal_swing"):
            if require_number(getattr(self, name), name, high=1) < 0:
                raise InputError(f"{name} must be a share from 0 to below 1.")
        shortest = min(self.latent_days, self.infectious_days * (1 - self.fatality))
        if shortest * self.steps_per_day <= 1:
            raise InputError(
                f"A stage of {shortest:.3g} days is no longer than one step. Raise steps_per_day."
            )


def setting_for(
    calibration: Calibration, days: pd.DatetimeIndex, population: float, initial_dead: float = 0
) -> Setting:
    recovery_rate = 1 / calibration.infectious_days
    progress = np.minimum(np.arange(len(days)) / calibration.fatality_fall_days, 1)
    fatality = calibration.fatality * (1 - calibration.fatality_fall * progress)
    angle = 2 * np.pi * (days.day_of_year.to_numpy() - calibration.seasonal_peak) / 365
    return Setting(
        population=np.array(float(population)),
        initial_dead=np.array(float(initial_dead)),
        onset_rate=np.array(1 / calibration.latent_days),
        recovery_rate=np.array(recovery_rate),
        season=1 - calibration.seasonal_swing * (1 - np.cos(angle)) / 2,
        death_rate=recovery_rate * fatality / (1 - fatality),
    )
