"""From a user's table to the arrays that the model sees."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epimodels.behavioral.calibration import Calibration, setting_for
from epimodels.behavioral.model import Setting
from epimodels.behavioral.scales import Scales
from epimodels.data.counts import looks_cumulative, without_negatives
from epimodels.data.daily import chosen_days, daily_table
from epimodels.data.intervals import as_intervals, doubts_about_values
from epimodels.errors import InputError, require_population

SERIES = ("deaths", "activity")
_MAX_DAYS = 1500


@dataclass(frozen=True)
class Observations:
    table: pd.DataFrame  # the modelled days
    dead_before: np.ndarray  # by day
    setting: Setting
    warnings: list[str]
    read_as: str


def scales_of(table: pd.DataFrame) -> Scales:
    smooth = table.rolling(7, min_periods=1).mean().iloc[6:]
    return Scales(smooth.mean().to_numpy(), smooth.std().to_numpy())


def _spread_weekly(deaths: pd.Series) -> tuple[pd.Series, list[str]]:
    """If every death is reported on one weekday, share each total among the week that it ends."""
    reports = deaths.index[deaths.fillna(0) != 0]
    if len(reports) < 4 or reports.day_of_week.nunique() > 1 or deaths.isna().mean() > 0.5:
        return deaths, []
    ends = deaths.index + pd.to_timedelta(
        (reports[0].weekday() - deaths.index.day_of_week) % 7, "D"
    )
    return deaths.reindex(ends).set_axis(deaths.index) / 7, [
        f"All deaths fall on a {reports[0].day_name()}, so each count is spread over the week to "
        "it."
    ]


def _spread_totals(deaths: pd.Series) -> tuple[pd.Series, str, list[str]]:
    """Share a total among the days that it covers, where a 7-day mean would not do that anyway."""
    spread, notes = _spread_weekly(deaths)
    if notes or looks_cumulative(deaths):
        return spread, "deaths: weekly totals." if notes else "deaths: daily counts.", notes
    found = as_intervals(deaths, keep_dumps=True)
    spread, shared = deaths.copy(), 0
    for first, last, total, days in zip(
        found.first, found.last, found.total, found.days, strict=True
    ):
        if days > 1 and (days > 7 or deaths[first:last].hasnans or first < deaths.index[0]):
            spread.loc[first:last], shared = total / days, shared + 1
    if shared < 3:
        return deaths, "deaths: daily counts.", doubts_about_values(deaths)
    note = (
        f"{shared} values of deaths are taken as totals, and spread over the days with no report."
    )
    return spread, found.reading, [f"{note} {found.reading}", *doubts_about_values(deaths)]


def _clean_deaths(deaths: pd.Series) -> tuple[pd.Series, list[str]]:
    """Return the counts of single days, without revisions of earlier ones."""
    if looks_cumulative(deaths):
        raise InputError(
            "deaths hardly ever falls, so it looks like a running total. Give each day's deaths: "
            "the difference from the day before."
        )
    counted = deaths.dropna().index.to_series()
    if counted.diff().median() > pd.Timedelta(days=3):
        raise InputError(
            "deaths is missing on most days, and each value would be read as one day's count. If "
            "they are weekly totals, put 0 on the other days."
        )
    return without_negatives(deaths)


def _check(table: pd.DataFrame, weeks: int) -> None:
    span = f"from {table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d}"
    if len(table) < 7 * weeks:
        raise InputError(
            f"The sample has {len(table)} days, {span}, which is less than one window of {weeks} "
            "weeks. Add rows, widen --start and --end, or shorten the windows."
        )
    if len(table) > _MAX_DAYS:
        raise InputError(
            f"The sample has {len(table):,} days, {span}, and at most {_MAX_DAYS:,} are supported. "
            "Check the dates, or set --start and --end."
        )
    if table["deaths"].gt(0).sum() < 4:
        raise InputError(f"There are deaths on fewer than 4 days {span}, so nothing to fit.")
    if table["activity"].count() < len(table) // 14:
        raise InputError(
            f"activity has {table['activity'].count()} values {span}, and needs about one a week. "
            "epimodels.behavioral.daily_activity turns a monthly index into a daily one."
        )
    if table["activity"].nunique() < 2:
        raise InputError(f"activity is constant {span}, so its effect cannot be estimated.")


def prepare(
    table: pd.DataFrame,
    population: float | None,
    calibration: Calibration,
    start: str | dt.date | None,
    end: str | dt.date | None,
    weeks: int,
) -> Observations:
    """By default the sample runs from the first death to the last day that has both series."""
    population = require_population(population)
    table, warnings = daily_table(table, SERIES)
    if absent := [name for name in SERIES if name not in table or table[name].isna().all()]:
        raise InputError(f"The table has no {absent[0]}. It needs date, deaths and activity.")
    table["deaths"], reading, notes = _spread_totals(table["deaths"])
    covered = table.ffill(limit=6).notna().all(axis="columns") & table["deaths"].notna()
    if not (usable := covered & (table["deaths"].gt(0).cumsum() > 0)).any():
        raise InputError("The table has no day with activity from the first death on.")
    days = chosen_days(table, start or usable.idxmax().date(), end or usable[::-1].idxmax().date())
    _check(table.loc[days], weeks)
    deaths, revisions = _clean_deaths(table["deaths"][days])
    dead = table["deaths"].fillna(0).cumsum().shift(fill_value=0).clip(lower=0)[days].to_numpy()
    if (total := dead[0] + deaths.sum()) >= calibration.fatality * population:
        raise InputError(
            f"{total:,.0f} deaths at a fatality of {calibration.fatality:.2%} need more infections "
            f"than the population of {population:,.0f}. Check the population and --fatality, and "
            "that deaths are daily counts."
        )
    setting = setting_for(calibration, days, population, dead[0])
    return Observations(
        table.loc[days].assign(deaths=deaths),
        dead,
        setting,
        warnings + notes + revisions,
        f"{reading} activity: a level.",
    )
