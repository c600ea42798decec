"""From one region's table to smoothed active and closed cases."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

import numpy as np
import pandas as pd

from epimodels.data.daily import as_date, chosen_days, daily_table
from epimodels.data.intervals import doubts_about_values
from epimodels.errors import InputError, require_known, require_number, require_population
from epimodels.implied_r import quality
from epimodels.implied_r.model import Setting
from epimodels.implied_r.projection import HALF_WINDOW, LEAST_DAYS

SERIES = ("active", "closed", "total_cases", "total_deaths")
_FIRST_ACTIVE = 20
_LONGEST_GAP = 6
_MAX_DAYS = 3000
_EDGE = pd.Timedelta(days=HALF_WINDOW)

Date = str | dt.date


class Options(TypedDict, total=False):
    """How a region's table is used.

    Attributes:
        start: day 0. By default the first with 20 smoothed active cases.
        end: the last raw day; the smoothed series ends three days earlier.
        active: `reported` (the default); `built` from total cases and the illness duration; or
            `auto`, which builds them where recoveries are missing.
        corrections: active cases by date, to replace entry errors. Total cases are kept.
        target_r: the reproduction number at the end, in place of the last week's mean.
        incubation_days: from exposure to becoming a case. By default 5.1.
        illness_days: from then to recovery or death. By default 20.
        convergence: how fast the closing factor moves to 1 in projections. By default 0.07.
        asymptomatic: the share of infections that never become reported cases. By default 0.
        skip_first_day: fit the response without day 1, whose r rests on an assumed number exposed.
    """

    start: Date | None
    end: Date | None
    active: Literal["reported", "built", "auto"]
    corrections: Mapping[Any, float] | None
    target_r: float | None
    incubation_days: float
    illness_days: float
    convergence: float
    asymptomatic: float
    skip_first_day: bool


_DEFAULTS: dict[str, Any] = dict.fromkeys(Options.__annotations__) | {
    "active": "reported",
    "incubation_days": 5.1,
    "illness_days": 20.0,
    "convergence": 0.07,
    "asymptomatic": 0.0,
    "skip_first_day": False,
}


@dataclass(frozen=True)
class Observations:
    raw: pd.DataFrame  # from day 0 to the last raw day
    smooth: pd.DataFrame
    setting: Setting
    settings: dict[str, Any]
    warnings: list[str]


def checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with their defaults."""
    require_known(options, _DEFAULTS, "option")
    chosen = _DEFAULTS | dict(options)
    require_known([chosen["active"]], ("reported", "built", "auto"), "source of active cases")
    require_number(chosen["incubation_days"], "incubation_days", 1)
    require_number(chosen["illness_days"], "illness_days", 1)
    for name in ("convergence", "asymptomatic"):
        if require_number(chosen[name], name, high=1) < 0:
            raise InputError(f"{name} must be from 0 to below 1.")
    if chosen["target_r"] is not None:
        require_number(chosen["target_r"], "target_r", 0)
    for name in ("start", "end"):
        chosen[name] = chosen[name] and as_date(chosen[name], name).date()
    if not isinstance(corrections := chosen["corrections"] or {}, Mapping):
        raise InputError("corrections must map dates to active cases.")
    chosen["corrections"] = {
        as_date(day, "correction's date").date(): require_number(value, "A correction", -1e-9)
        for day, value in corrections.items()
    }
    return chosen


def _completed(table: pd.DataFrame) -> pd.DataFrame:
    """Any two of active, closed and total cases give the third."""
    table = table.reindex(columns=list(SERIES))
    active, closed, total = (table[name] for name in SERIES[:3])
    table = table.fillna(
        {"active": total - closed, "closed": total - active, "total_cases": active + closed}
    )
    if table["total_cases"].isna().all():
        raise InputError("The table needs active and closed, or total_cases.")
    for name in ("closed", "total_cases"):
        changes = table[name].dropna().diff()
        if (changes < 0).sum() > max(5, (changes > 0).sum() / 3):
            raise InputError(f"{name} often falls, so it looks daily. Give the running total.")
    return table.loc[
        table["total_cases"].first_valid_index() : table["total_cases"].last_valid_index()
    ]


def _correct(table: pd.DataFrame, corrections: Mapping[dt.date, float]) -> list[str]:
    notes = []
    for date, value in corrections.items():
        if (day := pd.Timestamp(date)) not in table.index:
            raise InputError(f"The correction's date, {date}, is outside the sample.")
        notes.append(
            f"As asked, active cases on {date} are {value:,.0f}, not {table['active'][day]:,.0f}."
        )
        table.loc[day, ["active", "closed"]] = value, table["total_cases"][day] - value
    return notes


def _built(total: pd.Series, illness_days: float) -> pd.DataFrame:
    """Cases close at the model's own rate. Those before the first row count as new on it."""
    whole = total.interpolate()
    closed = whole.shift(fill_value=0).ewm(alpha=1 / illness_days, adjust=False).mean()
    return pd.DataFrame({"active": total - closed, "closed": closed.where(total.notna())})


def _filled(raw: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    missing = raw.isna().any(axis="columns")
    if not missing.any():
        return raw, []
    filled = raw.interpolate(limit=_LONGEST_GAP, limit_area="inside")
    if (still := filled.isna().any(axis="columns")).any():
        raise InputError(
            f"Active or closed cases are missing around {still.idxmax():%Y-%m-%d}, at an end of "
            f"the sample or for over {_LONGEST_GAP} days. Change --start or --end, or use --active "
            "built."
        )
    return filled, [
        f"Counts are missing on {missing.sum()} of the days, first on {missing.idxmax():%Y-%m-%d}. "
        "They are filled in along straight lines."
    ]


def _day_zero(active: pd.Series, start: dt.date | None) -> pd.Timestamp:
    earliest = active.index[0] + _EDGE
    if start is None:
        enough = active.rolling(7, min_periods=1, center=True).mean()[earliest:] >= _FIRST_ACTIVE
        if not enough.any():
            raise InputError(f"Active cases never average {_FIRST_ACTIVE}. Give --start to go on.")
        return enough.idxmax()
    if pd.Timestamp(start) < earliest:
        raise InputError(
            f"The 7-day mean on day 0 needs three earlier days. Start on {earliest:%Y-%m-%d} or "
            "later."
        )
    return pd.Timestamp(start)


def _check(smooth: pd.DataFrame, reportable: float) -> None:
    active = smooth["active"]
    if not LEAST_DAYS < len(smooth) <= _MAX_DAYS:
        raise InputError(
            f"The sample has {len(smooth):,} smoothed days, and needs from {LEAST_DAYS + 1} to "
            f"{_MAX_DAYS:,}. Change --start or --end."
        )
    if (negative := (smooth < -1e-6).any(axis="columns")).any():
        raise InputError(
            f"Active or closed cases are negative around {negative.idxmax():%Y-%m-%d}. Correct "
            "them, or change --start or --end."
        )
    for which, days, option in (("first", active[:1], "start"), ("last", active[-8:], "end")):
        if days.min() < 1:
            raise InputError(
                f"There is less than one active case on {days.idxmin():%Y-%m-%d}, so the {which} "
                f"reproduction number is undefined. Change --{option}."
            )
    if (cases := smooth.sum(axis="columns").max()) + 4 * active.iloc[0] >= reportable:
        raise InputError(
            f"{cases:,.0f} cases leave nobody susceptible. Check the population and --asymptomatic."
        )


def prepare(
    table: pd.DataFrame, population: float | None, options: Mapping[str, Any]
) -> Observations:
    chosen, population = checked(options), require_population(population)
    table, warnings = daily_table(table, SERIES)
    given = list(table.dropna(axis="columns", how="all"))
    warnings += [doubt for name in given for doubt in doubts_about_values(table[name])][:1]
    table = _completed(table)
    table = table.loc[: chosen_days(table, chosen["start"], chosen["end"])[-1]].copy()
    warnings += _correct(table, chosen["corrections"])

    built = _built(table["total_cases"], chosen["illness_days"])
    source, since = chosen["active"], pd.Timestamp(chosen["start"] or table.index[0])
    if source != "built" and (flaw := quality.missing_recoveries(table[since:], built["closed"])):
        if source == "reported":
            raise InputError(f"{flaw}. --active built makes active cases from new cases instead.")
        source, warnings = "built", [*warnings, f"{flaw}."]
    if source == "built":
        table[list(built)] = built
        warnings.append(
            "Active and closed cases are built, not reported: new cases close after "
            f"{chosen['illness_days']:g} days on average. The closing factor is 1 by construction."
        )

    start = _day_zero(table["active"], chosen["start"])
    counts, gaps = _filled(table.loc[start - _EDGE :, ["active", "closed"]])
    smooth = counts.rolling(7, center=True).mean().dropna()
    _check(smooth, population * (1 - chosen["asymptomatic"]))
    rates = (1 / chosen["incubation_days"], 1 / chosen["illness_days"], chosen["convergence"])
    read_as = " ".join(
        f"{name}: {'a number on each day' if name == 'active' else 'a running total'}."
        for name in given
    )
    resolved = {"start": start.date(), "end": table.index[-1].date(), "read_as": read_as}
    return Observations(
        table[start:],
        smooth.clip(lower=0),
        Setting(
            *np.array([population, *rates, chosen["asymptomatic"], not chosen["skip_first_day"]])
        ),
        chosen
        | resolved
        | {"population": population, "active": "built" if source == "built" else "reported"},
        warnings + gaps + quality.doubts(counts["active"]),
    )
