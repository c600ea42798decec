r"""Standard errors of the rolling estimates that allow for what a short window's fit absorbs.

To first order, a window's estimates miss by $L e$ and its residuals are $(I - J L) e$, where $e$
are the daily errors and $J$ the fitted series' derivatives. Six parameters absorb most of any slow
error in eight weeks, so the residuals understate it. Here each series' errors are instead an AR(1),
with a variance that is constant for activity and proportional to the mean for deaths. Its scale and
persistence are those at which the expected residuals, after that absorption, match the actual ones.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import stats
from scipy.linalg import toeplitz

from epimodels.behavioral.windows import WEEK, Estimate
from inference.numerics.arrays import Array
from inference.numerics.trees import pick, stack

_PERSISTENCES = 1 - np.geomspace(1, 0.02, 25)  # from 0 to 0.98


class _Fit(NamedTuple):
    """What one series' residuals in one window imply, at each of `_PERSISTENCES`."""

    variance: Float[np.ndarray, "persistence param"]  # that series' part of the estimates'
    degrees: Float[np.ndarray, " persistence"]  # of freedom in the scale
    smoothness: Float[np.ndarray, " persistence"]  # the residuals', over what is expected


def _fit_errors(estimate: Estimate, observed: np.ndarray, series: int) -> _Fit:
    seen, fitted = ~np.isnan(observed[:, series]), estimate.fitted[:, series]
    days = np.arange(len(seen))
    # Seven-day means, as in the fit, so that a weekday pattern does not count as error.
    weeks = (np.abs(days - days[WEEK // 2 : -(WEEK // 2), None]) <= WEEK // 2) * seen
    sd = np.sqrt(np.maximum(fitted, 1e-9)) if series == 0 else np.ones(len(days))
    means = weeks / np.maximum(weeks @ sd, 1e-300)[:, None]
    correlations = toeplitz(_PERSISTENCES[:, None] ** days)

    def covariance(effects: Array) -> np.ndarray:
        return effects * sd @ correlations @ (effects * sd).T

    influence = estimate.influence[..., series]
    left = means - means @ estimate.slopes[:, series] @ influence
    residuals = means @ np.where(seen, observed[:, series] - fitted, 0)
    levels, changes = covariance(left), covariance(np.diff(left, axis=0))
    expected = np.einsum("pii->p", levels)
    scale = residuals @ residuals / expected
    scale_of_changes = (np.diff(residuals) ** 2).sum() / np.einsum("pii->p", changes)
    return _Fit(
        scale[:, None] * np.einsum("pii->pi", covariance(influence)),
        expected**2 / (levels**2).sum((1, 2)),
        scale / np.maximum(scale_of_changes, 1e-300),
    )


def corrected_errors(
    estimates: Estimate, observed: Float[Array, "window day series"]
) -> Float[np.ndarray, "window param"]:
    """Return errors of which 1.96 make a 95% interval.

    One window says little about persistence, so all share it. Each has its own scale, with few
    degrees of freedom, so the errors are widened by Student's t (Satterthwaite 1946).
    """
    variances, degrees = [], []
    for series in range(observed.shape[-1]):
        fits = stack(
            [_fit_errors(pick(estimates, row), days, series) for row, days in enumerate(observed)]
        )
        usable = np.isfinite(fits.smoothness).all(1)
        best = np.argmin(np.abs((fits.smoothness[usable] - 1).sum(0)))
        variances.append(fits.variance[:, best])
        degrees.append(fits.degrees[:, best, None])
    total = np.maximum(np.sum(variances, 0), 1e-300)
    freedom = 1 / ((variances / total) ** 2 / degrees).sum(0).clip(min=1e-9)
    return np.sqrt(total) * stats.t.ppf(0.975, freedom) / stats.norm.ppf(0.975)
