"""System least squares on windows of the sample, and the paper's VAR-HAC errors."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epimodels.behavioral.model import Behaviour, Parameters, Setting, solve
from epimodels.behavioral.scales import Scales, in_given_units
from inference.macro.projections import bartlett_sums
from inference.numerics.arrays import Array
from inference.numerics.backend import batched
from inference.solvers.least_squares import Optimum, least_squares, var_hac

NAMES = ("initial_infectious", "initial_exposed", *Behaviour._fields)
WEEK = 7
# Standardised beta1 and kappa1: each pair of signs is a basin of its own.
_START_SLOPES = np.array([(0.1, -0.7), (0.1, 0.7), (-0.1, -0.7), (-0.1, 0.7)])
_OWN_ERROR_LAGS = 13


class Window(NamedTuple):
    observed: Float[Array, "day series"]  # deaths and activity, NaN where missing
    setting: Setting
    scales: Scales


class Estimate(NamedTuple):
    values: Float[Array, " param"]  # in the order of NAMES
    squares: Array
    converged: Array
    fitted: Float[Array, "day series"]
    own_error: Float[Array, " param"]  # Newey-West, from this window alone
    slopes: Float[Array, "day series param"]  # of the fitted series
    influence: Float[Array, "param day series"]  # of each observation on the estimates


def predict(values: Array, window: Window, steps_per_day: int) -> Float[Array, "day series"]:
    params = Parameters(values[0], values[1], Behaviour(*values[2:]))
    return jnp.stack(solve(params, window.setting, steps_per_day)[:2], axis=1)


def weekly_means(daily: Float[Array, "day series"], window: Window) -> Float[Array, "day-6 series"]:
    """Return 7-day means over the observed days, in SDs. They cancel any weekday pattern."""

    def sums(x: Array) -> Array:
        return sum((x[lag : lag - WEEK + 1] for lag in range(WEEK - 1)), x[WEEK - 1 :])

    seen = ~jnp.isnan(window.observed)
    return sums(jnp.where(seen, daily, 0)) / jnp.maximum(sums(1.0 * seen), 1) / window.scales.sd


def residuals(values: Array, window: Window, steps_per_day: int) -> Float[Array, "day-6 series"]:
    return weekly_means(window.observed - predict(values, window, steps_per_day), window)


def values_at(position: Array, window: Window) -> Array:
    """The exposed share is a squared sine, so that it reaches 0 and 1 at finite positions."""
    setting = window.setting
    infected = jnp.exp(position[0]) * window.scales.mean[0] / setting.death_rate[0]
    exposed = infected * jnp.sin(position[1]) ** 2
    behaviour = in_given_units(Behaviour(*position[2:]), window.scales, setting)
    return jnp.stack([infected - exposed, exposed, *behaviour])


def starts(window: Window) -> Float[Array, "start param"]:
    """Start from an epidemic that grows steadily from the first week's deaths to the last's."""
    deaths = weekly_means(window.observed, window)[:, 0] * window.scales.sd[0]
    first, last = jnp.maximum(deaths[np.array([0, -1])] / window.scales.mean[0], 0.05)
    growth = jnp.log(last / first) / len(deaths)
    generation = 1 / window.setting.onset_rate + 1 / window.setting.recovery_rate
    common = jnp.array([jnp.log(2 * first), np.pi / 4, growth * generation, 0, 0, 0])
    return jnp.tile(common, (len(_START_SLOPES), 1)).at[:, np.array([3, 5])].set(_START_SLOPES)


def _influence(
    slopes: Float[Array, "day series param"], window: Window
) -> Float[Array, "param day series"]:
    smooth = jax.vmap(weekly_means, (2, None), 2)(slopes, window).reshape(-1, len(NAMES))
    lengths = jnp.linalg.norm(smooth, axis=0) + 1e-300
    weights = jnp.linalg.pinv(smooth / lengths, rtol=1e-14) / lengths[:, None]
    return jax.jacrev(lambda daily: weights @ weekly_means(daily, window).ravel())(slopes[..., 0])


@partial(jax.jit, static_argnames="steps_per_day")
def search_windows(windows: Window, steps_per_day: int) -> Optimum:
    """Fit every window from every start in one batch. Leaves have a leading axis over windows."""

    def search(window: Window) -> Optimum:
        best = least_squares(
            lambda x: residuals(values_at(x, window), window, steps_per_day), starts(window)
        )
        return best._replace(position=values_at(best.position, window))

    return batched(search)(windows)


@partial(jax.jit, static_argnames="steps_per_day")
def describe_windows(windows: Window, found: Optimum, steps_per_day: int) -> Estimate:
    def describe(pair: tuple[Window, Optimum]) -> Estimate:
        window, best = pair
        fitted = predict(best.position, window, steps_per_day)
        slopes = jax.jacfwd(predict)(best.position, window, steps_per_day)
        influence = _influence(slopes, window)
        parts = (influence * jnp.nan_to_num(window.observed - fitted)).sum(-1).T
        error = jnp.linalg.norm(bartlett_sums(parts, jnp.array(_OWN_ERROR_LAGS)), axis=0)
        return Estimate(*best, fitted, error, slopes, influence)

    return jax.lax.map(describe, (windows, found))


@partial(jax.jit, static_argnames=("steps_per_day", "order"))
def pooled_errors(
    values: Float[Array, "day param"], windows: Window, steps_per_day: int, order: int
) -> Float[Array, " param"]:
    """Return the paper's standard errors, which all windows share.

    There is a window for every day, with interpolated `values`. Each gives the derivatives and
    the residuals of its middle day.
    """

    def middle(values: Array, window: Window) -> tuple[Array, Array]:
        errors = residuals(values, window, steps_per_day)
        slopes = jax.jacfwd(residuals)(values, window, steps_per_day)
        return slopes[len(errors) // 2], errors[len(errors) // 2]

    slopes, errors = jax.vmap(middle)(values, windows)
    lengths = jnp.linalg.norm(slopes, axis=(0, 1))
    slopes /= lengths
    bread = jnp.linalg.inv(jnp.einsum("tsp,tsq->pq", slopes, slopes) / len(slopes))
    meat = var_hac(jnp.einsum("tsp,ts->tp", slopes, errors), order)
    rows = windows.observed.shape[1] - WEEK + 1
    return jnp.sqrt(jnp.diag(bread @ meat @ bread) / rows) / lengths
