"""Calibrate the closing factor and the behavioural function to the data up to any day."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epimodels.implied_r.model import Setting, State, alarm, invert
from inference.numerics.arrays import Array

WEEK = 7
LEAST_TARGET = 0.1  # the paper's value for an epidemic that is over
SURPRISE_WEEKS = 8
_FALLS = np.linspace(0, 12, 241)  # of log r over the sample


class History(NamedTuple):
    """No entry depends on a later day's smoothed data, so one history serves every end date."""

    states: State
    r: Float[Array, " day"]
    usable: Float[Array, " day"]  # 1 where r rests on at least one active case
    weekly_r: Float[Array, " day"]  # the mean of the last seven days
    alarm: Float[Array, " day"]  # summed over earlier days
    closing_factor: Float[Array, " day"]


class Calibrated(NamedTuple):
    closing_factor: Array
    target_r: Array
    initial_r: Array
    response: Array
    surprise: Array  # equation 7's typical one-week error in weekly r


def _before(daily: Array) -> Array:
    return jnp.append(0, jnp.cumsum(daily)[:-1])


def history_of(active: Array, closed: Array, setting: Setting) -> History:
    states, r = invert(active, closed, setting)
    usable = jnp.append(0, active[:-1] >= 1) * jnp.isfinite(r)
    usable = jnp.where(jnp.arange(len(r)) == 1, setting.first_day * usable, usable)
    total, count = (
        jnp.convolve(daily, np.ones(WEEK))[: len(r)]
        for daily in (jnp.where(usable, r, 0), 1.0 * usable)
    )
    closing = jnp.maximum(setting.removal * _before(active), 1e-12)
    weekly_r = total / jnp.maximum(count, 1)
    return History(
        states, r, usable, weekly_r, _before(alarm(active)), (closed - closed[0]) / closing
    )


def _fit_fall(history: History, end: Array, target: Array) -> Array:
    """Return the fall in log r, at least 0, whose path through the target best fits the level."""
    used = history.usable * (jnp.arange(len(history.r)) <= end)
    to_come = used * (1 - history.alarm / jnp.maximum(history.alarm[end], 1e-12))
    level = jnp.where(used, history.r, target)

    def squares(fall: Array) -> Array:
        return ((level - target * jnp.exp(fall * to_come)) ** 2).sum()

    nearest = jnp.asarray(_FALLS)[jax.vmap(squares)(_FALLS).argmin()]

    def newton(fall: jax.Array, _: None) -> tuple[jax.Array, None]:
        slope, curvature = jax.value_and_grad(jax.grad(squares))(fall)
        fall -= slope / jnp.maximum(curvature, 1e-12)
        return jnp.clip(fall, jnp.maximum(nearest - _FALLS[1], 0), nearest + _FALLS[1]), None

    return jax.lax.scan(newton, nearest, length=6)[0]


def _surprise(history: History, end: Array, response: Array) -> Array:
    days = end - WEEK * jnp.arange(SURPRISE_WEEKS + 1)
    r = history.weekly_r[days]
    errors = r[:-1] - r[1:] * jnp.exp(response * jnp.diff(history.alarm[days]))
    inside = days[1:] >= WEEK
    return jnp.sqrt(jnp.where(inside, errors**2, 0).sum() / jnp.maximum(inside.sum(), 1))


def calibrate(history: History, end: Array, given_target: Array) -> Calibrated:
    """`given_target` is NaN where the last week's mean is to be the target."""
    measured = jnp.maximum(history.weekly_r[end], LEAST_TARGET)
    target = jnp.where(jnp.isnan(given_target), measured, given_target)
    fall = _fit_fall(history, end, target)
    response = fall / jnp.maximum(history.alarm[end], 1e-12)
    return Calibrated(
        history.closing_factor[end],
        target,
        target * jnp.exp(fall),
        response,
        _surprise(history, end, response),
    )


def estimate_convergence(history: History, end: Array) -> tuple[Array, Array]:
    """Regress equation 5 on the closing factor's own past; return the slope and its OLS error."""
    factor, days = history.closing_factor, jnp.arange(len(history.r) - 1)
    used = (days >= 1) & (days < end)
    pull, change = used * factor[:-1] * (1 - factor[:-1]), used * jnp.diff(factor)
    slope = pull @ change / (pull @ pull)
    return slope, jnp.sqrt(((change - slope * pull) ** 2).sum() / (used.sum() - 1) / (pull @ pull))
