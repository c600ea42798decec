"""Put an activity index into GDP units (the paper's appendix A.4)."""

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.errors import InputError
from epimodels.macro.series import prepare_series
from inference.macro.projections import bartlett_sums, regress

_LEAST_QUARTERS = 12
_NEWEY_WEST_LAGS = 4  # four-quarter growth rates overlap


def regress_growth(table: pd.DataFrame) -> tuple[xr.Dataset, list[str]]:
    """Regress next quarter's four-quarter growth of real `gdp` on this quarter's `activity`."""
    series, warnings = prepare_series(table, ["gdp", "activity"], {"log_percent": ["gdp"]})
    dated = isinstance(series.index, pd.DatetimeIndex)
    if not dated or not 85 < (series.index[1] - series.index[0]).days < 95:
        raise InputError(
            "The GDP table needs a row a quarter, with date, the level of real gdp, and the "
            "quarter's mean activity."
        )
    growth = 100 * np.expm1(series["gdp"].diff(4) / 100)
    pairs = pd.DataFrame({"growth": growth.shift(-1), "activity": series["activity"]}).dropna()
    if len(pairs) < _LEAST_QUARTERS:
        raise InputError(
            f"The GDP table has {len(series)} quarters, and at least {_LEAST_QUARTERS + 4} are "
            "needed."
        )
    terms = np.c_[np.ones(len(pairs)), pairs["activity"]]
    line = regress(pairs[["growth"]].to_numpy(), terms, terms[:, :0])
    intercept, slope = line.coefficients[:, 0].tolist()
    sums = bartlett_sums(line.influence[..., 0], np.array(_NEWEY_WEST_LAGS))
    intercept_se, slope_se = np.linalg.norm(sums, axis=0)
    pairs["fitted"] = intercept + slope * pairs["activity"]
    if slope < 2 * slope_se:
        warnings.append(
            f"activity does not clearly predict GDP growth (slope {slope:.2g}, standard error "
            f"{slope_se:.2g}), so the costs are not reliable."
        )
    return pairs.to_xarray().assign_attrs(
        intercept=intercept,
        intercept_se=intercept_se,
        slope=slope,
        slope_se=slope_se,
        r_squared=pairs["fitted"].var() / pairs["growth"].var(),
        quarters=len(pairs),
    ), warnings
