"""What the regressions see. Each predictor is scaled to be about as large as a week's growth."""

from typing import NamedTuple

import numpy as np

from epimodels.forecasting.trend import (
    Trend,
    bounded,
    discounted,
    earlier,
    or_zero,
    pooled,
    running_mean,
)

_YEAR = 365.25 / 7  # weeks


class Lead(NamedTuple):
    """An earlier series, and the weights with which it reaches a later one in 0, 1, ... weeks."""

    trend: Trend
    weights: np.ndarray

    @property
    def current(self) -> np.ndarray:
        """Where the series has this week or the one before."""
        return self.trend.known | (earlier(self.trend.known, 1, 0) > 0)

    def arriving(self, path: list[np.ndarray]) -> np.ndarray:
        """Return the level that reaches the later series, given the levels of the coming weeks."""
        level, lags = self.trend.level, len(self.weights)
        levels = [*path[::-1], *(earlier(level, weeks) for weeks in range(lags))][:lags]
        return np.tensordot(self.weights, levels, axes=1)


def own_growth(trend: Trend) -> list[np.ndarray]:
    """Return the region's recent growth. The filtered growth comes first."""
    level, growth, reliability = trend.level, bounded(trend.growth), trend.reliability
    return [
        growth,
        growth.clip(min=0),
        *(bounded(trend.change(ago)) * reliability for ago in range(3)),
        trend.speeding,
        bounded(level - earlier(level, 6), 2) / 3,
        or_zero(level - trend.observed),
        (1 - reliability) * bounded(level - running_mean(trend.observed, 4), 1.5) / 2,
    ]


def common_growth(trend: Trend) -> list[np.ndarray]:
    """Return all regions' growth, on which a small region leans more, and a constant."""
    growth = trend.common(bounded(trend.growth))
    return [
        growth,
        growth * (1 - trend.reliability),
        *(trend.common(bounded(trend.change(ago))) for ago in range(2)),
        trend.common(trend.speeding),
        np.full_like(growth, 0.2),
    ]


def leading(trend: Trend, lead: Lead) -> list[np.ndarray]:
    """Return an earlier series' growth, and how far this one is from its usual ratio to that."""
    first, arriving = lead.trend, lead.arriving([])
    found = [
        bounded(first.growth),
        *(bounded(first.change(ago)) * first.reliability for ago in range(3)),
        first.speeding,
    ]
    for half_life in (2, 8):
        ratio = running_mean(trend.observed - arriving, half_life, trend.reliability)
        gap = bounded(arriving + ratio - trend.level, 1.5)
        found += [gap, gap * (1 - trend.reliability)]
    return [values * lead.current for values in found]


def beside_others(trend: Trend, population: np.ndarray) -> list[np.ndarray]:
    """Return the region's rate against all regions', and that against its own habit."""
    sized = np.isfinite(population)[:, None]
    rate = np.where(trend.known, trend.level - np.log(population)[:, None], np.nan)
    # Without a population, a region's own usual level stands in for its size.
    relative = np.where(trend.known, trend.level - running_mean(trend.observed, 26), np.nan)
    excess, unsized = (level - pooled(level, 100 * trend.reliability) for level in (rate, relative))
    unusual = np.where(sized, excess - running_mean(excess, 26, prior_weight=2), unsized)
    return [bounded(excess, 2) / 4, bounded(unusual, 2) / 4]


def beside_peaks(trend: Trend) -> np.ndarray:
    """Return the last months' burden against the greatest that the region has had."""
    burden = 1 + discounted(or_zero(trend.weekly.totals), 8) * (1 - 0.5 ** (1 / 8))
    return (burden / np.maximum.accumulate(burden, axis=1) - 0.5) / 2


def time_of_year(trend: Trend, ahead: int) -> list[np.ndarray]:
    """Return the season halfway to the target, as a point on a circle."""
    weeks = trend.weekly.last_day.max() / 7 + np.arange(1 - trend.observed.shape[1], 1)
    angle = 2 * np.pi * (weeks + ahead / 2) / _YEAR
    return [0.2 * np.sin(angle), 0.2 * np.cos(angle)]


def earlier_years(weeks: int, width: float, ahead: int = 0) -> np.ndarray:
    """Weigh each week (column) by its nearness, in an earlier year, to a week (row) + `ahead`."""
    since = np.arange(weeks)[:, None] - np.arange(weeks)
    apart = (since + ahead + _YEAR / 2) % _YEAR - _YEAR / 2
    return np.exp(-0.5 * (apart / width) ** 2) * (since > _YEAR / 2)


def seasonal_gap(trend: Trend, ahead: int) -> np.ndarray:
    """Return the region's level in the target's week of earlier years, less its level now."""
    near = earlier_years(trend.observed.shape[1], 3, ahead).T
    weight = trend.known @ near
    usual = (or_zero(trend.level) * trend.known) @ near / (weight + 1e-9)
    return bounded(usual - trend.level, 3) * weight / (weight + 2) / 4
