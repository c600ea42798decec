"""From the reports known at an origin to clean weekly totals."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from epimodels.data.intervals import Kind, as_intervals
from epimodels.data.running import is_running_total
from epimodels.data.table import column_name
from epimodels.errors import InputError
from epimodels.forecasting.revisions import Rows, last_days, usual_revision
from epimodels.forecasting.tables import as_dates
from epimodels.forecasting.trend import Weekly

_MOST_CORRECTION = 2.0  # a day that usually grows by more is left out
_RECENT_DAYS = 3


class Snapshot(NamedTuple):
    """What was known at an origin.

    Attributes:
        regions: those with any value, in the order of every array's rows.
        series: each one's cleaned weeks.
        reported: each one's totals as reported, by region and Saturday. NaN if incomplete.
        versions: how many earlier versions taught each series' revision.
        doubts: what the reading of a series in a region decided or left open.
        running: the series and regions that were taken for running totals, undeclared.
    """

    regions: list[str]
    series: dict[str, Weekly]
    reported: dict[str, pd.DataFrame]
    versions: dict[str, int]
    doubts: dict[tuple[str, str], list[str]]
    running: list[tuple[str, str]]


class _Days(NamedTuple):
    """A region's series by day.

    Attributes:
        rates: events, with catch-ups spread out. NaN for backlogs, corrections and gaps.
        kind: what each of its values was taken to be.
        doubts: why.
    """

    rates: np.ndarray
    kind: Kind
    doubts: list[str]


def saturday_of(day: np.ndarray | int) -> np.ndarray:
    """Return the Saturday on or after a day, both since 1970."""
    return np.asarray(day + (2 - day) % 7)


def _is_weekly(values: np.ndarray) -> bool:
    """Whether the values of a region, or of several, stand whole weeks apart, and some one."""
    gaps = np.diff(np.unique(np.nonzero(np.isfinite(values))[-1])).astype(int)
    return len(gaps) > 0 and not (gaps % 7).any() and gaps.min() == 7


def _spread_weeks(column: pd.Series, kind: Kind | None) -> _Days:
    """Share each weekly total among the days of the week, Sunday to Saturday, that has its date."""
    running = kind == "cumulative" or (kind is None and is_running_total(column))
    totals = (column.diff(7) if running else column).to_numpy()
    dated = np.flatnonzero(totals >= 0)
    early = 6 - dated % 7  # the grid starts on a Sunday
    rates = np.full(len(totals), np.nan)
    rates[(dated + early)[:, None] - np.arange(7)] = totals[dated, None] / 7
    doubts = [f"{column.name} is weekly. Each total goes to the week that has its date."]
    return _Days(rates, "cumulative" if running else "weekly", doubts * bool(early.any()))


def _spread_days(column: pd.Series, kind: Kind | None) -> _Days:
    found = as_intervals(column.loc[column.first_valid_index() : column.last_valid_index()], kind)
    if found.kind == "monthly":
        raise InputError(f"{column.name} is monthly. A forecast needs daily or weekly counts.")
    rates = np.full(len(column), np.nan)
    starts, spans = (found.first - column.index[0]).days.to_numpy(), found.days
    days = np.repeat(starts - (spans.cumsum() - spans), spans) + np.arange(spans.sum())
    rates[days[days >= 0]] = np.repeat(found.total / spans, spans)[days >= 0]
    lone = f"{column.name} has one value, taken for a day's. Declare a week's with --counts."
    return _Days(rates, found.kind, found.warnings + [lone] * int(column.count() == 1 and not kind))


def _reported_weeks(values: np.ndarray, days: _Days) -> np.ndarray:
    """Add up the values of each week in which every day has one, or is covered by a later one."""
    if days.kind == "cumulative":
        known = np.flatnonzero(np.isfinite(values))
        values = values.copy()
        values[known] = np.diff(values[known], prepend=np.nan)
    accounted = (np.isfinite(values) | np.isfinite(days.rates)).reshape(-1, 7).all(axis=1)
    return np.where(accounted, np.nansum(values.reshape(-1, 7), axis=1), np.nan)


def _corrected(values: np.ndarray, days: _Days, factor: np.ndarray, weekly: bool) -> np.ndarray:
    """Scale the last days by their usual revision, and drop those that are mostly still to come."""
    rates, last = days.rates.copy(), np.flatnonzero(np.isfinite(values))[-1]
    if days.kind == "cumulative":
        return rates
    if weekly:
        last, factor = last + 6 - last % 7, np.repeat(factor[::7], 7)
    else:
        unripe = np.cumprod(factor[:6] > _MOST_CORRECTION).sum()
        rates[last + 1 - unripe :] = np.nan
    recent = np.arange(last, -1, -1)[: len(factor)]
    rates[recent] *= factor[: len(recent)]
    return rates


def _filled(days: np.ndarray) -> np.ndarray:
    """Fill a week's unknown days from the week before, at the growth of its known days."""
    days, known = days.copy(), np.isfinite(days)
    for week in np.flatnonzero(known.any(axis=1) & ~known.all(axis=1)):
        seen, before = known[week], days[week - 1]
        if week and np.isfinite(before).all():
            growth = (days[week, seen].sum() + 1) / (before[seen].sum() + 1)
            days[week, ~seen] = before[~seen] * np.clip(growth, 0.5, 2)
        else:
            days[week, ~seen] = days[week, seen].mean()
    return days


def _in_weeks(rates: np.ndarray, newest: int, start: int, variance: np.ndarray) -> Weekly:
    """Cut each region's days into weeks that end on its own last day."""
    last, weeks = last_days(rates), newest // 7 + 1
    column = np.where(last >= 0, weeks - 1 - (newest - last) // 7, -1)
    days = np.full((len(rates), weeks, 7), np.nan)
    for region in np.flatnonzero(last >= 0):
        own = np.pad(rates[region, : last[region] + 1], (7 * weeks, 0), constant_values=np.nan)
        count = column[region] + 1
        days[region, :count] = _filled(own[-7 * count :].reshape(count, 7))
    recent = days[..., -_RECENT_DAYS:].sum(axis=2)
    return Weekly(days.sum(axis=2), recent, column, last + start, variance)


def _on_grid(rows: pd.DataFrame, regions: list[str], start: int, end: int) -> Rows:
    return Rows(
        pd.Index(regions).get_indexer(rows["location"]),
        rows["date"].to_numpy() - start,
        rows["as_of"].to_numpy() - start,
        rows["value"].to_numpy(),
        (len(regions), end + 1 - start),
    )


def snapshot(known: pd.DataFrame, origin: int, counts: Mapping[str, Kind]) -> Snapshot:
    """Clean the rows known at `origin`, and correct their last days for the usual revision."""
    valued = known.dropna(subset="value")
    found = Snapshot(sorted(valued["location"].unique()), {}, {}, {}, {}, [])
    if valued.empty:
        return found
    # The grid runs from a Sunday to a Saturday, with room for a first weekly total.
    start = int(saturday_of(valued["date"].min())) - 13
    end = int(saturday_of(valued["date"].max()))
    known = known[known["location"].isin(found.regions) & known["date"].between(start, end)]
    dates = pd.DatetimeIndex(as_dates(np.arange(start, end + 1)))
    cleaned = {}
    for name, own in known.groupby("series"):
        rows, kind = _on_grid(own, found.regions, start, end), counts.get(column_name(name))
        values, revision = rows.version(origin - start), usual_revision(rows, origin - start)
        rates, weeks = np.full(values.shape, np.nan), np.full(values[:, ::7].shape, np.nan)
        all_weekly = _is_weekly(values)
        for row in np.flatnonzero(last_days(values) >= 0):
            weekly = kind != "daily" and (all_weekly or _is_weekly(values[row]))
            spread = _spread_weeks if weekly else _spread_days
            days = spread(pd.Series(values[row], dates, name=name), kind)
            rates[row] = _corrected(values[row], days, revision.factor[row], weekly)
            weeks[row] = _reported_weeks(values[row], days)
            found.doubts[name, found.regions[row]] = days.doubts
            if days.kind == "cumulative" and kind is None:
                found.running.append((name, found.regions[row]))
        if np.isfinite(rates).any():
            cleaned[name] = rates, revision.variance
            found.reported[name] = pd.DataFrame(weeks, found.regions, dates[6::7])
            found.versions[name] = revision.versions
    newest = max((last_days(rates).max() for rates, _ in cleaned.values()), default=0)
    for name, (rates, variance) in cleaned.items():
        found.series[name] = _in_weeks(rates, newest, start, variance)
    return found
