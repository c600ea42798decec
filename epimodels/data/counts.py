"""Counts for a model that takes single days: refuse what is in doubt, and convert what is declared.

`intervals` finds what each number covers. A model with daily observations takes such a total as
one observation: its daily mean, on the middle day.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from epimodels.data.intervals import (
    LONGEST_WEEK,
    Intervals,
    Kind,
    as_intervals,
    doubts_about_values,
    listed,
    weekly_reports,
)
from epimodels.data.running import is_running_total
from epimodels.data.silences import runs
from epimodels.errors import InputError


class Daily(NamedTuple):
    counts: pd.Series
    reading: str  # one line on how the column was read
    warnings: list[str]
    spaced: bool = False  # whether some counts are the means of longer reports


def looks_cumulative(counts: pd.Series) -> bool:
    """Whether counts are, or might well be, a running total."""
    changes = counts.dropna().diff().dropna()
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    seldom = falls < 0.03 * len(changes) and rises >= 10
    # A few spaced reports never show as much, but new counts seldom rise for two months on end.
    spaced = not falls and rises >= 5 and (changes.index[-1] - changes.index[0]).days >= 60
    return bool(seldom or spaced) or is_running_total(counts)


def _looks_weekly(counts: pd.Series) -> bool:
    reported = counts.index[counts > 0].to_series()
    return len(reported) >= 4 and (reported.diff() == pd.Timedelta(days=7)).mean() >= 0.5


def _weekly_stretch(found: Intervals) -> pd.Timestamp | None:
    """Return the first day of a run of reports that each cover about a week or more."""
    starts = [
        start for start, stop in runs(found.days >= 5) if stop - start >= min(4, len(found.days))
    ]
    return found.first[starts[0]] if starts else None


def _catch_ups(found: Intervals, name: object, remedy: str) -> list[str]:
    """A stray zero does little harm, and may be true."""
    if len(late := found.last[found.days > 1]) < 3:
        return []
    off = (late - pd.Timedelta(days=1)).day_of_week
    when = ", mostly at weekends" if np.isin(off, (5, 6)).mean() > 0.6 else ""
    return [
        f"{name} has zeros or blanks on days with no report{when}, and catches up on "
        f"{listed(late)}. Each is read as one day's count, which biases the fit. {remedy}"
    ]


def require_daily(counts: pd.Series) -> list[str]:
    """Refuse an undeclared series that does not hold single days, and warn of lesser doubts."""
    name = counts.name

    def refuse(doubt: str, kind: Kind) -> InputError:
        return InputError(
            f"{name} {doubt}, add --counts {name}={kind}; if each value is one day's count, "
            f"--counts {name}=daily."
        )

    if looks_cumulative(counts):
        raise refuse("hardly ever falls. If it is a running total", "cumulative")
    found = as_intervals(counts, keep_dumps=True)
    spans, since_last = found.days, "If each value is the total since the last report"
    if found.kind == "monthly":
        raise refuse("comes once a month. If these are monthly totals", "monthly")
    if (since := _weekly_stretch(found)) is not None and (
        spans[spans < 5].size >= 7 or np.median(spans) > LONGEST_WEEK
    ):
        days = np.median(spans[spans >= 5])
        raise refuse(
            f"comes about every {days:.0f} days from {since:%Y-%m-%d}. {since_last}", "since-last"
        )
    if since is not None or _looks_weekly(counts):
        raise refuse("comes once a week. If these are weekly totals", "weekly")
    if len(spans) > 3 and spans[spans >= 3].sum() > 0.5 * spans.sum():
        raise refuse(
            f"is reported on only {len(spans)} of {spans.sum()} days. {since_last}", "since-last"
        )
    remedy = f"Add --counts {name}=since-last to take each report with the days before it."
    return _catch_ups(found, name, remedy) + doubts_about_values(counts)


def _at_midpoints(totals: pd.Series, spans: pd.Series, days: pd.Index) -> pd.Series:
    means = (totals / spans).dropna()
    middles = means.index - pd.to_timedelta((spans[means.index] - 1).to_numpy() // 2, "D")
    return means.set_axis(middles).reindex(days).rename(totals.name)


def _from_intervals(found: Intervals, counts: pd.Series) -> Daily:
    totals = pd.Series(found.total, found.last, name=counts.name)
    means = _at_midpoints(totals, pd.Series(found.days, found.last), counts.index)
    spaced = bool((found.days > 1).any())
    note = f"A total of {counts.name} over several days counts once, as its middle day's mean."
    return Daily(means, found.reading, found.warnings + [note] * spaced, spaced)


def _from_weeks(counts: pd.Series) -> Daily:
    note = (
        f"Each value of {counts.name} is taken as the total of the week to its date, and counts "
        "once, as a daily mean on the middle day. The other days are missing."
    )
    means = _at_midpoints(*weekly_reports(counts), counts.index)
    return Daily(means, f"{counts.name}: weekly totals.", [note], True)


def _from_running_total(counts: pd.Series, days: pd.DatetimeIndex) -> Daily:
    name, totals = counts.name, counts.dropna()
    changes, spans = totals.diff(), totals.index.to_series().diff().dt.days
    found = as_intervals(counts, "cumulative", keep_dumps=True)
    if _looks_weekly(changes) and spans.median() == 1 and (found.days < 5).sum() < 7:
        weekly = _from_weeks(changes.reindex(counts.index))
        return weekly._replace(reading=f"{name}: a running total, read as weekly totals.")
    # The days on which the total was only copied, in the part that is modelled.
    used = found.last.isin(days)
    copied = found.days[used] - spans.reindex(found.last[used]).to_numpy()
    if (copied > 0).sum() >= 3 and copied.sum() >= 0.05 * len(days):
        return _from_intervals(found, counts)
    notes = []
    if gaps := (spans > 1).sum():
        notes.append(
            f"The running total of {name} has {gaps} gaps. The rise over each counts once, as a "
            "daily mean on its middle day."
        )
    reading = f"{name}: a running total, read as its rise since the last value."
    return Daily(_at_midpoints(changes, spans, counts.index), reading, notes, bool(gaps))


def as_daily(counts: pd.Series, kind: Kind | None, days: pd.DatetimeIndex) -> Daily:
    """Convert a series to daily counts, and say what was done.

    Args:
        counts: a named series with a row for every day.
        kind: what it is declared to be, as for `as_intervals`. Without it, it must look daily.
        days: those that are modelled. Only they can draw a refusal.

    Raises:
        InputError: if the series is not declared and does not look daily, or contradicts its kind.
    """
    if kind is None or kind == "daily":
        doubts = [] if kind else require_daily(counts[days])
        return Daily(counts, f"{counts.name}: daily counts.", doubts)
    if kind in ("monthly", "since-last"):
        return _from_intervals(as_intervals(counts, kind, keep_dumps=True), counts)
    daily = _from_weeks(counts) if kind == "weekly" else _from_running_total(counts, days)
    return daily._replace(
        warnings=list(dict.fromkeys(daily.warnings + doubts_about_values(counts)))
    )


def as_first_read(counts: pd.Series, kind: Kind | None) -> Daily:
    """Convert a series as the first release did, for the sake of its checkpoints."""
    if kind == "weekly":
        return _from_weeks(counts)
    if kind != "cumulative":
        return Daily(counts, "", [])
    totals = counts.dropna()
    changes, spans = totals.diff(), totals.index.to_series().diff().dt.days
    if _looks_weekly(changes) and spans.median() == 1:
        return _from_weeks(changes.reindex(counts.index))
    return Daily(_at_midpoints(changes, spans, counts.index), "", [], bool((spans > 1).any()))


def bridge(means: pd.Series) -> pd.Series:
    """Fill the days between the means of successive weeks, at a steady rate of growth."""
    day = pd.Series(np.arange(len(means)), means.index).where(means >= 0)
    near = day.bfill() - day.ffill() <= LONGEST_WEEK
    between = np.expm1(np.log1p(means.where(means >= 0)).interpolate(limit_area="inside"))
    return means.fillna(between.where(near))


def without_negatives(counts: pd.Series) -> tuple[pd.Series, list[str]]:
    if not (negative := counts < 0).any():
        return counts, []
    return counts.mask(negative), [
        f"{counts.name} is negative on {negative.sum()} of the days, first on "
        f"{negative.idxmax():%Y-%m-%d}. Such revisions belong to earlier days, so these count as "
        "missing."
    ]
