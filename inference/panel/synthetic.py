r"""Synthetic control and synthetic difference in differences, as in Arkhangelsky et al. (2021).

Unit weights $\omega$ lie on the simplex, and match the treated units' mean over the $T_0$ periods
before adoption:

$$\min \sum_t (\omega_0 + \sum_i \omega_i y_{it} - \bar y_t)^2 + \zeta^2 T_0 \|\omega\|^2$$

Synthetic control has no $\omega_0$ and next to no penalty. Synthetic DiD has
$\zeta = (N_1 T_1)^{1/4} \sigma$, for $N_1$ treated units, $T_1$ later periods and the SD $\sigma$
of the controls' earlier changes. It also subtracts the earlier gaps, under time weights that match
the controls' later mean in the same way. Each cohort is compared with the never treated.

The weights are exact, from SciPy's active-set solver, so this module runs on the CPU.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import nnls

from inference import NumericalError
from inference.numerics.arrays import Array
from inference.panel.resampling import Plan

_TIE_BREAK = 1e-6  # the penalty, in SDs, that only makes the weights unique


class Synthetic(NamedTuple):
    """With several cohorts, the weights are means over the treated cells."""

    effect: float
    gaps: Float[np.ndarray, "treated period"]
    unit_weights: Float[np.ndarray, " control"]
    time_weights: Float[np.ndarray, " period"]


class Estimate(NamedTuple):
    fit: Synthetic
    error: float
    degrees: int
    resampled: list[Synthetic]


def simplex_weights(columns: np.ndarray, target: np.ndarray, penalty: float) -> np.ndarray:
    """Minimise |columns w - target|² + rows · penalty² |w|², for shares w that sum to 1.

    That is the point nearest to 0 in a convex hull: a non-negative regression, rescaled.
    """
    rows, count = columns.shape
    points = np.vstack([columns - target[:, None], penalty * np.sqrt(rows) * np.eye(count)])
    scale = np.median(np.linalg.norm(points, axis=0)) or 1.0
    system = np.vstack([np.ones(count), points / scale])
    try:
        weights = nnls(system, np.eye(1, len(system))[0], maxiter=100 * count)[0]
    except RuntimeError as error:
        raise NumericalError("The search for the synthetic weights did not end.") from error
    return weights / weights.sum()


def _cohort(treated: np.ndarray, controls: np.ndarray, first: int, did: bool) -> Synthetic:
    before, target = controls[:, :first], treated[:, :first].mean(0)
    noise = np.diff(before).std(ddof=1)
    time_weights = np.zeros(controls.shape[1])
    if did:
        later = controls[:, first:].mean(1)
        time_weights[:first] = simplex_weights(
            before - before.mean(0), later - later.mean(), _TIE_BREAK * noise
        )
        penalty = treated[:, first:].size ** 0.25 * noise
        unit_weights = simplex_weights(before.T - before.mean(1), target - target.mean(), penalty)
    else:
        unit_weights = simplex_weights(before.T, target, _TIE_BREAK * noise)
    gaps = treated - unit_weights @ controls
    gaps -= gaps @ time_weights[:, None]
    return Synthetic(gaps[:, first:].mean(), gaps, unit_weights, time_weights)


def synthesise(outcome: np.ndarray, adoption: Int[np.ndarray, " treated"], did: bool) -> Synthetic:
    """The treated units come first. No outcome may be missing."""
    treated, controls = np.split(outcome, [len(adoption)])
    cohorts = np.unique(adoption)
    fits = [_cohort(treated[adoption == first], controls, first, did) for first in cohorts]
    cells = [(adoption == first).sum() * (outcome.shape[1] - first) for first in cohorts]
    gaps = np.empty_like(treated)
    for first, fit in zip(cohorts, fits, strict=True):
        gaps[adoption == first] = fit.gaps
    effects, _, unit_weights, time_weights = zip(*fits, strict=True)
    shares = np.divide(cells, sum(cells))
    return Synthetic(shares @ effects, gaps, shares @ unit_weights, shares @ time_weights)


def estimate(
    key: Array, outcome: np.ndarray, adoption: Int[np.ndarray, " treated"], plan: Plan
) -> Estimate:
    """Redraw units within both groups, or give the treatment's dates to controls in turn."""
    rng, did = np.random.default_rng(np.asarray(jax.random.key_data(key))), "did" in plan.estimator
    treated, controls = len(adoption), len(outcome) - len(adoption)
    fits = []
    for number in range(plan.resamples):
        if plan.intervals == "bootstrap":
            own, others = rng.integers(treated, size=treated), rng.integers(controls, size=controls)
            fits.append(synthesise(outcome[np.r_[own, treated + others]], adoption[own], did))
            continue
        if (turn := number % (controls // treated)) == 0:
            order = treated + rng.permutation(controls)
        fits.append(synthesise(outcome[np.roll(order, -turn * treated)], adoption, did))
    degrees = min(treated if plan.intervals == "bootstrap" else controls, len(fits)) - 1
    error = float(np.std([fit.effect for fit in fits]))
    return Estimate(synthesise(outcome, adoption, did), error, degrees, fits)
