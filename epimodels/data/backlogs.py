"""Find reports that hold old events, or take some back."""

import numpy as np

from epimodels.data.silences import dispersion, rates_beside

_TIMES_THE_PEAKS = 2.5
_SMALLEST_DUMP = 20  # people; fewer may be one true cluster


def undone(values: np.ndarray) -> np.ndarray:
    """Return the days whose excess a negative count within two days cancels."""
    cancelled = np.zeros(len(values), bool)
    for day in np.flatnonzero(values < 0).tolist():
        around = values[max(day - 7, 0) : day + 8]
        level = np.median(around[around > 0]) if (around > 0).any() else 0
        if -values[day] < max(level, 10):
            continue
        near = np.arange(max(day - 2, 0), min(day + 3, len(values)))
        highest = near[np.nanargmax(values[near])]
        cancelled[highest] |= values[highest] > level - 0.7 * values[day]
    return cancelled


def dumps(totals: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Return the reports that tower over those before and after them.

    A true surge lasts, so the reports after it are high too, and a busy weekday comes again.
    """
    before, after = rates_beside(totals, spans)
    rates = totals / spans
    # The bar is higher in a noisy series, and for weeks: an epidemic can truly rise and fall
    # severalfold from one to the next.
    times = np.where(spans >= 5, 2, 1) * (2.25 + 7.5 / dispersion(rates))
    found = totals > times * np.fmax(before, after) * spans + _SMALLEST_DUMP
    for report in np.flatnonzero(found):
        earlier, later = rates[max(report - 7, 0) : report], rates[report + 1 : report + 8]
        peaks = np.sort(np.concatenate([earlier, later]))
        peak = peaks[-2] if len(peaks) == 14 else peaks[-1]  # the highest may be another dump
        if len(later):
            lasts = later[0] > 0.5 * rates[report] and (later[1:3] > 0.25 * rates[report]).any()
        else:
            lasts = spans[report] >= 5 or len(earlier) < 7 or peak < 1
        found[report] = not lasts and rates[report] > _TIMES_THE_PEAKS * peak
    return found
