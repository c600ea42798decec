"""The hubs' quantile levels and scores, and the forecast of no change."""

import numpy as np

LEVELS = np.array([0.01, 0.025, *(np.arange(1, 20) / 20), 0.975, 0.99])
MEDIAN = len(LEVELS) // 2


def weighted_interval_score(quantiles: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """Return twice the mean pinball loss. The last axis holds `LEVELS`."""
    miss = outcome[..., None] - quantiles
    return 2 * np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean(axis=-1)


def band_edges(quantiles: np.ndarray, percent: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the two ends of the central band that should hold `percent` of the outcomes."""
    low = np.abs(LEVELS - (100 - percent) / 200).argmin()
    return quantiles[..., low], quantiles[..., -1 - low]


def covered(quantiles: np.ndarray, outcome: np.ndarray, percent: int) -> np.ndarray:
    low, high = band_edges(quantiles, percent)
    return (low <= outcome) & (outcome <= high)


def _bias(quantiles: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """Return 1 - 2 x the level at which the outcome falls: from -1, all too low, to 1."""
    outcome, median = outcome[..., None], quantiles[..., MEDIAN]
    below = np.where(quantiles <= outcome, LEVELS, 0).max(axis=-1)
    above = np.where(quantiles >= outcome, LEVELS, 1).min(axis=-1)
    level = np.select([outcome[..., 0] < median, outcome[..., 0] > median], [below, above], 0.5)
    return 1 - 2 * level


def score(quantiles: np.ndarray, outcome: np.ndarray) -> dict[str, np.ndarray]:
    """Score each forecast. The scores are NaN where a quantile or the outcome is."""
    logs = (np.log1p(values.clip(min=0)) for values in (quantiles, outcome))
    found = {
        "wis": weighted_interval_score(quantiles, outcome),
        "wis_log": weighted_interval_score(*logs),
        "coverage_50": covered(quantiles, outcome, 50),
        "coverage_90": covered(quantiles, outcome, 90),
        "bias": _bias(quantiles, outcome),
    }
    return {name: np.where(np.isnan(found["wis"]), np.nan, score) for name, score in found.items()}


def no_change(totals: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """Repeat the last total, with the past changes over as many weeks, up or down, as its spread.

    Args:
        totals: one region's successive weeks, of which the last is known.
        ahead: the whole weeks from that one to each target.
    """
    found = []
    for weeks in ahead:
        span = min(max(weeks, 0), len(totals) - 1)
        changes = totals[span:] - totals[: len(totals) - span]
        changes = changes[np.isfinite(changes)]
        spread = np.quantile([*changes, *-changes] or [0], LEVELS)
        found.append(totals[-1] + spread)
    return np.clip(found, 0, None)
