"""Bands from the errors that the forecaster would have made at earlier weeks."""

import numpy as np
from scipy import special

from epimodels.forecasting.scores import LEVELS, MEDIAN
from epimodels.forecasting.trend import Trend, bounded, earlier, pooled, running_mean

_SCALE_MEMORY, _SHAPE_MEMORY = 8, 26  # weeks in which an error's weight halves
_SCALE_PRIOR, _SHAPE_PRIOR = 10, 30  # the errors that each prior is worth
_MEAN_MISS = 0.75  # the mean absolute error, in units of the scale
_USUAL = 0.03  # the squared error of one week ahead, before any is known
_PRIOR_SHAPE = 0.8 * special.stdtrit(4, LEVELS)
_UNTESTED = 0.8  # how much wider a band is with no error known, since few errors miss the turns
_ROUNDS = 25


def _poisson_variance(level: np.ndarray) -> np.ndarray:
    """Return about the variance of log(1 + count), for a Poisson count at this level."""
    count = np.expm1(level.clip(min=0))
    return (count + 0.3) / (count + 1.3) ** 2


def recent_errors(trend: Trend, next_level: np.ndarray) -> list[np.ndarray]:
    """Return how far the forecasts of one week have lately missed: in the region, and in all."""
    expected = earlier(next_level, 1)
    squared = np.minimum(np.abs(trend.observed - expected), 1) ** 2
    own = running_mean(squared - _poisson_variance(expected), 8, prior=_USUAL, prior_weight=1)
    common = pooled(squared, trend.reliability**2)
    return [own.clip(min=0), running_mean(common, 3, prior=_USUAL, prior_weight=0.5)]


def variance_parts(
    trend: Trend, members: np.ndarray, change: np.ndarray, lately: list[np.ndarray], ahead: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return what may widen a band, by region, week and part, and each part's prior weight."""
    parts, prior = zip(
        (_USUAL, 0.4 * ahead**1.5),
        (_poisson_variance(trend.level + change), 1.0),
        (trend.noise, 0.5),
        *((errors, 0.2 * ahead) for errors in lately),
        (bounded(trend.growth) ** 2, 0.05 * ahead),
        (members.var(axis=0), 0.5),
        (bounded(change, 2).clip(min=0) ** 2 / ahead, 0.05),
        strict=True,
    )
    return np.stack(np.broadcast_arrays(*parts), axis=-1), np.array(prior)


def _part_weights(
    errors: np.ndarray, parts: np.ndarray, recency: np.ndarray, prior: np.ndarray
) -> np.ndarray:
    """Raise each part's weight until the errors for which it accounts have their expected size."""
    weights = prior
    for _ in range(_ROUNDS):
        variance = parts @ weights
        excess = np.minimum(np.abs(errors) / np.sqrt(variance) / _MEAN_MISS, 5)
        shares = recency / variance
        found = (shares * excess) @ parts * weights + _SCALE_PRIOR * np.sqrt(prior / weights)
        weights = weights * (found / (shares @ parts * weights + _SCALE_PRIOR)) ** 2
    return weights


def _shape(standardised: np.ndarray, recency: np.ndarray) -> np.ndarray:
    """Return symmetric quantiles: which way the last wave surprised says little of the next."""
    if not len(standardised):
        return (1 + _UNTESTED) * _PRIOR_SHAPE
    sizes = np.abs(standardised)
    order, total = np.argsort(sizes), recency.sum()
    inside = np.interp(np.abs(2 * LEVELS - 1), recency[order].cumsum() / total, sizes[order])
    found = np.sign(np.arange(len(LEVELS)) - MEDIAN) * inside
    doubt = _SHAPE_PRIOR / (total + _SHAPE_PRIOR)
    return (found + doubt * (_PRIOR_SHAPE - found)) * (1 + _UNTESTED * doubt**2)


def offsets(trend: Trend, errors: np.ndarray, parts: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Return each quantile less the median, by region, for the forecast from its last week."""
    scored = np.isfinite(errors) & trend.known & (trend.known.cumsum(axis=1) > 3)
    weeks = np.nonzero(scored)[1]
    age, errors, past = weeks.max(initial=0) - weeks, errors[scored], parts[scored]
    weights = _part_weights(errors, past, 0.5 ** (age / _SCALE_MEMORY), prior)
    shape = _shape(errors / np.sqrt(past @ weights), 0.5 ** (age / _SHAPE_MEMORY))
    now = parts[np.arange(len(parts)), trend.weekly.column]
    # Those errors were made from revised data, and this forecast is not.
    return np.sqrt(now @ weights + trend.weekly.revision_variance)[:, None] * shape
