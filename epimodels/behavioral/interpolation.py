"""A daily series from a monthly one, with each month's mean kept."""

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from epimodels.errors import InputError


def _by_date(series: pd.Series, what: str) -> pd.Series:
    if not isinstance(series, pd.Series) or not isinstance(series.index, pd.DatetimeIndex):
        raise InputError(f"The {what} must be a pandas Series with dates as its index.")
    if series.index.has_duplicates or not pd.api.types.is_numeric_dtype(series):
        raise InputError(f"The {what} must have one number a date.")
    if np.isinf(series).any():
        raise InputError(f"The {what} has an infinite value.")
    return series.dropna().sort_index()


def _denton(averaging: np.ndarray, means: np.ndarray, guide: np.ndarray) -> np.ndarray:
    """Multiply the guide by the factor that changes least from day to day (Denton 1971)."""
    differences = np.diff(np.eye(len(guide)), axis=0)
    constraints = averaging * guide / guide.mean()
    system = np.block(
        [[differences.T @ differences, constraints.T], [constraints, np.zeros(2 * [len(means)])]]
    )
    factor = np.linalg.solve(system, np.r_[np.zeros(len(guide)), means])[: len(guide)]
    return factor * guide / guide.mean()


def _spline(averaging: np.ndarray, means: np.ndarray) -> np.ndarray:
    days = np.arange(averaging.shape[1])
    basis = CubicSpline(averaging @ days, np.eye(len(means)), bc_type="natural")(days)
    return basis @ np.linalg.solve(averaging @ basis, means)


def daily_activity(monthly: pd.Series, indicator: pd.Series | None = None) -> pd.Series:
    """Return a daily series whose mean in each month is the monthly value.

    Args:
        monthly: one value a month, in any unit, indexed by any date in that month.
        indicator: positive daily levels, indexed by date, whose movements the result follows by
            Denton's method. Without it, the result is a cubic spline.

    Returns:
        The series `activity`, in the unit of `monthly`. With an indicator, it has only the months
        that the indicator covers in full.

    Raises:
        InputError: if there are fewer than two months, a month is missing or repeated, or the
            indicator is not positive.
    """
    monthly = _by_date(monthly, "monthly series")
    monthly = monthly.set_axis(monthly.index.to_period("M"))
    if monthly.index.has_duplicates:
        raise InputError("The monthly series has more than one value in a month.")
    if indicator is not None:
        indicator = _by_date(indicator, "indicator")
        if (indicator <= 0).any():
            raise InputError("The indicator must be a positive level, such as 1 plus a change.")
        counts = indicator.index.to_period("M").value_counts().reindex(monthly.index)
        monthly = monthly[counts.to_numpy() == monthly.index.days_in_month]
    if len(monthly) < 2:
        raise InputError("Two months are needed, each with any indicator on all of its days.")
    months = monthly.index
    if len(gaps := pd.period_range(months[0], months[-1]).difference(months)):
        raise InputError(f"{gaps[0]} lacks its monthly value, or the indicator on some day.")

    days = pd.date_range(months[0].start_time, months[-1].end_time, name="date")
    member = np.equal.outer(months.asi8, days.to_period("M").asi8)
    averaging, means = member / member.sum(1, keepdims=True), monthly.to_numpy(float)
    if indicator is None:
        return pd.Series(_spline(averaging, means), days, name="activity")
    return pd.Series(_denton(averaging, means, indicator[days].to_numpy()), days, name="activity")
