"""Roll a window over the sample, and label the estimates and their weak spots."""

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.behavioral.intervals import corrected_errors
from epimodels.behavioral.observations import SERIES, Observations, scales_of
from epimodels.behavioral.scales import Scales
from epimodels.behavioral.windows import (
    NAMES,
    WEEK,
    Estimate,
    Window,
    describe_windows,
    pooled_errors,
    search_windows,
)
from epimodels.errors import InputError
from inference.numerics.arrays import Array

_LEAST_DEATHS = 20  # in a window
_LEAST_POOLED_DAYS = 56
_BOUNDARY_SHARE = 0.01
# Effects of a move of one full-sample SD, on log transmission or on activity in its own SDs.
_VAGUE, _ABSURD = 0.5, 2.0


def window_starts(num_days: int, length: int, step: int) -> np.ndarray:
    """A last window ends on the last day, so that no day is left out."""
    return np.unique([*range(0, num_days - length + 1, step), num_days - length])


def cut_windows(observations: Observations, firsts: np.ndarray, length: int) -> Window:
    table, setting = observations.table, observations.setting
    days = firsts[:, None] + np.arange(length)
    smooth = table.rolling(WEEK, min_periods=1).mean().rolling(length - WEEK + 1, min_periods=1)
    mean, sd = (moment.to_numpy()[days[:, -1]] for moment in (smooth.mean(), smooth.std()))
    shared = jax.tree.map(
        lambda leaf: leaf[days] if leaf.ndim else np.full(len(days), leaf), setting
    )
    return Window(
        table.to_numpy()[days],
        shared._replace(initial_dead=observations.dead_before[firsts]),
        Scales(mean, np.fmax(sd, 1e-3 * scales_of(table).sd)),
    )


def _has_data(windows: Window) -> np.ndarray:
    deaths, activity = windows.observed[..., 0], windows.observed[..., 1]
    weeks = deaths.shape[1] // WEEK
    return (
        (np.nansum(deaths, 1) >= _LEAST_DEATHS)
        & (np.isfinite(deaths).mean(1) >= 0.5)
        & (np.isfinite(activity).sum(1) >= weeks - 1)
    )


def _weak(estimate: Estimate, sample: Scales, population: float) -> np.ndarray:
    """Say which estimates the data do not pin down, by window and parameter."""
    infected = estimate.values[:, :2]
    on_boundary = infected.min(1) < _BOUNDARY_SHARE * infected.sum(1)
    deaths_sd, activity_sd = sample.sd
    units = np.array([activity_sd, 1e6 * deaths_sd / population / activity_sd])
    slopes, errors = (
        units * figures[:, [3, 5]] for figures in (estimate.values, estimate.own_error)
    )
    transmission, response = ~((errors < _VAGUE) & (np.abs(slopes) < _ABSURD)).T
    # Transmission follows the fitted activity, not the observed, so it rests on that equation too.
    weak = np.repeat(np.c_[on_boundary, transmission | response, response], 2, axis=1)
    return weak | ~estimate.converged[:, None]


def _weekly_error(observed: Array, fitted: Array) -> np.ndarray:
    """Return each window's mean absolute error in weekly deaths, as a share of that week's."""
    seen, missed = (
        np.nansum(daily.reshape(len(daily), -1, WEEK), axis=2)
        for daily in (observed, observed - fitted)
    )
    return np.nanmean(np.abs(missed) / np.where(seen > 0, seen, np.nan), axis=1)


def _paper_errors(
    observations: Observations, firsts: np.ndarray, values: np.ndarray, length: int, *options: int
) -> np.ndarray:
    every_day = np.arange(firsts[0], firsts[-1] + 1)
    if len(every_day) < _LEAST_POOLED_DAYS:
        return np.full(len(NAMES), np.nan)
    daily = np.stack([np.interp(every_day, firsts, path) for path in values.T], axis=1)
    return np.asarray(pooled_errors(daily, cut_windows(observations, every_day, length), *options))


def roll(
    observations: Observations,
    weeks: int,
    step_weeks: int,
    hac_order: int,
    steps_per_day: int,
    intervals: str,
) -> xr.Dataset:
    """Return the estimates, each dated by the middle of its window."""
    table, length = observations.table, WEEK * weeks
    planned = window_starts(len(table), length, WEEK * step_weeks)
    firsts = planned[_has_data(cut_windows(observations, planned, length))]
    if not len(firsts):
        raise InputError(
            f"No window of {weeks} weeks has {_LEAST_DEATHS} deaths, counts on half its days and "
            "activity in most weeks. Use longer windows, or a larger region."
        )
    windows = cut_windows(observations, firsts, length)
    found = search_windows(windows, steps_per_day)
    estimate = jax.device_get(describe_windows(windows, found, steps_per_day))
    weak = _weak(estimate, scales_of(table), float(observations.setting.population))
    if intervals == "corrected":  # after the flags, so that both kinds withhold the same
        estimate = estimate._replace(own_error=corrected_errors(estimate, windows.observed))
    errors = _paper_errors(observations, firsts, estimate.values, length, steps_per_day, hac_order)
    by_parameter = ("date", "parameter")
    return xr.Dataset(
        {
            "estimate": (by_parameter, estimate.values),
            "weak": (by_parameter, weak),
            "own_error": (by_parameter, estimate.own_error),
            "pooled_error": ("parameter", errors),
            "converged": ("date", estimate.converged),
            "squares": ("date", estimate.squares),
            "weekly_deaths_error": (
                "date",
                _weekly_error(windows.observed[..., 0], estimate.fitted[..., 0]),
            ),
            **{
                name: (("date", "day"), estimate.fitted[..., index])
                for index, name in enumerate(SERIES)
            },
        },
        coords={
            "date": table.index[firsts] + pd.Timedelta(days=length // 2),
            "start": ("date", table.index[firsts]),
            "parameter": list(NAMES),
        },
        attrs={"weeks": weeks, "skipped": len(planned) - len(firsts), "intervals": intervals},
    )
