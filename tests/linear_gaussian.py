"""A linear Gaussian model with its exact answers from statsmodels' Kalman filter.

Like the SIRD, it has a state with no shock of its own, a known start and missing observations.
"""

import jax
import jax.numpy as jnp
import numpy as np
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from inference.statespace import Data, GaussianModel, Path

DAYS = 40
NOISE = np.array([0.5, 0.3])
TRUTH = np.array([0.8, np.log(0.4)])  # the level on day 0, and the log of its step size
PRIOR_MEAN, PRIOR_SD = np.array([0.0, -1.0]), np.array([1.0, 0.5])
ZERO_PATH = Path(np.zeros((DAYS + 1, 2)), np.zeros((DAYS, 1)))


def _transition(params, state, shocks, inputs):
    level, stock = state
    return jnp.stack([0.9 * level + jnp.exp(params[1]) * shocks[0], 0.7 * stock + 0.5 * level])


MODEL = GaussianModel(
    initial=lambda params: jnp.stack([params[0], 0.0]),
    transition=_transition,
    observe=lambda params, previous, state, inputs: (state, NOISE),
    num_shocks=1,
)
_MATRIX = np.array([[0.9, 0.0], [0.5, 0.7]])


def _simulate():
    rng = np.random.default_rng(0)
    state, rows = np.array([TRUTH[0], 0.0]), []
    for _ in range(DAYS):
        state = _MATRIX @ state + [np.exp(TRUTH[1]) * rng.normal(), 0]
        rows.append(state + NOISE * rng.normal(size=2))
    return Data(np.where(rng.uniform(size=(DAYS, 2)) < 0.25, np.nan, rows))


DATA = _simulate()


def kalman(params):
    shock_covariance = np.diag([np.exp(2 * params[1]), 0])
    smoother = KalmanSmoother(k_endog=2, k_states=2)
    smoother.bind(DATA.observed.copy())
    smoother["design"] = smoother["selection"] = np.eye(2)
    smoother["obs_cov"] = np.diag(NOISE**2)
    smoother["transition"] = _MATRIX
    smoother["state_cov"] = shock_covariance
    smoother.initialize_known(_MATRIX @ [params[0], 0], shock_covariance)
    return smoother.smooth()


def log_prior(params):
    return jax.scipy.stats.norm.logpdf(params, PRIOR_MEAN, PRIOR_SD).sum()


def exact_posterior():
    """Return the means and mean squares of (parameters, level on every day), by quadrature."""
    grid = np.stack(np.meshgrid(np.linspace(-1.5, 3.5, 35), np.linspace(-2.2, 0.4, 35)), -1)
    points = grid.reshape(-1, 2)
    results = [kalman(point) for point in points]
    weights = jax.nn.softmax(np.array([x.llf for x in results]) + jax.vmap(log_prior)(points))
    means = np.c_[points, [x.smoothed_state[0] for x in results]]
    variances = np.c_[0 * points, [x.smoothed_state_cov[0, 0] for x in results]]
    return weights @ means, weights @ (means**2 + variances)
