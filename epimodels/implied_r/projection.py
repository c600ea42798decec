"""Projections and their bands, for every region and end date in one compiled call."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epimodels.implied_r import calibration
from epimodels.implied_r.calibration import WEEK, Calibrated, History
from epimodels.implied_r.model import Setting, State, project, reduced_form_r
from inference.numerics.arrays import Array

HALF_WINDOW = 3  # the smoothed series ends so many days before the raw one
LEAST_DAYS = 14
HORIZON = 730
AHEAD = np.r_[1:35, 35 : HORIZON + 1 : WEEK]  # the days of a path that are kept for bands and plots
SCORED = np.array([7, 14, 28])  # days after the last raw one
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
OTHER_CONVERGENCE = np.array([0.04, 0.10])
_DRAWS = 500
# For a daily random walk with unit steps: the variance of the change in its weekly mean, and of
# its last value around that mean.
_WEEKLY_VARIANCE, _LAST_DAY_VARIANCE = 33 / 7, 13 / 7


class Region(NamedTuple):
    """Smoothed series from day 0, padded with their last value after day `last`."""

    active: Float[Array, " day"]
    closed: Float[Array, " day"]
    last: Array
    target_r: Array
    setting: Setting


def draw_shocks(seed: int) -> Float[np.ndarray, "draw day"]:
    """Return steps of r per unit of surprise. Their t scale allows for its few weeks."""
    rng, weeks = np.random.default_rng(seed), calibration.SURPRISE_WEEKS
    steps = rng.normal(size=(_DRAWS // 2, HORIZON))
    steps[:, 0] *= np.sqrt(1 + _LAST_DAY_VARIANCE)
    steps /= np.sqrt(_WEEKLY_VARIANCE * rng.chisquare(weeks, (len(steps), 1)) / weeks)
    return np.vstack([steps, -steps])


def _run(
    history: History, end: Array, fitted: Calibrated, setting: Setting, shocks: Array
) -> tuple[State, Array, Array]:
    # Cases that close in a batch can imply a negative number of exposed.
    state = State(*(jnp.maximum(path[end], 0) for path in history.states))
    factor = jnp.maximum(fitted.closing_factor, 0)
    return project(state, fitted.target_r, factor, fitted.response, setting, shocks)


def _draws(
    history: History, end: Array, fitted: Calibrated, setting: Setting, unit: Array
) -> State:
    return jax.vmap(lambda x: _run(history, end, fitted, setting, fitted.surprise * x)[0])(unit)


def _real_time(history: History, end: Array, setting: Setting, shocks: Array) -> dict[str, Array]:
    fitted = calibration.calibrate(history, end, jnp.array(jnp.nan))
    path = _run(history, end, fitted, setting, jnp.zeros(HORIZON))[0]
    scored = SCORED + HALF_WINDOW - 1
    drawn = _draws(history, end, fitted, setting, shocks[:, : scored[-1] + 1]).active[:, scored]
    return {
        "active": path.active[AHEAD - 1],
        "closed": path.closed[AHEAD - 1],
        "forecast": path.active[scored],
        "band": jnp.quantile(drawn, LEVELS, axis=0),
    }


def analyse(region: Region, shocks: Float[Array, "draw day"]) -> dict[str, dict[str, Array]]:
    """Earlier end dates are whole weeks before the last, and those before LEAST_DAYS are void."""
    setting, last = region.setting, region.last
    history = calibration.history_of(region.active, region.closed, setting)
    fitted = calibration.calibrate(history, last, region.target_r)

    def without_shocks(convergence: Array) -> tuple[State, Array, Array]:
        changed = setting._replace(convergence=convergence)
        return _run(history, last, fitted, changed, jnp.zeros(HORIZON))

    paths, r, factor = jax.vmap(without_shocks)(jnp.append(setting.convergence, OTHER_CONVERGENCE))
    drawn = _draws(history, last, fitted, setting, shocks)
    kept = {
        "active": drawn.active[:, AHEAD - 1],
        "closed": drawn.closed[:, AHEAD - 1],
        "highest_active": drawn.active.max(1),
        "final_closed": drawn.closed[:, -1],
    }
    convergence, convergence_se = calibration.estimate_convergence(history, last)
    ends = jnp.maximum(last - WEEK * jnp.arange(len(region.active) // WEEK), LEAST_DAYS)
    return {
        "figures": fitted._asdict()
        | {"estimated_convergence": convergence, "convergence_se": convergence_se},
        "history": {
            "r": history.r,
            "weekly_r": history.weekly_r,
            "trajectory": fitted.initial_r * jnp.exp(-fitted.response * history.alarm),
            "closing_factor": jnp.append(jnp.nan, history.closing_factor[1:]),
            "reduced_form_r": reduced_form_r(history.states, history.r, setting),
            **history.states._asdict(),
        },
        "projection": {name: values[0] for name, values in paths._asdict().items()}
        | {"r": r[0], "closing_factor": factor[0]},
        "sensitivity": {"final_closed": paths.closed[1:, -1]},
        "bands": {name: jnp.quantile(paths, LEVELS, axis=0) for name, paths in kept.items()},
        "real_time": jax.vmap(partial(_real_time, history), (0, None, None))(ends, setting, shocks),
    }


@jax.jit
def analyse_all(regions: Region, shocks: Array) -> dict[str, dict[str, Array]]:
    """Leaves have a leading axis over regions, which share the shocks and the working memory."""
    return jax.lax.map(lambda region: analyse(region, shocks), regions)
