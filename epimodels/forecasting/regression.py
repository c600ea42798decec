"""A ridge regression over all regions, refitted at every week on the outcomes known by then."""

import numpy as np

from epimodels.forecasting.trend import discounted, or_zero


def rolling_predictions(
    predictors: np.ndarray,
    outcome: np.ndarray,
    weights: np.ndarray,
    *,
    ahead: int,
    half_life: float,
    penalty: np.ndarray,
) -> np.ndarray:
    """Predict each week's outcome from a fit to the weeks at least `ahead` before it.

    A second pass gives less weight to outcomes that the first missed by far, as Huber's loss does.

    Args:
        predictors: by region, week and predictor.
        outcome: by region and week, known `ahead` weeks later. NaN where there is none.
        weights: by region and week, at most 1.
        ahead: in weeks.
        half_life: the weeks in which an outcome's weight halves.
        penalty: each coefficient's prior precision.
    """
    by_week, target = predictors.swapaxes(0, 1), or_zero(outcome).T[..., None]

    def predict(weights: np.ndarray) -> np.ndarray:
        weighted = (by_week * weights.T[..., None]).swapaxes(1, 2)
        gram, moment = (
            discounted(weighted @ side, half_life, 0)[:-ahead] for side in (by_week, target)
        )
        coefficients = np.zeros((len(by_week), len(penalty), 1))
        coefficients[ahead:] = np.linalg.solve(gram + np.diag(penalty), moment)
        return (by_week @ coefficients)[..., 0].T

    weights = weights * np.isfinite(outcome)
    miss = np.abs(or_zero(outcome) - predict(weights)) * np.sqrt(weights)
    usual = 0.12 * ahead**0.8
    return predict(weights * usual / np.maximum(miss, usual))
