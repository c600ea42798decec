"""The behavioural SIR in NumPy, fitted by SciPy. It shares no code with the package's solver."""

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from epimodels.behavioral.model import Setting
from epimodels.behavioral.windows import Window


def predict(values: np.ndarray, setting: Setting, steps: int = 14) -> np.ndarray:
    """Return deaths and activity by day. Plain floats are faster here than NumPy's scalars."""
    infectious, exposed, beta0, beta1, kappa0, kappa1 = map(float, values)
    population, sigma, gamma = map(
        float, (setting.population, setting.onset_rate, setting.recovery_rate)
    )
    susceptible = max(population - float(setting.initial_dead) - infectious - exposed, 0)
    deaths, rows = float(setting.death_rate[0]) * infectious, []
    for season, delta in zip(setting.season.tolist(), setting.death_rate.tolist(), strict=True):
        activity = kappa0 + kappa1 * deaths / population * 1e6
        contact = season * float(np.exp(min(beta0 + beta1 * activity, 30)))
        deaths = 0.0
        for _ in range(steps):
            infected = min(contact * infectious / population / steps, 1) * susceptible
            onset, died = sigma * exposed / steps, delta * infectious / steps
            susceptible -= infected
            exposed += infected - onset
            infectious += onset - gamma * infectious / steps - died
            deaths += died
        rows.append((deaths, activity))
    return np.array(rows)


def residuals(values: np.ndarray, window: Window) -> np.ndarray:
    """Return 7-day means of the errors, in SDs, for a window with nothing missing."""
    errors = (window.observed - predict(values, window.setting)) / window.scales.sd
    return np.lib.stride_tricks.sliding_window_view(errors, 7, axis=0).mean(-1)


def fit(window: Window, starts: np.ndarray) -> OptimizeResult:
    lower = [0, 0, *4 * [-np.inf]]
    found = [
        least_squares(
            lambda x: residuals(x, window).ravel(), start, bounds=(lower, np.inf), x_scale="jac"
        )
        for start in starts
    ]
    return min(found, key=lambda result: result.cost)
