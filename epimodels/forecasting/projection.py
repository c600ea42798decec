r"""The renewal member: carry the reproduction number forward, and let it fade.

A gamma generation time of shape $k$ and scale $\theta$ turns a growth rate $r$ into
$R = (1 + r \theta)^k$, which solves the renewal equation. Each week,
$\log R$ is damped towards 0 and lowered by the depletion of susceptible people.
"""

from typing import NamedTuple

import numpy as np

from epimodels.forecasting.features import Lead, earlier_years, seasonal_gap
from epimodels.forecasting.trend import Trend, bounded, discounted, later, or_zero

_DAMPING = 0.9  # of log R, a week
_WAVE_DEPLETION = 0.6  # the fall in log R over a wave as large as the region's largest
_IMMUNITY = 26  # weeks in which a wave's effect halves
_LEAD_SHARE = 0.75
_SEASONAL_PULL = 0.2  # a week, on `seasonal_gap`


class Generation(NamedTuple):
    """The mean and SD of the generation time, in weeks."""

    mean: float
    sd: float

    def log_reproduction(self, growth: np.ndarray) -> np.ndarray:
        scale = self.sd**2 / self.mean
        return self.mean / scale * np.log1p((growth * scale).clip(min=-0.9))

    def growth(self, log_reproduction: np.ndarray) -> np.ndarray:
        scale = self.sd**2 / self.mean
        return np.expm1(log_reproduction * scale / self.mean) / scale


class Path(NamedTuple):
    """A projection, by weeks ahead (from 1), region and the week that it starts from.

    Attributes:
        level: log(1 + count).
        depletion: the part of its change that is due to the share of the population infected.
    """

    level: np.ndarray
    depletion: np.ndarray


def project(trend: Trend, generation: Generation, attack: np.ndarray, steps: int) -> Path:
    """Project a series from every week, starting halfway between a region's growth and all's.

    Args:
        trend: the series.
        generation: the disease's generation time.
        attack: the share of each region's people that one count stands for, or 0 if unknown.
        steps: how many weeks ahead.
    """
    growth = bounded(trend.growth)
    log_reproduction = generation.log_reproduction((growth + trend.common(growth)) / 2)
    level, waning = trend.level, 1 - 0.5 ** (1 / _IMMUNITY)
    immune = discounted(or_zero(trend.weekly.totals), _IMMUNITY)
    largest_wave = np.maximum.accumulate(immune, axis=1) + 4 * np.exp(level) + 10
    spent, levels, depletion = np.zeros_like(level), [], []
    for _ in range(steps):
        count = np.exp(level)
        newly_immune = count - waning * immune
        log_reproduction = (
            _DAMPING * log_reproduction - _WAVE_DEPLETION * newly_immune / largest_wave
        )
        spent = _DAMPING * spent + (attack[:, None] * count).clip(max=0.5)
        level, immune = level + generation.growth(log_reproduction - spent), immune + newly_immune
        levels.append(level)
        depletion.append(-spent / generation.mean)
    return Path(np.array(levels), np.cumsum(depletion, axis=0))


def renewal_change(
    trend: Trend, own: Path, leads: list[tuple[Lead, Path]], ahead: int, seasonal: bool
) -> np.ndarray:
    """Return the change of the level in `ahead` weeks. The last lead that a region has is used."""
    change = alone = own.level[ahead - 1] - trend.level
    for lead, path in leads:
        led = lead.arriving(list(path.level[:ahead])) - lead.arriving([])
        usable = lead.current & np.isfinite(led)
        change = np.where(usable, alone + _LEAD_SHARE * (led - alone), change)
    # Holidays and seasons come again: add part of the error made in this week of earlier years.
    errors = bounded(missed := later(trend.observed, ahead) - trend.level - change, 2)
    scored = np.isfinite(missed) & trend.known
    near = earlier_years(change.shape[1], 1) * scored.any(axis=0)
    echo = near @ trend.common(np.where(scored, errors, np.nan)) / (near.sum(axis=1) + 2.5)
    return change + echo + seasonal * _SEASONAL_PULL * ahead * seasonal_gap(trend, ahead)
