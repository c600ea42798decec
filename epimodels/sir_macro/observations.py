"""From a country's table to checked daily shares."""

import pandas as pd

from epimodels.data.daily import daily_table
from epimodels.data.table import column_name
from epimodels.errors import InputError

_LEAST_DAYS = 90


def prepare(table: pd.DataFrame, population: float) -> tuple[pd.DataFrame, list[str]]:
    columns = map(column_name, getattr(table, "columns", ()))
    indices = ["index", *(name for name in columns if name.startswith("index_"))]
    table, warnings = daily_table(table, ["prevalence", "activity", *indices], in_percent=True)
    for name in ("prevalence", "index", "activity"):
        if name not in table or table[name].nunique() < 4:
            raise InputError(f"The table needs a column {name}, with at least 4 different values.")
    both = table[["prevalence", "index"]].dropna().index
    if len(both) <= _LEAST_DAYS:
        raise InputError(f"{len(both)} days have prevalence and an index; over {_LEAST_DAYS} must.")
    table = table.assign(activity=table["activity"].ffill(limit=6) / 100).loc[both[0] : both[-1]]
    rules = {
        "prevalence must be from 1 person to the population": table["prevalence"].between(
            1, population, "left"
        )
    }
    rules |= {f"{name} must be from 0 to 100": table[name].between(0, 100) for name in indices}
    for rule, holds in rules.items():
        if not holds.all():
            raise InputError(f"On every day, {rule}. See {holds.idxmin():%Y-%m-%d}.")
    if table["activity"].iloc[:-1].nunique() < 4 or not table["activity"].abs().max() < 0.8:
        raise InputError("activity must cover the sample, in per cent from normal, such as -5.")
    return table.assign(prevalence=table["prevalence"] / population), warnings
