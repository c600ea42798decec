"""Bring other shapes of table to one row a date: parts to sum, line lists and wide tables."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from epimodels.data.cells import as_arrow, place
from epimodels.data.dates import look_like_dates
from epimodels.data.sheet import Sheet, as_cells
from epimodels.errors import InputError, warn_of_reading

_WHOLE = re.compile(r"(?i)\s*(total|all|all ages|both|both sexes|overall)\s*")


def is_dated(header: str) -> bool:
    """Whether a header is a date or a year, as in a table with a column for each."""
    if sum(map(str.isdigit, header)) < 4:
        return False
    year = re.fullmatch(r"(19|20)\d\d(\d{4})?", header.strip())
    return bool(year) or look_like_dates(pd.Series([header.strip()], dtype=object))


def lengthened(sheet: Sheet, name: str, path: str | Path) -> Sheet:
    """Turn each column under a date into rows, with the date in `date` and its cell in `name`."""
    dated = [at for at, header in enumerate(sheet.header) if is_dated(header)]
    if not dated:
        raise InputError(f"{path} has no dates as headers, so leave out --wide.")
    labels = [at for at, header in enumerate(sheet.header) if at not in dated and header.strip()]
    rows = np.tile(np.arange(len(sheet.cells)), len(dated))
    days = pa.array([sheet.header[at] for at in dated]).take(
        np.repeat(range(len(dated)), len(sheet.cells))
    )
    values = pa.chunked_array(
        [chunk for at in dated for chunk in as_arrow(sheet.cells[at]).chunks], pa.string()
    )
    columns = [*(as_arrow(sheet.cells[at]).take(rows) for at in labels), days, values]
    table = pa.table(columns, list(map(str, range(len(columns)))))
    cells = as_cells(table, sheet.cells.index[rows], sheet.cells.index.name)
    return Sheet([*(sheet.header[at] for at in labels), "date", name], cells, sheet.comma_separated)


def _with_keys(table: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    unknown = table[list(keys)].isna().any(axis="columns")
    if unknown.all():
        raise InputError(f"No row has a {' and a '.join(keys)}.")
    if unknown.any():
        first = place(table, unknown.idxmax())
        lacking = " or ".join(keys)
        warn_of_reading(
            f"{unknown.sum()} rows have no {lacking}, and are left out, from {first} on."
        )
    return table[~unknown]


def _require_no_totals(table: pd.DataFrame, keys: list[str], numbers: list[str]) -> None:
    """Publishers often put the sum of all ages or regions among them, which would count twice."""
    for label in table.columns.difference([*keys, *numbers]):
        if not 2 <= table[label].nunique() <= 1000:
            continue
        sums = table.groupby(label)[numbers].sum()
        for name in numbers:
            largest, rest = sums[name].idxmax(), sums[name].sum() - sums[name].max()
            by_key = table[name].where(table[label] == largest, -table[name])
            apart = by_key.groupby([table[key] for key in keys]).sum().abs().sum()
            equal = len(sums) > 2 and rest >= 30 and apart <= 0.03 * rest
            if equal or _WHOLE.fullmatch(str(largest)):
                raise InputError(
                    f"The rows whose {label} is {largest} seem to be the total of the others, so a "
                    f"sum would count {name} twice. Take them alone: --where {label}={largest}."
                )


def summed(table: pd.DataFrame, keys: list[str], numbers: list[str]) -> pd.DataFrame:
    """Add up the rows that share `keys`. Other columns are kept if those rows agree in them."""
    table = _with_keys(table.loc[:, ~table.columns.duplicated()], keys)
    numbers = [name for name in numbers if name not in keys]
    _require_no_totals(table, keys, numbers)
    groups = table.groupby(keys)
    counted = groups[numbers].count()
    short = (counted > 0) & (counted < counted.max())
    if short.any(axis=None):
        name = short.any().idxmax()
        doubt = (
            f"{short[name].sum()} of the {len(counted)} sums of {name} have fewer than the full "
            f"{counted[name].max()} values. The absent ones count as 0."
        )
        warn_of_reading(doubt)
    shared = [
        name
        for name in table.columns.difference([*keys, *numbers], sort=False)
        if groups[name].nunique().max() == 1
    ]
    return groups[numbers].sum(min_count=1).join(groups[shared].first()).reset_index()


def _all_dates(dates: pd.Series) -> pd.DatetimeIndex:
    """Return every day in the range; or every week or month, if the dates are those."""
    days = pd.DatetimeIndex(dates.unique())
    step = "D"
    if len(days) >= 5 and (days.day == 1).all():
        step = "MS"
    elif len(days) >= 5 and days.day_of_week.nunique() == 1:
        step = "7D"
    return pd.date_range(days.min(), days.max(), freq=step, unit=days.unit)


def counted(table: pd.DataFrame, keys: list[str], name: str) -> pd.DataFrame:
    """Count the rows that share `keys`, with 0 for the dates that have none."""
    table = _with_keys(table[keys], keys)
    dated = table.select_dtypes("datetime").columns
    table = table.assign(**{key: table[key].dt.normalize() for key in dated})
    levels = [
        _all_dates(table[key]) if key in dated else sorted(table[key].unique()) for key in keys
    ]
    counts = table.value_counts().reindex(
        pd.MultiIndex.from_product(levels, names=keys), fill_value=0
    )
    return counts.astype(float).reset_index(name=name)
