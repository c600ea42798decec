r"""The time-varying SIRD of Arias, Fernández-Villaverde, Rubio-Ramírez and Shin (2022).

One step is one day. The susceptible $S$, the infectious $I$, those in hospital $H$ and those ill at
home $Q$ are shares of the population. With $n_t = b_t S_{t-1} I_{t-1}$ new infections:

$$S_t = S_{t-1} - n_t, \qquad I_t = (1 - \gamma) I_{t-1} + n_t$$
$$H_t = (1 - \theta_H) H_{t-1} + a_t \gamma I_{t-1}$$
$$Q_t = (1 - \theta_Q) Q_{t-1} + (1 - a_t) \gamma I_{t-1}$$

Here $\gamma$ is the removal rate, and $\theta_H$ and $\theta_Q$ are the exit rates. Five random
walks drive them: the log of the contact rate $b_t$, and the logits of the admission share $a_t$,
the fatalities $f^H_t$ and $f^Q_t$, and the detected share $d_t$.

The logs of these are observed with normal errors: deaths in hospital $f^H_t \theta_H H_{t-1}$,
deaths at home $f^Q_t \theta_Q Q_{t-1}$, their sum, $H_t$, cases $e^{-\phi} d_t n_t$, where $\phi$
is `false_negative`, and $S_t$, from surveys.
"""

import math
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, sigmoid
from jax.scipy.special import erfc, ndtri
from jaxtyping import Float

from inference.numerics.arrays import Array
from inference.numerics.logarithm import log, log1p
from inference.statespace import GaussianModel

SERIES = ("deaths_hospital", "deaths_home", "deaths", "hospitalized", "cases", "seroprevalence")

# How far each series may shape the linear approximations; they affect speed, never the answer.
# Cases are far from linear once detection saturates. Total deaths are linear only
# while the split between hospital and home stays put.
GUIDE_TRUST = np.array([1, 1, 1, 1, 0.4, 1])
NUTS_TRUST = np.array([1, 1, 0.5, 1, 1, 1])

EMPTY = 1e-18  # stands for an empty compartment, whose log must be finite
_MAX_LOG_FORCE = -0.01  # one day cannot infect more people than are susceptible


class Parameters(NamedTuple):
    """The 16 estimated parameters, in the order of the paper's Table 2."""

    removal_rate: Array
    hospital_exit_rate: Array
    home_exit_rate: Array
    contact_step: Array
    admission_step: Array
    hospital_fatality_step: Array
    home_fatality_step: Array
    detection_step: Array
    initial_susceptible: Array
    initial_infectious: Array
    initial_log_contact: Array
    initial_logit_admission: Array
    initial_logit_hospital_fatality: Array
    initial_logit_home_fatality: Array
    initial_logit_detection: Array
    false_negative: Array


class Constants(NamedTuple):
    """What is known, not estimated. A day-0 share that is NaN starts in balance with its inflow."""

    population: float
    noise: Float[Array, " series"]
    initial_hospitalized: float
    initial_at_home: float


Params = tuple[Parameters, Constants]
Precision = Literal["float64", "float32"]


class State(NamedTuple):
    """Four compartments and five random walks, in the coordinates that the guide linearises."""

    log_susceptible: Array
    log_infectious: Array
    log_hospitalized: Array
    log_at_home: Array
    log_contact: Array
    log_admission: Array  # the walk is in its logit, but the log is linear in the hospital data
    logit_hospital_fatality: Array
    logit_home_fatality: Array
    logit_detection: Array


def initial_state(params: Params) -> State:
    p, constants = params
    removed = p.removal_rate * p.initial_infectious
    admission = sigmoid(p.initial_logit_admission)

    def log_share(known: float, balanced: Array) -> Array:
        return jnp.log(jnp.where(jnp.isnan(known), balanced, known) + EMPTY)

    return State(
        jnp.log(p.initial_susceptible),
        jnp.log(p.initial_infectious),
        log_share(constants.initial_hospitalized, admission * removed / p.hospital_exit_rate),
        log_share(constants.initial_at_home, (1 - admission) * removed / p.home_exit_rate),
        p.initial_log_contact,
        jnp.log(admission),
        p.initial_logit_hospital_fatality,
        p.initial_logit_home_fatality,
        p.initial_logit_detection,
    )


def advance(params: Params, state: State, shocks: Float[Array, "5"], log_floor: Array) -> State:
    """Move one day forward (equation 1), with at least `exp(log_floor)` new infections."""
    p, _ = params
    log_contact = state.log_contact + p.contact_step * _contact_shock(
        p, state, shocks[0], log_floor
    )
    odds_against = (jnp.exp(-state.log_admission) - 1) * jnp.exp(-p.admission_step * shocks[1])
    admission = 1 / (1 + odds_against)

    infectious = jnp.exp(state.log_infectious)
    force = jnp.exp(_log_force(log_contact, state))
    infected = force * jnp.exp(state.log_susceptible)
    removed = p.removal_rate * infectious
    still_in_hospital = (1 - p.hospital_exit_rate) * jnp.exp(state.log_hospitalized)
    still_at_home = (1 - p.home_exit_rate) * jnp.exp(state.log_at_home)
    return State(
        state.log_susceptible + log1p(-force),
        log(infectious + infected - removed),
        log(still_in_hospital + admission * removed),
        log(still_at_home + (1 - admission) * removed),
        log_contact,
        log(admission),
        state.logit_hospital_fatality + p.hospital_fatality_step * shocks[2],
        state.logit_home_fatality + p.home_fatality_step * shocks[3],
        state.logit_detection + p.detection_step * shocks[4],
    )


def observe(params: Params, previous: State, state: State, log_floor: Array) -> tuple[list, Array]:
    """Return the means and SDs of the log observations, in the order of `SERIES` (equation 2)."""
    p, constants = params
    one_person = 1 / constants.population
    in_hospital, at_home = deaths(p, previous, state)
    log_cases = log_infections(previous, state) + log_detection(p, state)
    means = [
        log(one_person + in_hospital),
        log(one_person + at_home),
        log(one_person + in_hospital + at_home),
        state.log_hospitalized,
        jnp.where(log_floor < previous.log_susceptible + _MAX_LOG_FORCE, log_cases, -jnp.inf),
        state.log_susceptible,
    ]
    return means, constants.noise


def deaths(p: Parameters, previous: State, state: State) -> tuple[Array, Array]:
    """Return the day's deaths in hospital and at home."""
    leaving_hospital = p.hospital_exit_rate * jnp.exp(previous.log_hospitalized)
    leaving_home = p.home_exit_rate * jnp.exp(previous.log_at_home)
    return (
        sigmoid(state.logit_hospital_fatality) * leaving_hospital,
        sigmoid(state.logit_home_fatality) * leaving_home,
    )


def chart(in_logs: bool, states: Float[Array, "... state"]) -> Float[Array, "... state"]:
    """With `in_logs`, swap the logit of detection for its log, in which cases are linear."""
    others, logit = states[..., :-1], states[..., -1:]
    return jnp.concatenate([others, jnp.where(in_logs, -log(1 + jnp.exp(-logit)), logit)], axis=-1)


def log_infections(previous: State, state: State) -> Array:
    return _log_force(state.log_contact, previous) + previous.log_susceptible


def log_detection(p: Parameters, state: State) -> Array:
    return log_sigmoid(state.logit_detection) - p.false_negative


def _log_force(log_contact: Array, previous: State) -> Array:
    return jnp.minimum(log_contact + previous.log_infectious, _MAX_LOG_FORCE)


def _contact_shock(p: Parameters, state: State, shock: Array, log_floor: Array) -> Array:
    def truncated() -> Array:
        least_log_contact = log_floor - state.log_susceptible - state.log_infectious
        return truncate_below(shock, (least_log_contact - state.log_contact) / p.contact_step)

    return jax.lax.cond(log_floor > -jnp.inf, truncated, lambda: shock)


def truncate_below(normal: Array, lower: Array) -> Array:
    """Map a standard normal to the same quantile of a standard normal truncated at `lower`."""
    precision = jnp.finfo(jnp.result_type(normal, lower))
    tiny, almost_one = float(precision.tiny), 1 - float(precision.epsneg)
    # Beyond this the tail area underflows, and the tail is exponential.
    far = 30.0 if precision.bits == 64 else 11.0
    survival = _upper_tail(normal)
    area = jnp.clip(survival * _upper_tail(jnp.minimum(lower, far)), tiny, almost_one)
    far_tail = lower - log(survival + tiny) / jnp.maximum(lower, far)
    return jnp.where(lower < far, -_normal_quantile(area), far_tail)


def _upper_tail(normal: Array) -> Array:
    return erfc(normal * math.sqrt(0.5)) / 2


# Autodiff would work through the polynomials of `ndtri`, which is slow to compile and to run.
_normal_quantile = jax.custom_jvp(jax.jit(ndtri))
_normal_quantile.defjvps(lambda tangent, x, _: tangent * math.sqrt(math.tau) * jnp.exp(x**2 / 2))

MODEL = GaussianModel(initial_state, advance, observe, num_shocks=5)
