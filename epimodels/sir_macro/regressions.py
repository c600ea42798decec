"""The transmission rate that prevalence implies, and its regressions on a policy index."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_toeplitz, toeplitz

from epimodels.errors import InputError

_AR_ORDER = 7


def implied_rate(prevalence: pd.Series, removal: float) -> pd.Series:
    """Invert the SIR (appendix B). The last day gives no rate."""
    new = (prevalence.shift(-1) - (1 - removal) * prevalence).iloc[:-1]
    susceptible = 1 - prevalence.iloc[0] - new.cumsum().shift(fill_value=0)
    if (new <= 0).any():
        raise InputError(
            f"After {(new <= 0).idxmax():%Y-%m-%d} prevalence falls as fast as people recover, or "
            "faster, which leaves no new infections. Smooth the series, or lower illness_days."
        )
    if (susceptible <= new).any():
        raise InputError("This prevalence infects more than everyone. Check the population.")
    return new / (susceptible * prevalence.iloc[:-1])


def _covariance(errors: np.ndarray) -> np.ndarray:
    """Return the errors' covariance under a Yule-Walker autoregression.

    A few early days carry most of the index's variation. A HAC estimate would rest on their
    residuals alone, which the fit has made small.
    """
    lagged = np.correlate(errors, errors, "full")[len(errors) - 1 :] / len(errors)
    slopes = solve_toeplitz(lagged[:_AR_ORDER], lagged[1 : _AR_ORDER + 1])[::-1]
    for lag in range(_AR_ORDER + 1, len(errors)):
        lagged[lag] = slopes @ lagged[lag - _AR_ORDER : lag]
    return toeplitz(lagged)


def _regress(outcome: pd.Series, **regressors: pd.Series) -> dict[str, Any]:
    table = pd.DataFrame({"constant": 1.0, **regressors})
    design, weights = table.to_numpy(), np.linalg.pinv(table.to_numpy())
    estimates = weights @ outcome.to_numpy()
    errors = outcome.to_numpy() - design @ estimates
    classical = errors @ errors / (len(errors) - len(estimates)) * (weights**2).sum(1)
    robust = np.diag(weights @ _covariance(errors) @ weights.T)
    columns = {"estimate": estimates, "se": classical**0.5, "ar_se": robust**0.5}
    return pd.DataFrame(columns, table.columns).to_dict("index") | {
        "r_squared": 1 - errors.var() / outcome.var(ddof=0),
        "autocorrelation": np.corrcoef(errors[1:], errors[:-1])[0, 1],
    }


def regressions(rate: pd.Series, index: pd.Series) -> dict[str, dict[str, Any]]:
    """Table 3, with footnote 8's season.

    Its curved forms list no seasonal term. Without one their printed constants give negative rates,
    and their R² and F fit three regressors, so they are read as having it.
    """
    season = 0.00061 * (1 + 0.14 * np.cos(2 * np.pi * rate.index.day_of_year / 365.25))
    season = pd.Series(season, rate.index)
    return {
        "linear": _regress(rate, index=index),
        "quadratic": _regress(rate, index=index, curve=(index / 100) ** 2, season=season),
        "exponential": _regress(rate, index=index, curve=np.exp(index / 100), season=season),
        "seasonal": _regress(rate, index=index, season=season),
    }


def marginal_effects(fits: dict[str, dict], index: pd.Series) -> dict[str, dict[str, float]]:
    """Table D1: the effect of one more point, at several levels of the index."""
    points = {"mean": index.mean()} | {
        f"q{percent}": index.quantile(percent / 100) for percent in (10, 25, 50, 75, 90)
    }

    def slope(form: str, curve_slope: float) -> float:
        return fits[form]["index"]["estimate"] + curve_slope * fits[form]["curve"]["estimate"]

    return {
        name: {
            "index": level,
            "linear": fits["linear"]["index"]["estimate"],
            "quadratic": slope("quadratic", 2 * level / 100**2),
            "exponential": slope("exponential", np.exp(level / 100) / 100),
        }
        for name, level in points.items()
    }
