"""Line up a SIRD fit's estimates with the policy, mobility and activity series."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.data.daily import daily_table
from epimodels.errors import InputError

SERIES = ("stringency", "mobility", "activity", "temperature")
DEATH_RATES = ["hospital_death_rate", "home_death_rate"]
_FROM_FIT = {
    "Re": "reproduction",
    "new_cases": "new_cases",
    "expected_deaths_hospital": "deaths_hospital",
    "expected_deaths_home": "deaths_home",
}
_WEEK = 7


def _trailing_mean(values: pd.Series | pd.DataFrame, days: int) -> pd.Series | pd.DataFrame:
    """Average over the last days, or as many as there are at the start. A gap stays a gap."""
    return values.rolling(days, min_periods=1).mean().where(values.notna())


def outside_series(table: pd.DataFrame, mobility_days: int) -> tuple[pd.DataFrame, list[str]]:
    """Return the user's series by day, with mobility smoothed and weekly activity spread out."""
    daily, warnings = daily_table(table, SERIES, in_percent=True)
    # A long history of activity alone may be sparse; gaps in the days used are refused later.
    warnings = [text for text in warnings if "have no row" not in text]
    if absent := [name for name in SERIES[:3] if name not in daily or daily[name].isna().all()]:
        raise InputError(
            f"The table of series has no {absent[0]}. It needs {', '.join(SERIES[:3])}."
        )
    daily["mobility"] = _trailing_mean(daily["mobility"], mobility_days)
    if daily["activity"].dropna().index.diff().median() == pd.Timedelta(days=_WEEK):
        daily["activity"] = _trailing_mean(daily["activity"].ffill(limit=_WEEK - 1), _WEEK)
        warnings.append(
            "activity is weekly. Each value is taken to hold for the week that it starts, and the "
            "result is averaged over 7 days, so its responses within a week say little."
        )
    return daily, warnings


def _epidemic(estimates: xr.Dataset) -> pd.DataFrame:
    table = estimates[list(_FROM_FIT)].reset_coords(drop=True).to_dataframe().astype(float)
    return _trailing_mean(table.rename(columns=_FROM_FIT), _WEEK)


def filtered_table(fitted: xr.DataTree, outside: pd.DataFrame) -> pd.DataFrame:
    """Return the paper's data: filtered medians, outside series and smoothed death rates."""
    rates = fitted["smoothed"].dataset[DEATH_RATES].median(("chain", "draw")).to_dataframe()
    table = _epidemic(fitted["filtered"].dataset.sel(quantile=0.5)).join(
        [100 * rates.astype(float), outside]
    )
    if table[list(SERIES[:3])].dropna().empty:
        raise InputError(
            f"The series have no complete day within the fit's span, {table.index[0]:%Y-%m-%d} to "
            f"{table.index[-1]:%Y-%m-%d}."
        )
    return table


def smoothed_tables(fitted: xr.DataTree, table: pd.DataFrame, count: int) -> Iterator[pd.DataFrame]:
    """Yield `table` with its epidemic series replaced by those of evenly spaced posterior draws."""
    smoothed = fitted["smoothed"].dataset
    chains, draws = smoothed.sizes["chain"], smoothed.sizes["draw"]
    for index in np.linspace(0, chains * draws - 1, min(count, chains * draws)).astype(int):
        yield table.assign(**_epidemic(smoothed.isel(chain=index // draws, draw=index % draws)))
