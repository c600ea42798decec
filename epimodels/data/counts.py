"""Tell daily counts from running totals and weekly totals, and turn those into daily counts."""

from typing import Literal

import numpy as np
import pandas as pd

from epimodels.errors import InputError

Kind = Literal["daily", "weekly", "cumulative"]
_LONGEST_WEEK = 10  # days; a longer gap between weekly reports means that one is missing


def looks_cumulative(counts: pd.Series) -> bool:
    changes = counts.dropna().diff().dropna()
    return bool((changes > 0).sum() >= 10 and (changes < 0).mean() < 0.03)


def looks_weekly(counts: pd.Series) -> bool:
    reported = counts.index[counts > 0].to_series()
    return len(reported) >= 4 and (reported.diff() == pd.Timedelta(days=7)).mean() >= 0.5


def require_daily(counts: pd.Series) -> None:
    name = counts.name
    if looks_weekly(counts) and not looks_cumulative(counts):
        doubt, kind = "comes once a week. If these are weekly totals", "weekly"
    elif looks_cumulative(counts):
        doubt, kind = "hardly ever falls. If it is a running total", "cumulative"
    else:
        return
    raise InputError(
        f"{name} {doubt}, add --counts {name}={kind}; if each value is one day's count, "
        f"--counts {name}=daily."
    )


def _days_since_last(reports: pd.Series) -> pd.Series:
    return reports.index.to_series().diff().dt.days


def _weekly_reports(counts: pd.Series) -> pd.Series:
    """A zero is a report on the usual weekday, and mere filling on the others."""
    reported = counts.dropna()
    usual = reported.index[reported > 0].day_of_week.to_series().mode()
    reports = reported[(reported != 0) | reported.index.day_of_week.isin(usual)]
    # A report that a holiday moved leaves a zero on its usual day.
    nearby = (counts > 0).rolling(7, center=True, min_periods=1).max().reindex(reports.index)
    return reports[(reports != 0) | (nearby == 0)]


def _at_midpoints(totals: pd.Series, spans: pd.Series, days: pd.Index) -> pd.Series:
    """One report is one observation: its daily mean, on the middle day of those it covers."""
    means = (totals / spans).dropna()
    middles = means.index - pd.to_timedelta((spans[means.index] - 1).to_numpy() // 2, "D")
    return means.set_axis(middles).reindex(days).rename(totals.name)


def as_daily(counts: pd.Series, kind: Kind) -> tuple[pd.Series, list[str]]:
    """Convert a series that has a row for every day, and say what was done."""
    name, notes = counts.name, []
    if kind == "cumulative":
        totals = counts.dropna()
        changes = totals.diff()
        if looks_weekly(changes) and _days_since_last(totals).median() == 1:
            return as_daily(changes.reindex(counts.index), "weekly")
        spans = _days_since_last(totals)
        if (spans > 1).any():
            notes.append(
                f"The running total of {name} has {(spans > 1).sum()} gaps. The rise over each "
                "counts once, as a daily mean on its middle day."
            )
        return _at_midpoints(changes, spans, counts.index), notes
    if kind == "weekly":
        reports = _weekly_reports(counts)
        if (spans := _days_since_last(reports)).median() < 5:
            raise InputError(f"{name} comes more often than once a week, so it is not weekly.")
        notes.append(
            f"Each value of {name} is taken as the total of the week to its date, and counts once, "
            "as a daily mean on the middle day. The other days are missing."
        )
        return _at_midpoints(reports, spans.where(spans <= _LONGEST_WEEK, 7), counts.index), notes
    return counts, notes


def bridge(means: pd.Series) -> pd.Series:
    """Fill the days between the means of successive weeks, at a steady rate of growth."""
    day = pd.Series(np.arange(len(means)), means.index).where(means >= 0)
    near = day.bfill() - day.ffill() <= _LONGEST_WEEK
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
