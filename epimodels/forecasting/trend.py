"""A series' level and growth, week by week.

Arrays run by region and week. What stands in a week's column uses that week and earlier ones.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

_DAMPING = 0.8  # of the growth, a week
_GROWTH_SD, _LEVEL_SD = 0.12, 0.05  # of a week's changes, in logs
_LEAST_NOISE = 0.03**2
_HALF_RELIABLE = 0.02  # the variance of noise at which a week counts for half
_FASTEST = 0.8  # weekly growth in logs; a faster one is more often a fault of reporting


class Weekly(NamedTuple):
    """One series' cleaned weeks. Each region's end on the weekday of its own last report.

    Attributes:
        totals: events in each week, NaN where unknown.
        recent: those of the week's last three days.
        column: each region's last week, or -1 if it has none.
        last_day: the day on which that week ends, since 1970.
        revision_variance: of the log of that week's total.
    """

    totals: np.ndarray
    recent: np.ndarray
    column: np.ndarray
    last_day: np.ndarray
    revision_variance: np.ndarray


class Trend(NamedTuple):
    """A series on the scale of log(1 + count).

    Attributes:
        weekly: the counts.
        observed: each week's total.
        level: the same without its noise; NaN before the first.
        growth: the level's change a week.
        noise: the variance of a week's total about the level.
        reliability: from 0 for a week that is all noise to 1 for one with none.
        speeding: how much faster the last three days grew than the whole week.
    """

    weekly: Weekly
    observed: np.ndarray
    level: np.ndarray
    growth: np.ndarray
    noise: np.ndarray
    reliability: np.ndarray
    speeding: np.ndarray

    @property
    def known(self) -> np.ndarray:
        return np.isfinite(self.observed)

    def change(self, ago: int) -> np.ndarray:
        """Return the observed growth of the week that many weeks ago."""
        return earlier(self.observed - earlier(self.observed, 1), ago)

    def common(self, values: np.ndarray) -> np.ndarray:
        """Return each week's mean over the regions, in which small counts weigh little."""
        return pooled(values, self.reliability * self.known)


def earlier(values: np.ndarray, weeks: int, fill: float = np.nan) -> np.ndarray:
    """Return the value that many weeks before each column's."""
    padding = np.full((*values.shape[:-1], weeks), fill)
    return np.concatenate([padding, values], axis=-1)[..., : values.shape[-1]]


def later(values: np.ndarray, weeks: int) -> np.ndarray:
    """Return the value that many weeks after each column's: an outcome, never a predictor."""
    return earlier(values[..., ::-1], weeks)[..., ::-1]


def or_zero(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)


def bounded(values: np.ndarray, limit: float = _FASTEST) -> np.ndarray:
    """Leave small values as they are, bend large ones towards the limit, and make NaN 0."""
    return limit * np.tanh(or_zero(values) / limit)


def discounted(values: np.ndarray, half_life: float, axis: int = -1) -> np.ndarray:
    """Return running sums in which a week's weight halves every `half_life` weeks."""
    return lfilter([1], [1, -(0.5 ** (1 / half_life))], values, axis=axis)


def running_mean(
    values: np.ndarray,
    half_life: float,
    weights: np.ndarray | float = 1.0,
    prior: float = 0.0,
    prior_weight: float = 1e-9,
) -> np.ndarray:
    weights = np.isfinite(values) * weights
    total = discounted(or_zero(values) * weights, half_life) + prior_weight * prior
    return total / (discounted(weights, half_life) + prior_weight)


def pooled(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each week's weighted mean over regions. With little weight, it shrinks to 0."""
    weights = np.isfinite(values) * weights
    return (or_zero(values) * weights).sum(axis=0) / (weights.sum(axis=0) + 0.5)


def _filtered(observed: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Run the Kalman filter of a damped linear trend in every region."""
    step = np.array([[1, _DAMPING], [0, _DAMPING]])
    shocks = _GROWTH_SD**2 * np.ones((2, 2)) + np.diag([_LEVEL_SD**2, 0])
    mean, covariance = np.zeros((len(observed), 2)), np.diag([100, 0.05])
    means = []
    for value, variance in zip(observed.T, noise.T, strict=True):
        mean, covariance = mean @ step.T, step @ covariance @ step.T + shocks
        with_level = covariance[..., 0]
        gain = with_level * (np.isfinite(value) / (with_level[..., 0] + variance))[:, None]
        mean = mean + gain * or_zero(value - mean[:, 0])[:, None]
        covariance = covariance - gain[:, :, None] * with_level[..., None, :]
        means.append(mean)
    level, growth = np.transpose(means)
    return np.where(np.isfinite(observed).cumsum(axis=1) > 0, level, np.nan), growth


def trend_of(weekly: Weekly) -> Trend:
    """Separate a series' level and growth from its noise."""
    observed, recent = np.log1p(weekly.totals), np.log1p(weekly.recent)
    change = observed - earlier(observed, 1)
    bend = change - earlier(change, 1)
    poisson = 1 / (1 + running_mean(weekly.totals, 1))
    # Noise of variance v gives successive second differences a covariance of -4v; a trend does not.
    excess = np.clip(-bend * earlier(bend, 1) / 4 - poisson, -0.1, 0.15)
    telling = _HALF_RELIABLE / (_HALF_RELIABLE + poisson)
    noise = poisson + running_mean(excess, 26, telling, prior_weight=2).clip(0) + _LEAST_NOISE
    last = np.arange(observed.shape[1]) == weekly.column[:, None]
    level, growth = _filtered(observed, noise + last * weekly.revision_variance[:, None])
    reliability = _HALF_RELIABLE / (_HALF_RELIABLE + noise)
    speeding = bounded((recent - earlier(recent, 1) - change) * reliability, 0.3)
    return Trend(weekly, observed, level, growth, noise, reliability, speeding)
