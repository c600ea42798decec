"""How complete are the latest counts? A chain ladder on their revisions, checked on its own past.

A count grows from one delay to the next by a factor that depends on the delay and on the weekday.
Recent revisions count most, because reporting changes.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

WEEK = 7
LEAST_KNOWN = 0.02  # of a count, below which it says nothing yet
_LONGEST_DELAY = 84  # days
_HALF_LIFE = 21  # days, of a revision's weight
_TRIALS = 90  # earlier days on which the nowcast is tried
_USUAL_ERROR, _LEAST_ERROR = 0.3, 0.1  # of what is still to come
_TAIL_DEGREES = 5


class Outstanding(NamedTuple):
    """What is still to be reported for each date.

    Attributes:
        completeness: the share of its final count that is known. Downward revisions put it above 1.
        unsettled: the share of that count that revisions will still add or remove.
        shared_error: the relative SD of those revisions that neighbouring dates have in common.
        own_error: the rest of it.
    """

    completeness: pd.Series
    unsettled: pd.Series
    shared_error: pd.Series
    own_error: pd.Series


def _triangle(revisions: pd.DataFrame, today: pd.Timestamp) -> pd.DataFrame:
    """Return each date's count at each delay, or NaN where nobody could see it."""
    delays = (revisions["as_of"] - revisions["date"]).dt.days.clip(lower=0)
    changed = revisions.groupby("date")["value"].diff().fillna(0) != 0
    longest = int(min(np.append(delays[changed], 0).max(), _LONGEST_DELAY))
    dates = pd.date_range(revisions["date"].min(), today)[-(2 * _TRIALS + 2 * longest) :]
    cells = revisions.assign(delay=delays).drop_duplicates(["date", "delay"], keep="last")
    known = cells.pivot(index="date", columns="delay", values="value")
    known = known.reindex(index=dates, columns=range(longest + 1)).ffill(axis="columns")
    ages = (today - dates).days.to_numpy()
    return known.where(np.arange(longest + 1) <= ages[:, None])


def _growth(known: np.ndarray, today: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the net and the gross relative revision by date and delay, as estimated on `today`."""
    dates, delays = np.meshgrid(*map(np.arange, known[:, 1:].shape), indexing="ij")
    reported = dates + delays + 1
    change = np.diff(known, axis=1)
    seen = np.isfinite(change) & (reported <= today)
    weights = np.where(seen, 0.5 ** ((today - reported) / _HALF_LIFE), 0)
    change, base = (weights * np.nan_to_num(cells) for cells in (change, known[:, :-1]))

    def ratio(above: np.ndarray, below: np.ndarray, groups: np.ndarray) -> np.ndarray:
        top, bottom = (np.bincount(groups.ravel(), cells.ravel()) for cells in (above, below))
        return (top / np.where(bottom > 0, bottom, np.inf))[groups]

    # Where nothing is ever known at first, half a count keeps the factor finite.
    base = base.clip(min=0) + 0.5 * weights / weights.sum(0).clip(min=1e-9)
    by_weekday = ratio(abs(change), base * ratio(abs(change), base, delays), reported % WEEK)
    same_weekday = WEEK * delays + dates % WEEK
    weeks = np.bincount(same_weekday.ravel(), weights.ravel())[same_weekday]

    def factors(change: np.ndarray) -> np.ndarray:
        """A weekday's own experience, and one more week of the common pattern."""
        common = by_weekday * ratio(change, base * by_weekday, delays)
        return (weeks * ratio(change, base, same_weekday) + common) / (weeks + 1)

    return factors(change).clip(min=-0.9), factors(abs(change))


def _to_come(known: np.ndarray, today: int, until: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each date's completeness and unsettled share on `today`, of its count on `until`."""
    net, gross = _growth(known, today)
    reported = np.add(*np.indices(net.shape)) + 1
    ahead = (today < reported) & (reported <= until)
    left = 1 / np.cumprod(np.where(ahead, 1 + net, 1)[:, ::-1], axis=1)[:, ::-1]
    return left[:, 0], (np.where(ahead, gross, 0) * left).sum(1)


def _errors(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, by age, the squared relative error of past nowcasts of a week and of a day."""
    today, longest = len(known) - 1, known.shape[1] - 1
    ages = np.arange(longest + WEEK)
    sums = np.zeros((2, 2, longest + 1))
    first = max(today - _TRIALS + 1, len(ages), 2 * WEEK)
    trials = range(first, today - min(2 * WEEK, longest // 2 + 1) + 1)
    for then in trials:
        dates = then - ages
        before, after = (known[dates, np.minimum(day - dates, longest)] for day in (then, today))
        completeness, unsettled = (shares[dates] for shares in _to_come(known, then, today))
        expected = after * unsettled
        # Counting noise is drawn apart, and is no error of the factors.
        parts = [after, expected, after - before / completeness, expected / completeness]
        daily = np.nan_to_num(parts) * (np.isfinite(before + after) & (completeness > LEAST_KNOWN))
        weekly = sliding_window_view(daily, WEEK, axis=1).sum(-1)
        for kind, (total, due, error, noise) in enumerate((weekly, daily[:, : longest + 1])):
            sums[kind] += np.array([error**2 - noise, due**2]) / total.clip(min=1)
    # Two trials' worth of the usual error steadies a short history.
    prior = 2 * sums[:, 1] / max(len(trials), 1) + 1e-9
    squares = (sums[:, 0] + prior * _USUAL_ERROR**2) / (sums[:, 1] + prior)
    return tuple(squares.clip(_LEAST_ERROR**2, 1))


def outstanding(revisions: pd.DataFrame, today: pd.Timestamp) -> Outstanding | None:
    """Estimate what is still to come, or return None if no count has ever been revised.

    Args:
        revisions: each date's `value` from each `as_of` on, sorted by both.
        today: the date of the latest report.
    """
    triangle = _triangle(revisions, today)
    if (longest := triangle.shape[1] - 1) == 0:
        return None
    known = triangle.to_numpy()
    completeness, unsettled = _to_come(known, len(known) - 1, len(known) + longest)
    ages = np.arange(len(known))[::-1].clip(max=longest)
    weekly, daily = _errors(known)
    shared = weekly[(ages - WEEK // 2).clip(min=0)]
    parts = completeness, unsettled, np.sqrt(shared), np.sqrt((daily[ages] - shared).clip(min=0))
    return Outstanding(*(pd.Series(part, triangle.index)[-longest:] for part in parts))


def final_counts(
    rng: np.random.Generator,
    reported: np.ndarray,
    expected: np.ndarray,
    size: np.ndarray,
    late: Outstanding,
) -> np.ndarray:
    """Draw what each report will be once it is complete, with axes (draw, date).

    Args:
        rng: the source of randomness.
        reported: the counts so far.
        expected: draws of the model's mean for the complete counts.
        size: draws of their negative binomial size. The less is known, the more the mean counts.
        late: what is outstanding on those dates.
    """
    completeness, unsettled, shared, own = (part.to_numpy() for part in late)
    rate = rng.gamma(size + reported) / (size / expected + completeness)
    together = rng.standard_t(_TAIL_DEGREES, (len(rate), 1)).clip(-6, 6)
    surprise = np.exp(shared * together + own * rng.normal(size=rate.shape) - own**2 / 2)
    added, removed = ((unsettled + sign * (1 - completeness)).clip(min=0) / 2 for sign in (1, -1))
    change = rng.poisson(rate * added * surprise) - rng.poisson(rate * removed / surprise)
    return (reported + change).clip(min=0)
