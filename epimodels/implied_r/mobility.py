"""How many days a mobility index moves before the implied reproduction number."""

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.data.daily import daily_table
from epimodels.data.table import column_name
from epimodels.errors import InputError
from epimodels.implied_r.calibration import LEAST_TARGET

LEADS = np.arange(-14, 43)
_LEAST_OVERLAP = 42
_LEAST_CORRELATION = 0.3


def compare(r: pd.Series, mobility: pd.DataFrame) -> tuple[xr.Dataset, list[str]]:
    """Correlate log r with each index at each lead. Both are centred 7-day means."""
    if not isinstance(mobility, pd.DataFrame):
        raise InputError("mobility must be a DataFrame of date and one column an index.")
    names = [x for x in map(column_name, mobility.columns) if x != "date"]
    indices = daily_table(mobility, names)[0].rolling(7, min_periods=4, center=True).mean()
    log_r = np.log(r.rolling(7, center=True).mean().clip(lower=LEAST_TARGET))
    correlation = pd.DataFrame(
        {
            name: [log_r.corr(x.shift(lead, "D"), min_periods=_LEAST_OVERLAP) for lead in LEADS]
            for name, x in indices.items()
        },
        pd.Index(LEADS, name="lead"),
    )
    best = correlation.fillna(-1).idxmax()
    inside = best.between(
        correlation.apply(pd.Series.first_valid_index).fillna(0) + 1,
        correlation.apply(pd.Series.last_valid_index).fillna(0) - 1,
    )
    clear = inside & (correlation.max() >= _LEAST_CORRELATION)
    shown = indices[r.index[0] - pd.Timedelta(days=21) : r.index[-1]]
    compared = xr.Dataset(
        {
            "level": (("date", "index"), shown.to_numpy()),
            "correlation": (("lead", "index"), correlation.to_numpy()),
            "best_lead": ("index", best.where(clear).to_numpy(float)),
        },
        {"date": shown.index, "lead": LEADS, "index": np.array(names, object)},
    )
    return compared, [
        f"The index {name} has no clear lead: its correlation with the reproduction number has no "
        f"peak above {_LEAST_CORRELATION} from {LEADS[0]} to {LEADS[-1]} days, over at least "
        f"{_LEAST_OVERLAP} shared days."
        for name in clear.index[~clear]
    ]
