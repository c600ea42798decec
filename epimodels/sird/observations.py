"""From a user's table to the arrays that the model sees."""

import datetime as dt
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, TypedDict, get_args

import numpy as np
import pandas as pd

from epimodels.data.counts import Daily, as_daily, as_first_read, bridge, without_negatives
from epimodels.data.daily import as_date, chosen_days, daily_table
from epimodels.data.intervals import Kind, doubts_about_values
from epimodels.data.running import occupancy_is_running_total
from epimodels.errors import InputError, require_known, require_population, require_whole
from epimodels.sird.checks import check_values, doubts_about
from epimodels.sird.model import SERIES, Constants
from epimodels.sird.noise import cycle_sd
from epimodels.sird.parameters import DEFAULT_NOISE, noise_in
from inference.statespace import Data

MIN_DAYS = 14
MAX_DAYS = 3000
CASE_LAG = 5
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FLOWS = ("deaths_hospital", "deaths_home", "deaths", "cases")
_STOCKS = {
    "hospitalized": "the number in hospital on each day",
    "seroprevalence": "the share ever infected",
}
_MIN_FOR_CALIBRATION = 8
_MIN_NOISE = 0.005

Date = str | dt.date


class Options(TypedDict, total=False):
    """How a table meets the model.

    Attributes:
        start: day 0, which gives the initial occupancy, as YYYY-MM-DD. By default the first row.
        end: the last modelled day. By default the last row. Later rows still supply lagged cases.
        truncation: `cases` keeps new infections at or above the reported cases, as the paper does.
            That puts a weekly sawtooth in Re, so a fit's default is `none`, unless it has just the
            paper's five measurement SDs. The default of a likelihood or a mode is `cases`.
        case_weekday: the one weekday whose case count is used. By default wednesday.
        case_lag: the days from infection to test. By default 5.
        holidays: test dates whose count is replaced by the last working day's. By default
            2020-11-11.
        under_way: the epidemic is under way on day 0, so people are already ill at home.
        counts: what a series holds, as in deaths=cumulative: `daily`, `weekly`, `monthly`,
            `since-last` (the total since the last report) or `cumulative`. One that is left out
            must look daily.
        negative: `missing` takes negative counts as missing. By default they are refused.
        noise: measurement SDs by name. Those left out are calibrated from the data.
    """

    start: Date | None
    end: Date | None
    truncation: Literal["cases", "none"]
    case_weekday: str
    case_lag: int
    holidays: Sequence[Date]
    under_way: bool
    counts: Mapping[str, Kind] | None
    negative: Literal["refuse", "missing"]
    noise: Mapping[str, float] | None


@dataclass(frozen=True)
class Observations:
    table: pd.DataFrame  # as given, in daily counts
    counts: pd.DataFrame  # as modelled: from day 1, with cases on their day of infection
    data: Data
    constants: Constants
    settings: dict[str, Any]
    warnings: list[str]

    @property
    def series(self) -> list[str]:
        """The series that have at least one value."""
        return list(self.counts.dropna(axis="columns", how="all"))

    @property
    def with_zeros(self) -> pd.DataFrame:
        """The series on the modelled days, with every day's cases and the zeros that logs drop."""
        given = self.table.filter(["hospitalized", "cases"]).reindex(self.counts.index)
        return self.counts.assign(**given.to_dict("series"))

    def by_series(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        """Name the last axis of `counts`, keeping the series that were observed."""
        return {name: counts[..., SERIES.index(name)] for name in self.series}


def to_logs(counts: np.ndarray, population: float) -> np.ndarray:
    """Apply the left side of equation 2 to counts whose last axis follows `SERIES`."""
    shares = (counts[..., :5] + [1, 1, 1, 0, 0]) / population
    return np.log(np.concatenate([shares, 1 - counts[..., 5:]], axis=-1))


def to_counts(logs: np.ndarray, population: float) -> np.ndarray:
    """Invert `to_logs`. The model's errors can take a value below zero; that becomes zero."""
    shares = np.exp(logs)
    counts = shares[..., :5] * population - [1, 1, 1, 0, 0]
    return np.concatenate([counts, 1 - shares[..., 5:]], axis=-1).clip(min=0)


def _window(table: pd.DataFrame, start: Date | None, end: Date | None) -> pd.DatetimeIndex:
    window = chosen_days(table, start, end)
    since, until, days = window[0], window[-1], len(window) - 1
    if days < MIN_DAYS:
        raise InputError(
            f"The series is too short: {days} days follow day 0 ({since:%Y-%m-%d}), and at least "
            f"{MIN_DAYS} are needed. Add rows, or widen --start and --end."
        )
    if days > MAX_DAYS:
        raise InputError(
            f"The series spans {days:,} days, from {since:%Y-%m-%d} to {until:%Y-%m-%d}, and at "
            f"most {MAX_DAYS:,} are supported. Check the dates, or set --start and --end."
        )
    return window


def _as_begun(counts: pd.Series, kind: Kind | None, days: pd.DatetimeIndex) -> Daily:
    """Read a series as an old checkpoint's run did, and warn if it would now be read otherwise."""
    then = as_first_read(counts, kind)
    with suppress(InputError):
        if (now := as_daily(counts, kind, days)).counts.equals(then.counts):
            return now
    warning = (
        f"{counts.name} is read as when this run began, so that its draws are kept. That reading "
        "takes totals of several days for single days: start again with --overwrite."
    )
    return then._replace(warnings=[warning])


def _daily_counts(
    table: pd.DataFrame,
    days: pd.DatetimeIndex,
    kinds: Mapping[str, Kind],
    negative: str,
    old_run: bool,
) -> tuple[list[str], list[str]]:
    """Convert the table's series in place. Return a line on how each was read, and warnings."""
    flows, readings, warnings = [name for name in _FLOWS if name in table], [], []
    require_known(kinds, flows, "series of counts")
    require_known(kinds.values(), get_args(Kind), "kind of counts")
    require_known([negative], ("refuse", "missing"), "treatment of negative counts")
    for name in flows:
        read = _as_begun if old_run else as_daily
        daily = read(table[name], kinds.get(name), days)
        # The one weekday whose cases are used need not be a middle day.
        table[name] = bridge(daily.counts) if daily.spaced and name == "cases" else daily.counts
        readings.append(daily.reading)
        warnings += daily.warnings
    readings += [f"{name}: {meaning}." for name, meaning in _STOCKS.items() if name in table]
    if "hospitalized" in table:
        warnings += doubts_about_values(table["hospitalized"][days])
    if "hospitalized" in table and occupancy_is_running_total(table["hospitalized"][days]):
        warnings.append(
            f"In {len(days)} days, hospitalized never or hardly ever fell, so it looks like all "
            "admissions to date. It is fitted as the number in hospital on each day. If it is not "
            "that, remove the column, or map another with --column hospitalized=NAME."
        )
    for name in table if negative == "missing" else ():
        table[name], notes = without_negatives(table[name])
        warnings += notes
    return readings, warnings


def _test_dates(days: pd.DatetimeIndex, weekday: str, lag: int, holidays: list) -> pd.Series:
    """Return, for each day of infection that has a case count, the date of that count."""

    def last_working_day(day: pd.Timestamp) -> pd.Timestamp:
        return last_working_day(day - pd.offsets.BDay()) if day in holidays else day

    tested = (days + pd.Timedelta(days=lag)).to_series(index=days)
    return tested[tested.dt.day_of_week == _WEEKDAYS.index(weekday)].map(last_working_day)


def _split_deaths(counts: pd.DataFrame) -> list[str]:
    """Derive a place from the total and the other place, and count no death twice."""
    warnings = []
    for known, other in (("deaths_hospital", "deaths_home"), ("deaths_home", "deaths_hospital")):
        rest = (counts["deaths"] - counts[known]).where(counts[other].isna())
        if (rest < 0).any():
            warnings.append(
                f"On {(rest < 0).sum()} days {known} exceeds deaths; {other} is 0 on those days."
            )
        counts[other] = counts[other].fillna(rest.clip(lower=0))
    counts.loc[counts["deaths_hospital"].notna(), "deaths"] = np.nan
    return warnings


def _drop_zeros(counts: pd.DataFrame) -> list[str]:
    warnings = []
    for name in ("hospitalized", "cases"):
        if (zero := counts[name] == 0).any():
            counts.loc[zero, name] = np.nan
            warnings.append(
                f"{name} is 0 on {zero.sum()} of the days used. The model takes its log, so those "
                "days count as missing."
            )
    return warnings


def _measurement_sds(logs: np.ndarray, given: Mapping[str, float]) -> tuple[dict, list[str]]:
    noise, warnings = DEFAULT_NOISE | dict(given), []
    for name, column in zip(DEFAULT_NOISE, logs.T, strict=True):
        values = column[~np.isnan(column)]
        if name in given or name == "noise_susceptible" or not len(values):
            continue
        calibrated = cycle_sd(values)[0] if len(values) >= _MIN_FOR_CALIBRATION else 0
        if calibrated >= _MIN_NOISE:
            noise[name] = calibrated
        else:
            warnings.append(
                f"{name} cannot be calibrated from a series so short or so smooth, and is set to "
                f"{noise[name]}. Give your own value with --params."
            )
    return noise, warnings


def prepare(
    table: pd.DataFrame,
    population: float | None,
    old_run: bool = False,
    *,
    start: Date | None = None,
    end: Date | None = None,
    truncation: Literal["cases", "none"] = "cases",
    case_weekday: str = "wednesday",
    case_lag: int = CASE_LAG,
    holidays: Sequence[Date] = ("2020-11-11",),
    under_way: bool = False,
    counts: Mapping[str, Kind] | None = None,
    negative: Literal["refuse", "missing"] = "refuse",
    noise: Mapping[str, float] | None = None,
) -> Observations:
    """Check a table and arrange it for the model. `Options` describes the keywords.

    `old_run` is for a checkpoint of the first release, which is known by its lack of `read_as`.
    """
    population = require_population(population)
    require_known([truncation], ("cases", "none"), "truncation")
    require_known([weekday := str(case_weekday).lower()], _WEEKDAYS, "case weekday")
    days_off = [
        as_date(day, "holiday") for day in ([holidays] if isinstance(holidays, str) else holidays)
    ]

    table, warnings = daily_table(table, SERIES)
    days = _window(table, start, end)
    require_whole(case_lag, "The case lag", 0, min(60, len(days) - 1))
    readings, notes = _daily_counts(table, days, counts or {}, negative, old_run)
    warnings += notes
    tested = _test_dates(days[1:], weekday, case_lag, days_off)
    given = table.reindex(columns=SERIES)
    modelled = given.loc[days[1:]].assign(
        cases=given["cases"].reindex(tested).set_axis(tested.index)
    )
    used = given.loc[days[0] :].copy()
    used.loc[used.index > days[-1], used.columns != "cases"] = np.nan
    used.loc[(used.index > days[-1]) & ~used.index.isin(tested), "cases"] = np.nan
    check_values(used, population)
    warnings += _split_deaths(modelled) + _drop_zeros(modelled)
    warnings += doubts_about(given.loc[days], modelled, weekday, under_way)

    logs = to_logs(modelled.to_numpy(), population)
    sds, noise_warnings = _measurement_sds(logs, noise_in(noise or {}))
    log_cases = logs[:, SERIES.index("cases")]
    log_floor = np.where(np.isnan(log_cases) | (truncation == "none"), -np.inf, log_cases)
    constants = Constants(
        population=np.float64(population),
        noise=np.array(list(sds.values())),
        initial_hospitalized=np.float64(given.loc[days[0], "hospitalized"] / population),
        initial_at_home=np.float64(np.nan if under_way else 0),
    )
    settings = {
        "population": population,
        "start": f"{days[0]:%Y-%m-%d}",
        "end": f"{days[-1]:%Y-%m-%d}",
        "truncation": truncation,
        "case_weekday": weekday,
        "case_lag": int(case_lag),
        "holidays": [f"{day:%Y-%m-%d}" for day in days_off],
        "under_way": bool(under_way),
        "counts": dict(counts or {}),
        **({} if old_run else {"read_as": " ".join(readings)}),
        "negative": negative,
        "noise": sds,
    }
    data = Data(logs, log_floor)
    return Observations(table, modelled, data, constants, settings, warnings + noise_warnings)
