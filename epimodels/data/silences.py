"""Find the days on which nobody reported, and whether the next report made up for them.

Each function takes one value a day, with NaN for none. A day is *silent* if its events are in the
next report. A zero is doubted only as far as the counts on both sides of it make it unlikely, so
the zeros of a sparse series, and those before an outbreak, stay what they are.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

_WEEK = 7
_LONGEST_CATCH_UP = 35  # days of blanks in a daily series
_SMALLEST_CATCH_UP = 5  # people
# Evidence against true zeros, as minus the log of their probability.
_FOR_ONE_GAP = 7.0
_FOR_ANOTHER_GAP = 4.0  # in a month in which the publisher skips other days
_FOR_A_SCHEDULE = 10.0


class _Gap(NamedTuple):
    evidence: float
    days: np.ndarray
    made_up: bool


def runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """Return the start and the stop of each unbroken stretch of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def days_covered(silent: np.ndarray) -> np.ndarray:
    """Return, for each day, one more than the number of silent days just before it."""
    days = np.arange(len(silent))
    last_heard = np.maximum.accumulate(np.where(silent, -1, days))
    return days - np.concatenate([[-1], last_heard[:-1]])


def rates_beside(totals: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the daily mean of the reports that cover a week before, and a week after, each one."""
    summed, days = (np.concatenate([[0], np.cumsum(part)]) for part in (totals, spans))
    own = np.arange(len(totals))
    since = (np.searchsorted(days, days[:-1] - _WEEK, "right") - 1).clip(min=0)
    until = np.searchsorted(days, days[1:] + _WEEK).clip(max=len(totals))
    with np.errstate(invalid="ignore", divide="ignore"):
        before = (summed[own] - summed[since]) / (days[own] - days[since])
        after = (summed[until] - summed[own + 1]) / (days[until] - days[own + 1])
    return before, after


def _middle(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return np.sqrt(np.fmin(before, after) * np.fmax(before, after))


def _favours(count: np.ndarray, high: np.ndarray, low: np.ndarray, size: float) -> np.ndarray:
    """Return the negative binomial log likelihood ratio of a high mean to a low one."""
    return count * np.log(high / low) - (count + size) * np.log((high + size) / (low + size))


def _surprise(means: np.ndarray, size: float) -> float:
    """Return minus the log probability that counts with these means are all zero."""
    return size * np.log1p(means / size).sum()


def dispersion(values: np.ndarray) -> float:
    """Return a negative binomial's size, from the scatter between successive positive counts."""
    today, tomorrow = values[:-1], values[1:]
    usable = (today > 0) & (tomorrow > 0) & (today + tomorrow >= 10)
    if usable.sum() < 10:
        return 3.0
    today, tomorrow = today[usable], tomorrow[usable]
    variance = np.median(np.log(today / tomorrow) ** 2) / 0.91  # twice a chi-square's median
    return float(1 / np.clip(variance - np.median(2 / (today + tomorrow)), 1 / 10, 1 / 2))


def _usual_spans(totals: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Shorten a span that is far longer than those near it, unless its total is larger too."""
    usual = spans.copy()
    for report in np.flatnonzero(spans > 1.5 * np.min(spans)):
        near = np.r_[max(report - 3, 0) : report, report + 1 : min(report + 4, len(spans))]
        longest = np.sort(spans[near])[-min(2, len(near))]
        if spans[report] > 1.5 * longest + 1:
            beside = near[abs(near - report) == 1]
            rate = totals[beside].sum() / np.minimum(spans[beside], longest).sum()
            if totals[report] <= rate * np.sqrt(longest * spans[report]):
                usual[report] = np.median(spans[near])
    return usual


def silent_blanks(values: np.ndarray) -> np.ndarray:
    """Return the blank days that the next report covers. The others are simply missing."""
    silent = np.zeros(len(values), bool)
    reported = np.flatnonzero(np.isfinite(values))
    days, spans = reported[1:], np.diff(reported)
    if not (stretches := runs(spans > 1)):
        return silent
    totals, single = values[days].clip(min=0), spans == 1
    summed = np.concatenate([[0], np.cumsum(totals[single])])

    def single_days(since: np.ndarray, until: np.ndarray) -> np.ndarray:
        low, high = np.searchsorted(days[single], [since, until], "right")
        return (summed[high] - summed[low] + 0.5) / np.where(high > low, high - low, np.nan)

    level = _middle(
        single_days(days - spans - _WEEK, days - spans), single_days(days, days + _WEEK)
    )
    favour = _favours(totals, spans * level, level, dispersion(values))
    # A stretch of spaced reports is judged as one, by the daily reports at its ends, if any.
    evidence = np.array([np.nansum(favour[start:stop]) for start, stop in stretches])
    alone = np.array([np.isnan(favour[start:stop]).all() for start, stop in stretches])
    odds = -1.0
    for _ in range(10):  # a publisher tends to treat all its gaps alike
        chances = 0.5 * (1 + np.tanh((evidence[~alone] + odds) / 2))
        odds = np.log((chances.sum() + 0.25) / ((1 - chances).sum() + 0.75))
    for (start, stop), covered in zip(stretches, alone | (evidence + odds > 0), strict=True):
        if covered and (stop - start > 1 or spans[start] <= _LONGEST_CATCH_UP):
            usual = _usual_spans(totals[start:stop], spans[start:stop])
            for day, span in zip(days[start:stop], usual, strict=True):
                silent[day - span + 1 : day] = True
    return silent


def _levels(values: np.ndarray, reports: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a cautious and a central daily mean for each day, from reports other than its own."""
    known = np.cumsum(np.isfinite(values))
    totals, spans = values[reports], np.diff(known[reports], prepend=0)
    tail = known[-1] - known[reports[-1]]
    # A few last zeros may only be waiting for their report.
    before, after = rates_beside(np.append(totals, 0), np.append(spans, tail * (tail >= _WEEK)))
    before[0] = 0
    report_of = np.searchsorted(reports, np.arange(len(values)))
    return np.fmin(before, after)[report_of], _middle(before, after)[report_of]


def _off_schedule(
    values: np.ndarray, reports: np.ndarray, level: np.ndarray, size: float
) -> np.ndarray:
    """Return the zeros on weekdays that go without a report week after week."""
    zero = values == 0
    brief, off = np.zeros((2, len(values)), bool)
    for start, stop in runs(zero):
        brief[start:stop] = stop - start < 2 * _WEEK
    for weekday in range(_WEEK):
        counts, means = values[weekday::_WEEK], level[weekday::_WEEK]
        seen = (counts > 0) & (means >= 1)
        # A weekday that is always quiet has its zeros by chance.
        share = min(np.median(counts[seen] / means[seen]), 1) if seen.any() else 1
        for start, stop in runs(brief[weekday::_WEEK]):
            if stop - start >= 3 and _surprise(share * means[start:stop], size) > _FOR_A_SCHEDULE:
                off[weekday::_WEEK][start:stop] = True
    # Small weekly counts show only in that they all fall on one weekday.
    for start, stop in runs(np.diff(reports) % _WEEK == 0):
        if stop - start >= 4 or stop - start == len(reports) - 1 == 3:
            until = len(values) if stop == len(reports) - 1 else reports[stop]
            days = np.arange(reports[start] if start else 0, until)
            off[days] |= zero[days] & ((days - reports[start]) % _WEEK > 0)
    return off


def _weekday_shares(values: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Return how the same weekday stands to its level, in the four weeks on either side."""
    kernel = np.zeros(8 * _WEEK + 1)
    kernel[::_WEEK], kernel[4 * _WEEK] = 1, 0

    def same_weekdays(series: np.ndarray) -> np.ndarray:
        known = np.where(np.isfinite(values), series, 0)
        return np.convolve(known, kernel)[4 * _WEEK : -4 * _WEEK] + 1

    return same_weekdays(values) / same_weekdays(level)


def _unreported_ends(values: np.ndarray, reports: np.ndarray, size: float) -> np.ndarray:
    """Return the zeros before a series starts at full height, and after it stops at full height."""
    lost = np.zeros(len(values), bool)
    first, last = reports[0], reports[-1]
    following = np.nansum(values[first + 1 : first + 1 + _WEEK]) / _WEEK
    lost[:first] = values[first] >= 30 and 15 <= following <= 2 * values[first]
    recent = [np.nanmean(values[max(last + 1 - days, 0) : last + 1]) for days in (3, _WEEK)]
    least = values[reports[-3:]].min()
    level = least if least >= 20 else min(*recent, 2 * least)
    zeros = min((values[last:] == 0).sum(), 3)  # an outbreak that ends has any number of them
    lost[last:] = level >= 8 and _surprise(np.full(zeros, level), size) > _FOR_ONE_GAP
    return lost & (values == 0)


def silent_zeros(values: np.ndarray, silent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all silent days, and the zeros that are neither true nor made up for.

    Args:
        values: new counts, none negative, with 0 on the days already known to be `silent`.
        silent: the blank days that the next report covers.
    """
    reports = np.flatnonzero(values > 0)
    if len(reports) < 3 or not ((values == 0) & ~silent).any():
        return silent, np.zeros(len(values), bool)
    size = dispersion(values)
    lost = _unreported_ends(values, reports, size)
    stopped = lost & (np.arange(len(values)) > reports[-1])
    cautious, central = _levels(np.where(stopped, np.nan, values), reports)
    silent = silent | _off_schedule(values, reports, cautious, size)
    covered = days_covered(silent)
    shares = np.minimum(_weekday_shares(values, central), covered + 1)
    lost &= ~silent
    gaps = []
    for previous, report in pairwise(reports.tolist()):
        own = report - covered[report] + 1
        zeros = previous + 1 + np.flatnonzero(values[previous + 1 : own] == 0)
        if not len(zeros):
            continue
        by_weekday = shares if report - previous <= _WEEK else np.ones(len(values))
        if (doubt := _surprise(cautious[report] * by_weekday[zeros], size)) < 2:
            continue
        owed = central[report] * by_weekday[zeros].sum()
        usual = central[report] * max(by_weekday[own : report + 1].sum(), 0.2)
        excess = values[report] - usual
        late = values[report + 1] - central[report + 1] if report + 1 < len(values) else 0
        if values[report] >= _SMALLEST_CATCH_UP and (excess >= 0.3 * owed or owed < 0.5 * usual):
            favour = np.clip(_favours(values[report], usual + owed, usual, size), 0, 3)
            gaps.append(_Gap(doubt + favour, zeros, made_up=True))
        elif late >= _SMALLEST_CATCH_UP and excess + late >= 0.6 * owed:
            gaps.append(_Gap(doubt, np.append(zeros, report), made_up=True))  # over two days
        elif (edge := min(max(values[previous], values[report]), cautious[report])) >= 3:
            doubt = _surprise(edge * by_weekday[zeros], size)
            partial = values[report] > 3 * usual  # some of a catch-up, over unknown days
            gaps.append(_Gap(doubt, np.append(zeros, report) if partial else zeros, made_up=False))
    skipped = silent.astype(int)
    skipped[[gap.days[0] for gap in gaps if gap.evidence > _FOR_ONE_GAP]] = 1
    for gap in gaps:
        skips_days = skipped[max(gap.days[0] - 4 * _WEEK, 0) : gap.days[0] + 4 * _WEEK].sum() >= 2
        if gap.evidence > (_FOR_ANOTHER_GAP if skips_days else _FOR_ONE_GAP):
            silent[gap.days], lost[gap.days] = gap.made_up, not gap.made_up
    return silent, lost
