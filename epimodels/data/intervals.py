"""What does each number cover? Turn a column of counts into totals over intervals of days."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from epimodels.data.backlogs import dumps, undone
from epimodels.data.running import hardly_falls, is_running_total
from epimodels.data.silences import days_covered, runs, silent_blanks, silent_zeros
from epimodels.errors import InputError, require_known

Kind = Literal["daily", "weekly", "monthly", "since-last", "cumulative"]

_NAMED = 4  # dates in a message
LONGEST_WEEK = 10  # days; a longer gap between weekly reports means that one is missing
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Intervals:
    """A series as reports that do not overlap, in order of date. Days in none are unknown.

    Attributes:
        first: the first day that each report covers. The first report's may precede the table.
        last: the last day that it covers. The last month's may follow the table.
        total: the events on those days, never negative.
        kind: what the column was declared or found to be.
        reading: one line that says how the column was read.
        warnings: what was merged, left out or is in doubt, with dates.
    """

    first: pd.DatetimeIndex
    last: pd.DatetimeIndex
    total: np.ndarray
    kind: Kind
    reading: str
    warnings: list[str]

    @property
    def days(self) -> np.ndarray:
        """The number of days that each report covers."""
        return (self.last - self.first).days.to_numpy() + 1


def listed(dates: pd.DatetimeIndex) -> str:
    """Name a few dates in full, and many by their number and range."""
    if len(dates) <= _NAMED:
        return ", ".join(dates.strftime("%Y-%m-%d"))
    return f"{len(dates)} days ({listed(dates[: _NAMED - 1])} and so on to {dates[-1]:%Y-%m-%d})"


def is_monthly(column: pd.Series) -> bool:
    """Whether the values come once a calendar month, at about the same point in it."""
    dates = column.index[np.nan_to_num(column.to_numpy(float)) != 0]
    if len(dates) < 3 or (gaps := np.diff(dates) / _DAY).min() < 26:
        return False
    months = np.diff(12 * dates.year + dates.month)
    return bool(months.min() == np.median(months) == 1 and (gaps % 28).any())


def _months(column: pd.Series) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex, np.ndarray]:
    months = column.dropna().groupby(lambda day: day.to_period("M"))
    if (crowded := months.agg(np.count_nonzero) > 1).any():
        raise InputError(
            f"{column.name} has several values in {crowded.idxmax()}, so it is not monthly."
        )
    totals = months.sum()
    return totals.index.start_time, totals.index.end_time.normalize(), totals.to_numpy(float)


def weekly_reports(column: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return the totals of a series that is declared weekly, and the days that each covers."""
    reported = column.dropna()
    # A zero is a report on the usual weekday, and mere filling on the others.
    usual = reported.index[reported > 0].day_of_week.to_series().mode()
    reports = reported[(reported != 0) | reported.index.day_of_week.isin(usual)]
    # A report that a holiday moved leaves a zero on its usual day.
    nearby = (column > 0).rolling(7, center=True, min_periods=1).max().reindex(reports.index)
    reports = reports[(reports != 0) | (nearby == 0)]
    spans = reports.index.to_series().diff().dt.days
    if spans.median() < 5:
        raise InputError(
            f"{column.name} comes more often than once a week, so it is not weekly. If each value "
            f"is the total since the last, give --counts {column.name}=since-last."
        )
    if spans.min() > LONGEST_WEEK and len(spans) > 2:
        raise InputError(
            f"The values of {column.name} are {spans.min():.0f} days apart or more, so it is not "
            f"weekly. Give --counts {column.name}=monthly or {column.name}=since-last; or, if "
            "dates such as 2021-05 are weeks, --date-format iso-week or cdc-week."
        )
    return reports, spans.where(spans <= LONGEST_WEEK, 7)


def _since_last(column: pd.Series, kind: Kind | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the new counts, and the blank days that the next of them covers."""
    values = column.to_numpy(float, copy=True)
    known = np.flatnonzero(np.isfinite(values))
    silent = np.zeros(len(values), bool)
    if kind is None:
        silent = silent_blanks(values)
    elif kind != "daily" and len(known):
        silent[known[0] : known[-1]] = np.isnan(values[known[0] : known[-1]])
    if kind == "cumulative":
        values[known] = np.diff(values[known], prepend=np.nan)
    return np.where(silent, 0, values), silent


def _open_first_report(values: np.ndarray, silent: np.ndarray) -> int:
    """Nothing marks where the first count starts, so let it cover as many days as the later ones.

    The zeros that it covers become `silent`. Returns the number of days before the series.
    """
    ends = np.flatnonzero(np.isfinite(values) & ~silent)
    ends = ends[np.cumsum(values[ends]) > 0]
    if len(ends) < 2:
        return 0
    spans = days_covered(silent)[ends]
    alike = spans[np.isin(ends, ends[0] + np.array([7, 14]))]
    span = np.median(spans[1:4]) if spans[1:4].min() > 1 else 1
    if len(alike) == 2 and span <= 4:
        span = alike.min()
    start, opening = ends[0] - int(span) + 1, np.isfinite(values).argmax()
    silent[max(start, opening) : ends[0]] = True
    return max(opening - start, 0)


def _reports(
    column: pd.Series, kind: Kind | None
) -> tuple[pd.DatetimeIndex, np.ndarray, np.ndarray, list[str]]:
    """Return each report's date, days and total, and what was left out."""
    name, dates, warnings = column.name, column.index, []
    values, silent = _since_last(column, kind)
    if (cancelled := undone(values)).any():
        warnings.append(
            f"A correction cancels the count of {name} on {listed(dates[cancelled])}, which is "
            "left out with it."
        )
    negative = values < 0
    values[negative | cancelled] = np.nan
    if kind != "daily":
        silent, lost = silent_zeros(values, silent)
        if lost.any():
            warnings.append(
                f"{name} seems not to have been reported on {listed(dates[lost])}: the counts "
                "nearby rule out a true 0, and no report makes up for it. These days are left out."
            )
        values[lost] = np.nan
    # The first rise of a running total is dated by the value before it, unless that is a copy.
    dated = kind == "cumulative" and column.loc[column.first_valid_index() :].iloc[:2].hasnans
    early = 0 if kind == "daily" or dated else _open_first_report(values, silent)
    ends = np.flatnonzero(np.isfinite(values) & ~silent)
    spans = days_covered(silent)[ends]
    summed = np.concatenate([[0], np.nancumsum(values)])
    totals = np.where(spans == 1, values[ends], summed[ends + 1] - summed[ends + 1 - spans])
    spans[:1] += early
    return dates[ends], spans, totals, _corrections(name, dates[negative]) + warnings


def _corrections(name: object, dates: pd.DatetimeIndex) -> list[str]:
    if dates.empty:
        return []
    return [
        f"{name} is corrected downwards on {listed(dates)}. A correction belongs to earlier days, "
        "so these reports are left out, and the earlier days stay as reported."
    ]


def _rhythm(spans: np.ndarray) -> str:
    usual = np.median(spans)
    if usual == 1:
        return "daily counts"
    names = {7: "weekly totals", 14: "fortnightly totals"}
    if usual in names:
        return names[usual]
    return "twice-weekly totals" if 3 <= usual <= 4 and 7 in spans[1:] + spans[:-1] else "totals"


def _described(last: pd.DatetimeIndex, spans: np.ndarray) -> tuple[str, np.ndarray]:
    """Name each stretch's rhythm, and return the longer reports that stand among daily ones."""
    spaced = np.zeros(len(spans), bool)
    for start, stop in runs(spans > 1):
        steady = stop - start >= 3 and np.median(spans[start:stop]) >= 5
        spaced[start:stop] = steady or stop - start >= min(12, len(spans))
    stretches = sorted(runs(spaced) + runs(~spaced))
    names = [
        _rhythm(spans[start:stop]) if spaced[start] else "daily counts" for start, stop in stretches
    ]
    if len(stretches) > 4:
        return "daily counts and totals over several days, by turns", spans > 1
    later = [
        f", then {rhythm} from {last[start] - (spans[start] - 1) * _DAY:%Y-%m-%d}"
        for rhythm, (start, _) in zip(names[1:], stretches[1:], strict=True)
    ]
    return names[0] + "".join(later), (spans > 1) & ~spaced


def doubts_about_values(column: pd.Series) -> list[str]:
    """Warn of values that cannot be numbers of people."""
    values = column.to_numpy(float)
    broken = np.abs(values - values.round()) > 1e-6
    if not broken.any():
        return []
    return [
        f"{column.name} has values that are not whole numbers, such as {values[broken][0]:g} on "
        f"{column.index[broken][0]:%Y-%m-%d}. They are taken as numbers of people. Rates, such as "
        "per 100,000, must be turned into counts first, and averages replaced by the counts."
    ]


def _doubts_about_kind(column: pd.Series, kind: Kind, rhythm: str) -> list[str]:
    """Say what was decided for a column that nobody declared, unless it is plainly daily."""
    name, values = column.name, column.dropna()
    other = f"If each value is one day's count, give --counts {name}=daily."
    if kind == "cumulative":
        return [f"{name} hardly ever falls, so it is read as a running total. {other}"]
    doubts = []
    if rhythm != "daily counts":
        covers = "its calendar month" if kind == "monthly" else "the days since the last report"
        doubts.append(f"{name} is read as {rhythm}. Each total covers {covers}. {other}")
    if (values.diff() > 0).sum() >= 7 and values.is_monotonic_increasing and hardly_falls(values):
        doubts.append(
            f"{name} never falls. It is read as new counts that grow fast. If it is a running "
            f"total, give --counts {name}=cumulative."
        )
    blanks = len(column.loc[values.index[0] : values.index[-1]]) - len(values)
    if blanks >= 3 and values.min() == 1 and (values == 1).mean() >= 0.15:
        doubts.append(
            f"{name} is often 1 but never 0, and has no value on {blanks} days. If there were "
            "none on those days, write 0: a blank is not read as one."
        )
    return doubts


def as_intervals(
    column: pd.Series, kind: Kind | None = None, *, keep_dumps: bool = False
) -> Intervals:
    """Return the days that each report of a column covers, and its total.

    Days without a report, whether blank or 0, join the report that makes up for them. Other blanks,
    zeros that cannot be true, negative corrections and backlogs are left out. Sound daily counts
    come back as they are, with no warning.

    Args:
        column: a named series of counts on an unbroken daily index, as from `daily_table`.
        kind: what each value is: one day's count ("daily"), the total of the week to its date
            ("weekly"), of its calendar month ("monthly"), since the last report ("since-last") or
            since the beginning ("cumulative"). By default the values decide, with a warning.
            "daily" takes every zero and every surge as true.
        keep_dumps: keep a report that towers over those around it.

    Raises:
        InputError: if the dates contradict the declared kind.
    """
    require_known([kind or "daily"], get_args(Kind), "kind of counts")
    name, declared, warnings = column.name, kind is not None, list[str]()
    if kind is None and is_running_total(column):
        kind = "cumulative"
    elif kind is None and is_monthly(column):
        kind = "monthly"

    if kind == "monthly" and column.notna().any():
        first, last, totals = _months(column)
        spans = (last - first).days.to_numpy() + 1
    elif kind == "weekly":
        reports, days = weekly_reports(column)
        last, spans, totals = reports.index, days.to_numpy(int), reports.to_numpy(float)
    else:
        last, spans, totals, warnings = _reports(column, kind)
    warnings += _corrections(name, last[totals < 0])
    last, spans, totals = (part[totals >= 0] for part in (last, spans, totals))
    if not len(last):
        return Intervals(last, last, totals, kind or "daily", f"{name}: no values.", warnings)

    rhythm, merged = _described(last, spans)
    rhythm = "monthly totals" if kind == "monthly" else rhythm
    kind = kind or ("daily" if spans.max() == 1 else "since-last")
    if not declared:
        warnings = _doubts_about_kind(column, kind, rhythm) + warnings
    if kind == "cumulative" and rhythm != "daily counts":
        warnings.append(f"The rises of {name} are read as {rhythm}.")
    if merged.any():
        warnings.append(
            f"{name} catches up on {listed(last[merged])}, after days with no report. Each of "
            "these counts as one total with the days before it."
        )
    backlog = dumps(totals, spans) & (not keep_dumps and not (declared and kind == "daily"))
    if backlog.any():
        warnings.append(
            f"{name} is far above the reports around it on {listed(last[backlog])}, with up to "
            f"{totals[backlog].max():,.0f}. That is taken for a backlog of old events, and left "
            f"out. If it is a true surge in daily counts, give --counts {name}=daily."
        )
    reading = f"{name}: {'a running total, read as ' * (kind == 'cumulative')}{rhythm}"
    if merged.any():
        reading += f"; catch-ups merged with the days before them: {merged.sum()}"
    last, spans, totals = (part[~backlog] for part in (last, spans, totals))
    first = last - (spans - 1) * _DAY
    if unknown := (last[-1] - first[0]).days + 1 - spans.sum():
        reading += f"; days missing or left out: {unknown}"
    return Intervals(
        first, last, totals, kind, f"{reading}.", warnings + doubts_about_values(column)
    )
