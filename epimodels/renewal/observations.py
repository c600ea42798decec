"""From a table to each series' reports: what they cover, and how complete they are."""

import datetime as dt
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from epimodels.data.daily import chosen_days
from epimodels.data.day_numbers import as_day
from epimodels.data.intervals import Kind, as_intervals, listed
from epimodels.data.running import is_running_total, occupancy_is_running_total
from epimodels.errors import InputError, require_known
from epimodels.renewal.disease import COUNTS, SERIES
from epimodels.renewal.nowcast import LEAST_KNOWN, Outstanding, outstanding
from epimodels.renewal.tables import Surveillance

SURVEY_SIZE = 1000  # people, where the table does not say
_LEAST_DAYS, _MOST_DAYS = 7, 4000


class Observations(NamedTuple):
    """What the model is fitted to.

    Attributes:
        days: those from the start to the end.
        reports: for each series, the `count` and the number of `days` of each report, by its last
            day, and for a survey the `people` tested.
        before: the same for the reports before the start.
        imported: imported cases by day, which the reports of `imported_in` are net of.
        outstanding: for each series that is revised, what is still to come.
        readings: a line for each series on how it was read.
    """

    days: pd.DatetimeIndex
    reports: dict[str, pd.DataFrame]
    before: dict[str, pd.DataFrame]
    imported: pd.Series
    imported_in: str | None
    outstanding: dict[str, Outstanding]
    dated: bool
    readings: list[str]
    warnings: list[str]


class _Reading(NamedTuple):
    reports: pd.DataFrame
    line: str
    warnings: list[str]
    late: Outstanding | None = None


def _counts(found: Surveillance, name: str, kind: Kind | None, end: pd.Timestamp) -> _Reading:
    column, late, warnings = found.table[name], None, []
    running = kind == "cumulative" or (kind is None and is_running_total(column))
    if name in found.revisions:
        today = max(rows["as_of"].max() for rows in found.revisions.values() if len(rows))
        if running or not (late := outstanding(found.revisions[name], today)):
            why = "is a running total" if running else "was never revised"
            warnings.append(f"{name} {why}, so its latest values are taken as complete.")
    # Counts by the day of the event have no backlogs and no silent days.
    by_event = name == "onsets" or not found.dated or (late and late.completeness.min() < 0.8)
    if by_event and not running and column.dropna().index.diff().days[1:].min() == 1:
        kind = kind or "daily"
    read = as_intervals(column[:end], kind)
    reports = pd.DataFrame({"count": read.total, "days": read.days}, read.last)
    if late:
        reports = reports[~(late.completeness.reindex(reports.index) < LEAST_KNOWN)]
    line = read.reading + " Corrected for late reports." * bool(late)
    return _Reading(reports, line, warnings + read.warnings, late)


def _occupancy(column: pd.Series) -> _Reading:
    line, warnings = "hospitalized: the people in hospital on each day.", []
    if occupancy_is_running_total(column):
        warnings.append(
            "hospitalized hardly ever falls, so it is a running total and not the people in "
            "hospital. It is left out. If it counts admissions, give --column "
            "admissions=hospitalized."
        )
        column = column[:0]
    # Wards do not empty and refill overnight.
    nearby = column.rolling(15, center=True, min_periods=1).quantile(0.75)
    if (false := (column < 0) | ((column == 0) & (nearby >= 20))).any():
        warnings.append(
            f"hospitalized is negative, or 0 beside full wards, on {listed(column.index[false])}. "
            "These days are left out."
        )
    return _Reading(pd.DataFrame({"count": column[~false].dropna(), "days": 1}), line, warnings)


def _survey(table: pd.DataFrame) -> _Reading:
    shares = table["seroprevalence"].dropna()
    if not shares.between(0, 1).all():
        raise InputError("seroprevalence must be a share from 0 to 1: write 14% as 0.14.")
    given = table.reindex(shares.index, columns=["seroprevalence_n"])["seroprevalence_n"]
    if (given < 1).any():
        raise InputError("seroprevalence_n is the number of people tested, so at least 1.")
    people = given.fillna(SURVEY_SIZE)
    line = "seroprevalence: the share with antibodies on each day"
    if given.isna().any():
        line += f", among {SURVEY_SIZE:,} people where seroprevalence_n does not say"
    reports = pd.DataFrame({"count": shares * people, "days": 1, "people": people})
    return _Reading(reports, f"{line}.", [])


def _imported(table: pd.DataFrame) -> pd.Series:
    column = table["cases_imported"]
    return (column.ffill().diff() if is_running_total(column) else column).fillna(0).clip(lower=0)


def _net_of_imports(reading: _Reading, imported: pd.Series, name: str) -> _Reading:
    reports, so_far = reading.reports, imported.cumsum()
    eves = reports.index - pd.to_timedelta(reports["days"].to_numpy(), "D")
    within = so_far.asof(reports.index).to_numpy() - so_far.asof(eves).fillna(0).to_numpy()
    local = reports["count"] - within
    if (local < -1e-6).any():
        raise InputError(
            f"cases_imported exceeds {name} on {listed(local.index[local < -1e-6])}. {name} must "
            "include the imported cases: add them to it."
        )
    line = f"{reading.line} Net of cases_imported."
    return reading._replace(reports=reports.assign(count=local.clip(lower=0)), line=line)


def observe(
    found: Surveillance,
    start: str | dt.date | int | None = None,
    end: str | dt.date | int | None = None,
    counts: Mapping[str, Kind] | None = None,
) -> Observations:
    """Turn each series into reports, and keep those from `start` to `end`."""
    table, kinds = found.table, dict(counts or {})
    require_known(kinds, [name for name in table if name in COUNTS], "series of counts")
    days = chosen_days(table, as_day(start, found.dated), as_day(end, found.dated))
    if not _LEAST_DAYS <= len(days) <= _MOST_DAYS:
        raise InputError(
            f"The model takes {_LEAST_DAYS} to {_MOST_DAYS:,} days, and these are {len(days):,}. "
            "Change --start or --end."
        )
    readings, warnings = {}, list(found.warnings)
    for name in (name for name in SERIES if name in table and table[name].notna().any()):
        if name == "seroprevalence":
            reading = _survey(table)
        elif name == "hospitalized":
            reading = _occupancy(table[name])
        else:
            reading = _counts(found, name, kinds.get(name), days[-1])
        warnings += reading.warnings
        if name == "hospitalized" and name in found.revisions:
            warnings.append("hospitalized gets no nowcast: its latest values are taken as final.")
        if end is None and len(reading.reports):  # a month may be dated by its first day
            days = pd.date_range(days[0], max(days[-1], reading.reports.index[-1]), name="date")
        if len(reading.reports[days[0] : days[-1]]):
            readings[name] = reading
        elif len(reading.reports):
            warnings.append(f"{name} has no value from the start to the end, and is left out.")

    imported, imported_in = pd.Series(0.0, table.index), None
    if "cases_imported" in table:
        if imported_in := next((name for name in ("cases", "onsets") if name in readings), None):
            imported = _imported(table)
            readings[imported_in] = _net_of_imports(readings[imported_in], imported, imported_in)
        else:
            warnings.append("cases_imported is left out, because no cases include it.")

    reports = {name: reading.reports[days[0] : days[-1]] for name, reading in readings.items()}
    if not (
        any(rows["count"].any() for rows in reports.values()) or imported[days[0] : days[-1]].any()
    ):
        raise InputError(
            "No usable series counts any event from the start to the end, so there is no epidemic "
            f"to fit. {' '.join(warnings)}".strip()
        )
    before = {name: readings[name].reports[: days[0] - np.timedelta64(1, "D")] for name in reports}
    lines = [readings[name].line for name in reports]
    late = {name: reading.late for name, reading in readings.items() if reading.late}
    return Observations(
        days, reports, before, imported, imported_in, late, found.dated, lines, warnings
    )
