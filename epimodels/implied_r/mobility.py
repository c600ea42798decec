"""How many days a mobility index moves before the implied reproduction number."""

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.data.daily import daily_table
from epimodels.data.table import column_name
from epimodels.errors import InputError

LEADS = np.arange(-14, 43)
_LEAST_OVERLAP = 42
_LEAST_CORRELATION = 0.3


def _peak(correlation: pd.Series) -> float:
    """A highest value at either end of the leads is no peak."""
    known = correlation.dropna()
    clear = known.max() >= _LEAST_CORRELATION and known.idxmax() not in known.index[[0, -1]]
    return known.idxmax() if clear else np.nan


def compare(r: pd.Series, mobility: pd.DataFrame) -> tuple[xr.Dataset, list[str]]:
    """Correlate weekly changes in centred 7-day means. Levels would mostly match their trends."""
    if not isinstance(mobility, pd.DataFrame):
        raise InputError("mobility must be a DataFrame of date and one column an index.")
    names = [name for name in map(column_name, mobility.columns) if name != "date"]
    given = daily_table(mobility, names)[0].dropna(axis="columns", how="all")
    indices = given.rolling(7, min_periods=4, center=True).mean()
    change = r.rolling(7, center=True).mean().diff(7)
    with np.errstate(invalid="ignore"):  # a constant index has no correlation
        by_index = {
            name: [
                change.corr(index.shift(lead, "D"), min_periods=_LEAST_OVERLAP) for lead in LEADS
            ]
            for name, index in indices.diff(7).items()
        }
    correlation = pd.DataFrame(by_index, LEADS)
    best = pd.Series({name: _peak(by_lead) for name, by_lead in correlation.items()}, dtype=float)
    shown = indices[r.index[0] - pd.Timedelta(days=21) : r.index[-1]]
    compared = xr.Dataset(
        {
            "level": (("date", "index"), shown.to_numpy()),
            "correlation": (("lead", "index"), correlation.to_numpy()),
            "best_lead": ("index", best.to_numpy()),
        },
        {"date": shown.index, "lead": LEADS, "index": np.array(best.index, object)},
    )
    return compared, [
        f"The index {name} has no clear lead: its correlation with the reproduction number has no "
        f"peak above {_LEAST_CORRELATION} from {LEADS[0]} to {LEADS[-1]} days, over at least "
        f"{_LEAST_OVERLAP} shared days."
        for name in best.index[best.isna()]
    ]
