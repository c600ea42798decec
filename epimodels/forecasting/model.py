"""The forecaster: a renewal projection and two pooled regressions, with calibrated bands."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from epimodels.forecasting import calibration, features
from epimodels.forecasting.features import Lead
from epimodels.forecasting.projection import Generation, Path, project, renewal_change
from epimodels.forecasting.regression import rolling_predictions
from epimodels.forecasting.scores import LEVELS
from epimodels.forecasting.trend import Trend, Weekly, later, trend_of

_MOST_STEPS = 16  # weeks; beyond them the median stays and the band widens
_LONGEST_LEAD = 8  # weeks
_PENALTY, _PENALTY_A_REGION = 0.5, 0.03
_PRIOR_DAMPING = 0.7  # of the growth, a week, until the regressions have learnt better


class Assumptions(NamedTuple):
    """What the forecaster takes as given.

    Attributes:
        generation: the disease's generation time.
        delays: the mean and SD of the weeks from infection to each series that has one.
        infections: those that one count stands for, in each series for which that is assumed.
        seasonal: whether a region's level returns to that of earlier years.
        renewal_share: the renewal member's weight. The regressions share the rest.
    """

    generation: Generation
    delays: Mapping[str, tuple[float, float]]
    infections: Mapping[str, float]
    seasonal: bool
    renewal_share: float

    def lead_weights(self, first: str, second: str) -> np.ndarray | None:
        """Return how `first` reaches `second` in 0, 1, ... weeks, or None if it is not earlier."""
        if first not in self.delays or second not in self.delays:
            return None
        (early, early_sd), (late, late_sd) = self.delays[first], self.delays[second]
        if late - early < 1 / 7:
            return None
        gap, sd = min(late - early, _LONGEST_LEAD), max(late_sd**2 - early_sd**2, 0.25) ** 0.5
        lags = np.arange(min(int(gap + 2 * sd), _LONGEST_LEAD) + 1)
        return special.softmax(-0.5 * ((lags - gap) / sd) ** 2)


def _regressions(
    trend: Trend, own: list[np.ndarray], common: list[np.ndarray], offset: np.ndarray, ahead: int
) -> list[np.ndarray]:
    """Return two forecasts of the level's change, which differ in their view of the season."""
    prior = offset + own[0] * sum(_PRIOR_DAMPING**week for week in range(1, ahead + 1))
    outcome = np.where(trend.known, later(trend.observed, ahead) - trend.level - prior, np.nan)
    signal = 0.15**2 * ahead
    # What all regions share is seen once a week, however many regions repeat it.
    shared_penalty = _PENALTY + _PENALTY_A_REGION * (trend.weekly.column >= 0).sum()
    designs = (
        ([*own, features.beside_peaks(trend)], common + features.time_of_year(trend, ahead), 104),
        ([*own, features.seasonal_gap(trend, ahead)], common, 52),
    )
    return [
        prior
        + rolling_predictions(
            np.stack(np.broadcast_arrays(*regional, *shared), axis=-1),
            outcome,
            signal / (signal + trend.noise),
            ahead=ahead,
            half_life=half_life,
            penalty=np.repeat([_PENALTY, shared_penalty], [len(regional), len(shared)]),
        )
        for regional, shared, half_life in designs
    ]


def _by_step(
    trend: Trend,
    path: Path,
    leads: list[tuple[Lead, Path]],
    population: np.ndarray,
    assumed: Assumptions,
    steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the median and the quantiles' offsets, 0 to `steps` weeks after each last week."""
    own = features.own_growth(trend) + features.beside_others(trend, population)
    own += [values for lead, _ in leads for values in features.leading(trend, lead)]
    common, share = features.common_growth(trend), assumed.renewal_share
    now = np.arange(len(population)), trend.weekly.column
    medians = [trend.observed[now]]
    offsets = [np.sqrt(trend.weekly.revision_variance)[:, None] * special.ndtri(LEVELS)]
    for ahead in range(1, steps + 1):
        renewal = renewal_change(trend, path, leads, ahead, assumed.seasonal)
        regressions = _regressions(trend, own, common, path.depletion[ahead - 1], ahead)
        change = share * renewal + (1 - share) * np.mean(regressions, axis=0)
        level = (trend.level + change).clip(min=0)
        if ahead == 1:
            lately = calibration.recent_errors(trend, level)
        members = np.array([renewal, *regressions])
        parts, prior = calibration.variance_parts(trend, members, change, lately, ahead)
        errors = later(trend.observed, ahead) - level
        medians.append(level[now])
        offsets.append(calibration.offsets(trend, errors, parts, prior))
    return np.array(medians), np.array(offsets)


def _at(medians: np.ndarray, offsets: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """Interpolate medians and variances between whole weeks. `ahead` is by region and target."""
    most, region = len(medians) - 1, np.arange(len(ahead))[:, None]
    within = ahead.clip(0, most)
    before = np.minimum(within.astype(int), most - 1)
    part = (within - before)[..., None]
    median, square = (
        (1 - part) * values[before, region] + part * values[before + 1, region]
        for values in (medians[..., None], offsets * np.abs(offsets))
    )
    beyond = np.maximum(ahead / most, 1)[..., None]
    return median + np.sign(square) * np.sqrt(np.abs(square) * beyond.clip(max=4))


def predict(
    series: Mapping[str, Weekly], population: np.ndarray, ends: np.ndarray, assumed: Assumptions
) -> dict[str, np.ndarray]:
    """Forecast every series in every region.

    Args:
        series: each one's weeks, on the same regions and columns.
        population: people by region, NaN where unknown.
        ends: the last day of each week to forecast, since 1970.
        assumed: the disease and the members' weights.

    Returns:
        Each series' counts by region, week and quantile. NaN for a region that lacks the series.
    """
    trends = {name: trend_of(weekly) for name, weekly in series.items()}
    ahead = {
        name: (ends - weekly.last_day[:, None]) / 7 * (weekly.column >= 0)[:, None]
        for name, weekly in series.items()
    }
    steps = {
        name: int(np.clip(np.ceil(weeks.max()), 1, _MOST_STEPS)) for name, weeks in ahead.items()
    }
    paths = {
        name: project(
            trend,
            assumed.generation,
            np.nan_to_num(assumed.infections.get(name, 0) / population),
            max(steps.values()),
        )
        for name, trend in trends.items()
    }
    by_size = sorted(series, key=lambda name: np.nansum(series[name].totals))
    found, everyone = {}, np.nan_to_num(population, nan=np.inf)[:, None, None]
    for name, trend in trends.items():
        leads = [
            (Lead(trends[first], weights), paths[first])
            for first in by_size
            if (weights := assumed.lead_weights(first, name)) is not None
        ]
        by_step = _by_step(trend, paths[name], leads, population, assumed, steps[name])
        counts = np.sort(np.expm1(_at(*by_step, ahead[name])).clip(0, everyone))
        found[name] = np.where(trend.weekly.column[:, None, None] >= 0, counts, np.nan)
    return found
