"""What is wrong, or looks wrong, in surveillance data and in a filter's pass over them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.counts import looks_cumulative
from epimodels.errors import InputError
from epimodels.sird.model import SERIES
from inference import NumericalError
from inference.particle import FilterResult

_LONGEST_RISE = 120  # days for which occupancy might truly never fall
_FEW = 5  # people a day, below which the log of a count is far from normal
_COLLAPSED = 2.0  # effective particles


def check_values(table: pd.DataFrame, population: float) -> None:
    """Refuse values that cannot be daily counts or shares."""

    def refuse(name: str, wrong: pd.Series, cause: str) -> None:
        if wrong.any():
            day, others = wrong.idxmax(), wrong.sum() - 1
            also = f" (and on {others} more days)" if others else ""
            raise InputError(f"{name} is {table[name][day]:.10g} on {day:%Y-%m-%d}{also}. {cause}")

    for name in SERIES:
        refuse(
            name,
            table[name] < 0,
            "A count or share cannot be negative. Spread the correction over the days it belongs "
            "to, leave the cell empty, or add --negative missing.",
        )
        if name == "seroprevalence":
            refuse(name, table[name] >= 1, "Give it as a share below 1: 0.06 for 6%.")
        else:
            cause = f"That is more than the population of {population:,.0f}; check both."
            refuse(name, table[name] > population, cause)


def doubts_about(
    given: pd.DataFrame, counts: pd.DataFrame, weekday: str, under_way: bool
) -> list[str]:
    """Refuse data with nothing to fit, and list signs that they are not what the model expects."""
    no_case_day = f"cases has no positive count on a {weekday.title()}; see --case-weekday."
    cases_unused = given["cases"].gt(0).any() and counts["cases"].isna().all()
    if counts.drop(columns="seroprevalence").gt(0).sum().max() < 2:
        raise InputError(
            "There is nothing to fit: no series of deaths, hospitalized or cases has two positive "
            f"counts on the modelled days. {no_case_day if cases_unused else 'Add data.'}"
        )
    doubts = [no_case_day] if cases_unused else []
    if (beds := given["hospitalized"].dropna()).size > _LONGEST_RISE and looks_cumulative(beds):
        raise InputError(
            "hospitalized hardly ever falls, so it looks like all admissions to date. Give the "
            "number in hospital on each day, as in --column hospitalized=hospitalizedCurrently."
        )
    early = counts[["deaths_home", "deaths"]].head(3).mean().max()
    if early >= 20 and not under_way:
        doubts.append(
            f"About {early:.0f} people a day are already dying at the start, but the model starts "
            "with nobody ill at home. Use --under-way, or an earlier --start."
        )
    return doubts


def check_size(counts: pd.DataFrame, insist: bool) -> list[str]:
    """Refuse counts that are all too small, unless the user insists; warn of any that are."""
    counts = counts.drop(columns="seroprevalence").dropna(axis="columns", how="all")
    medians = counts.median()
    advice = "`epimodels renewal fit` is made for such counts."
    if (medians < _FEW).all():
        found = ", ".join(f"{name} {median:g}" for name, median in medians.items())
        problem = (
            f"The counts are too small for the SIRD's log-normal errors (a day's median: {found}). "
            f"A fit would be slow and misleading. {advice}"
        )
        if not insist:
            raise InputError(f"{problem} To fit the SIRD all the same, set --max-draws.")
        return [problem]
    return [
        f"{name} is 0 on most days, which the SIRD's log-normal errors describe badly. {advice}"
        for name in medians.index[medians == 0]
    ]


def check_filter(
    result: FilterResult, counts: pd.DataFrame, settings: Mapping[str, Any]
) -> list[str]:
    """Raise if every particle died, and warn if nearly all did; both name the date and series."""
    ess = np.asarray(result.ess)
    day = int(ess.argmin())
    if ess[day] >= _COLLAPSED:
        return []
    # Each series' log density in units of its own SD, so that they can be compared.
    fit = result.best_fit[day] + np.log(list(settings["noise"].values()))
    series = SERIES[int(np.where(counts.iloc[day].notna(), fit, np.inf).argmin())]
    date = counts.index[day]
    where = f"on {date:%Y-%m-%d}, at the series {series}"
    if series == "cases":
        where += f" (tested on {date + pd.Timedelta(days=settings['case_lag']):%Y-%m-%d})"
    advice = "Check that value and the population, or change the parameters or that series' noise."
    if ess[day] == 0:
        raise NumericalError(f"Every particle died {where}: no path can produce it. {advice}")
    return [f"The filter collapsed to one particle {where}. {advice}"]
