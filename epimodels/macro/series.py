"""From a user's table to complete, evenly spaced series, and the checks on their regressors."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import TypedDict

import numpy as np
import pandas as pd

from epimodels.data.cells import parse_numbers, place
from epimodels.data.daily import as_date
from epimodels.data.frames import as_table
from epimodels.data.names import require_columns, require_unique, told_apart
from epimodels.errors import InputError, require_known, require_number
from epimodels.macro.spec import Names, by_name, names_in
from epimodels.macro.timeline import find_times, require_regular, times_by_content, when
from inference.macro.design import first_dependence


class Sample(TypedDict, total=False):
    """Which rows are used, and in what units.

    Attributes:
        time: the column of dates or period numbers, or "none" to take the rows as they come. By
            default `date`; `year` with a quarter, month, week or period; or any column of dates.
        date_format: a `strptime` pattern, for dates that are unusual or ambiguous; or
            "iso-week" or "cdc-week".
        start: the first row used, lags included.
        end: the last row used.
        log_percent: columns to replace by 100 times their log.
        multiply: a factor for all columns, or factors by column.
    """

    time: str | None
    date_format: str | None
    start: str | dt.date | int | None
    end: str | dt.date | int | None
    log_percent: Names
    multiply: float | Mapping[str, float] | None


def _in_time_order(
    table: pd.DataFrame, names: list[str], sample: Sample
) -> tuple[pd.DataFrame, list[str]]:
    if isinstance(getattr(table, "index", None), pd.PeriodIndex):
        table = table.to_timestamp()
    dated = isinstance(getattr(table, "index", None), pd.DatetimeIndex)
    table = as_table(table.rename_axis(None) if dated and not sample.get("time") else table)
    require_columns(names, list(table), "variable")
    require_unique(list(table), [*names, "date"], "The table")
    values = parse_numbers(table[names])

    others = (
        table.dropna(how="all")
        .loc[:, ~table.columns.duplicated() & ~table.columns.isin(names)]
        .map(str)
    )
    if not isinstance(sample.get("date_format"), str | None):
        raise InputError('date_format must be text in quotes, such as "%d/%m/%Y".')
    times = find_times(others, sample.get("time"), sample.get("date_format"))
    if times is None:
        by_number = any(str(sample.get(key)).isdecimal() for key in ("start", "end"))
        as_they_come = by_number or sample.get("time") == "none"
        times, notices = times_by_content(others, sample.get("date_format"), as_they_come)
        if times is None:
            return values.set_axis(np.arange(len(values)) + 1), notices
    values = values.loc[times.index]
    if (undated := times.isna() & values.notna().any(axis="columns")).any():
        raise InputError(
            f"There are values but no date in {place(table, undated.idxmax())}. Add it, or drop "
            "the row."
        )
    return values.set_index(times)[times.notna().to_numpy()].sort_index(), []


def _complete_span(values: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Drop incomplete rows at either end, and refuse any between."""
    complete = values.index[values.notna().all(axis="columns")]
    if len(complete) < 2:
        counts = ", ".join(f"{name} {count}" for name, count in values.count().items())
        raise InputError(f"Too few rows have every variable. The counts of values are: {counts}.")
    kept = values.loc[complete[0] : complete[-1]]
    require_regular(kept.index)
    for name in kept:
        if (wrong := ~np.isfinite(kept[name])).any():
            raise InputError(
                f"{name} has a gap or an infinite value at {when(wrong.idxmax())} ({wrong.sum()} "
                "in all). Fill it in, or choose a complete span with start and end."
            )
    if len(kept) == len(values):
        return kept, []
    return kept, [
        f"Only the rows from {when(complete[0])} to {when(complete[-1])} have every variable; "
        f"the other {len(values) - len(kept)} are left out."
    ]


def _transformed(values: pd.DataFrame, sample: Sample) -> pd.DataFrame:
    names = list(values)
    for name in names_in(sample.get("log_percent", ()), "log_percent", names):
        if (wrong := values[name] <= 0).any():
            raise InputError(f"{name} is not positive at {when(wrong.idxmax())}, so it has no log.")
        values[name] = 100 * np.log(values[name])
    factors = sample.get("multiply")
    if factors is not None and not isinstance(factors, Mapping):
        factors = dict.fromkeys(names, factors)
    for name, factor in by_name(factors, "multiply", names).items():
        values[name] *= require_number(factor, f"The factor of {name}")
    return values


def _limit(value: object, key: str, dated: bool) -> pd.Timestamp | int | None:
    if value is None:
        return None
    if dated:
        return as_date(str(value), key)
    if not str(value).isdecimal():
        raise InputError(
            f"The rows are numbered, not dated, so {key} must be a number, not {value!r}."
        )
    return int(str(value))


def prepare_series(
    table: pd.DataFrame, names: Sequence[str], sample: Sample
) -> tuple[pd.DataFrame, list[str]]:
    """Return the named columns on a `time` index, and any warnings.

    Args:
        table: a row a period, in any order if it has dates.
        names: the columns to take, as `column_name` spells them.
        sample: see `Sample`.

    Raises:
        InputError: if a column is unknown or constant, or the rows have a gap.
    """
    require_known(sample, Sample.__annotations__, "option")
    values, warnings = _in_time_order(table, list(dict.fromkeys(names)), sample)
    warnings += told_apart(table.columns, names)
    dated = isinstance(values.index, pd.DatetimeIndex)
    start, end = (_limit(sample.get(key), key, dated) for key in ("start", "end"))
    values, trimmed = _complete_span(values.loc[start:end])
    values = _transformed(values.rename_axis("time"), sample)
    if constant := [name for name in values if values[name].nunique() == 1]:
        raise InputError(
            f"{constant[0]} is constant, so nothing can be learned from it. Leave it out; an "
            "intercept is included already."
        )
    return values, warnings + trimmed


def exogenous_terms(series: pd.DataFrame, names: list[str], constant: bool) -> pd.DataFrame:
    return series[names].assign(**{"(constant)": 1.0} if constant else {})


def lag_labels(variables: list[str], lags: int) -> list[str]:
    return [f"{name} (lag {lag})" for lag in range(1, lags + 1) for name in variables]


def require_rows(available: int, needed: int, purpose: str) -> None:
    if available < needed:
        raise InputError(
            f"There are too few rows for {purpose}: {max(available, 0)} are usable, and at least "
            f"{needed} are needed. Use fewer lags or variables, or add rows."
        )


def require_independent(columns: np.ndarray, labels: Sequence[str], where: str = "") -> None:
    if (found := first_dependence(columns)) is None:
        return
    first, causes = found
    cause = (
        f"collinear with {', '.join(labels[column] for column in causes[:4])}"
        if causes
        else "always zero"
    )
    raise InputError(
        f"{labels[first]} is {cause}{where}, so its effect cannot be told apart. Leave a variable "
        "out, or use fewer lags."
    )
