"""From a user's policy table to a tax and a transmission factor for each period."""

import numpy as np
import pandas as pd

from epimodels.data.daily import daily_table
from epimodels.data.table import column_name
from epimodels.errors import InputError
from epimodels.sir_macro.calibration import Economy
from epimodels.sir_macro.model import Path

TAX_PER_INDEX = 0.005
COLUMNS = ("tax", "index", "transmission")


def _by_period(table: pd.DataFrame, economy: Economy) -> pd.DataFrame:
    """Rows are periods counted from 0, the periods' first days, or all days."""
    if not isinstance(table, pd.DataFrame):
        raise InputError("The policy must be a DataFrame of date or period, and tax.")
    table = table.rename(columns=column_name)
    if "period" in table and "date" not in table:
        numbers = pd.to_numeric(table["period"], errors="coerce")
        if (
            not (numbers.between(0, 20_000) & (numbers % 1 == 0)).all()
            or numbers.duplicated().any()
        ):
            raise InputError("The policy's periods must be distinct whole numbers, from 0.")
        days = pd.to_timedelta(numbers * economy.step_days, "D")
        table = table.assign(date=economy.dates[0] + days)
    daily = daily_table(table.filter(["date", *COLUMNS]), COLUMNS)[0]
    days = pd.date_range(economy.start, periods=economy.periods * economy.step_days)
    weeks = daily.reindex(days).groupby(np.arange(len(days)) // economy.step_days)
    return weeks.mean().set_axis(economy.dates)


def unused_columns(table: pd.DataFrame) -> list[str]:
    """A run's own path.csv has the equilibrium's series too, which need no warning."""
    return [
        name
        for name in map(column_name, table.columns)
        if name not in ("date", "period", *COLUMNS, *Path._fields)
    ]


def paths_of(table: pd.DataFrame | None, economy: Economy) -> tuple[np.ndarray, np.ndarray]:
    if table is None:
        return np.zeros(economy.periods), np.ones(economy.periods)
    given = _by_period(table, economy)
    if "tax" in given and "index" in given:
        raise InputError("The policy has both tax and index, which sets the tax. Keep one.")
    if (missing := given.isna().any(axis="columns")).any():
        raise InputError(
            f"The policy does not cover period {missing.argmax()} ({missing.idxmax():%Y-%m-%d}). "
            f"It must cover periods 0 to {economy.periods - 1}, from {economy.start} to "
            f"{economy.dates[-1]:%Y-%m-%d}. Add rows, or change --start or --periods."
        )
    full = pd.DataFrame({"tax": 0.0, "index": 0.0, "transmission": 1.0}, given.index)
    full[list(given)] = given
    rules = {
        "tax must be above -1; 0.3 is 30%": full["tax"] > -1,
        "index must be from 0 to 100": full["index"].between(0, 100),
        "transmission cannot be negative": full["transmission"] >= 0,
    }
    for rule, holds in rules.items():
        if not holds.all():
            raise InputError(f"The policy's {rule}. See {holds.idxmin():%Y-%m-%d}.")
    return (full["tax"] + TAX_PER_INDEX * full["index"]).to_numpy(), full["transmission"].to_numpy()
