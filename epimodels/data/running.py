"""Tell a running total from new counts, and from the number of people in hospital."""

import numpy as np
import pandas as pd

_NOISE = 0.1  # the least relative scatter of real counts, beyond Poisson's
_CONVINCING = 3.5  # expected falls; new counts escape them all once in thirty times
_LONGEST_RISE = 45  # days; occupancy that rises for longer has had days on which it fell


def _values(column: pd.Series) -> np.ndarray:
    values = column.to_numpy(float)
    return values[np.isfinite(values)]


def hardly_falls(column: pd.Series) -> bool:
    """Whether the falls are so few and small that they could be corrections of a total."""
    values = _values(column)
    steps = np.diff(values)
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    if not rises or 4 * falls > rises or (steps[-3:] < 0).all():
        return False
    # The median of three passes over a value that was mistyped, and put right the next day.
    steady = np.diff(np.median([values[:-2], values[1:-1], values[2:]], axis=0))
    fallen, risen = -steady[steady < 0], steady[steady > 0].sum()
    revision = min(fallen.max(initial=0), 0.3 * risen)  # a change of definition can be large
    return bool(fallen.sum() - revision <= 0.15 * risen)


def _expected_falls(values: np.ndarray, noise: float) -> float:
    """Return how often new counts that follow the same trend would fall by chance."""
    trend = np.convolve(np.pad(np.diff(values), 1, "edge"), np.ones(3) / 3, "valid").clip(min=0)
    level = values[:-1].clip(min=0)
    scatter = np.sqrt(2 * (level + (noise * level) ** 2))
    margin = (trend[level > 0] + 0.5) / scatter[level > 0]
    return float((0.5 * (1 - np.tanh(0.85 * margin))).sum())  # close to the normal tail


def _grows_steadily(values: np.ndarray) -> bool:
    """Exponential growth looks the same in new counts and in their total."""
    logs = np.log(values[values > 0])
    if len(logs) < 8:
        return False
    rates = np.array([(part[-1] - part[0]) / (len(part) - 1) for part in np.array_split(logs, 4)])
    return bool(rates.min() > max(0.03, 0.65 * rates[1:].max()))


def is_running_total(column: pd.Series) -> bool:
    """Return whether a column of counts falls too seldom to hold new counts.

    Args:
        column: counts in order of date, NaN where there is none.

    Returns:
        False where it cannot be told, as in a short or an exponential rise.
    """
    values = _values(column)
    if len(values) < 5 or not hardly_falls(column):
        return False
    steps = np.diff(values)
    if (steps > 0).sum() == 1 and steps.max() ** 2 > values.max():
        return False
    expected = (
        _expected_falls(values, 0) / 2
        if _grows_steadily(values)
        else _expected_falls(values, _NOISE)
    )
    # A slight fall is as a correction would be; one as large as the rises is as noise would be.
    sizes = -steps[steps < 0] / np.median(steps[steps > 0])
    return bool(expected >= _CONVINCING + np.where(sizes > 0.25, 3, 1).sum())


def occupancy_is_running_total(column: pd.Series) -> bool:
    """Return whether a column of people in hospital looks like all admissions to date.

    Occupancy is smooth and may rise for weeks, so this asks for more than `is_running_total`.

    Args:
        column: people by date, NaN where there is no count.
    """
    counted = column[column > 0]
    if len(counted) < 7 or (counted.index[-1] - counted.index[0]).days < _LONGEST_RISE:
        return False
    steps = np.diff(counted.to_numpy(float))
    rises, falls = steps[steps > 0], -steps[steps < 0]
    rare = len(falls) <= 0.03 * len(steps) or falls.sum() <= 0.005 * rises.sum()
    return bool(len(rises) >= 3 and rare and hardly_falls(counted))
