r"""The SEIR of Buckman et al. (2020), with their appendix's asymptomatic cases.

Of $N$ people, $S$ are susceptible, $E$ exposed, $A$ active cases, $U$ hidden ones and $C$ closed
ones. On a day with reproduction number $r_t$ and $n_t$ infections:

$$n_t = r_t \gamma S_{t-1} (A_{t-1} + U_{t-1}) / N$$
$$S_t = S_{t-1} - n_t, \qquad E_t = (1 - \sigma) E_{t-1} + n_t$$
$$A_t = (1 - \gamma) A_{t-1} + (1 - \alpha) \sigma E_t$$
$$U_t = (1 - \gamma) U_{t-1} + \alpha \sigma E_t, \qquad C_t = C_{t-1} + \theta_t \gamma A_{t-1}$$

`invert` solves these for the $r_t$ that gives the observed $A_t$. In projections the closing factor
$\theta_t$ moves to 1 (the paper's equation 5), and people respond to active cases (its equation 7):

$$\theta_t = \theta_{t-1} + \kappa \theta_{t-1} (1 - \theta_{t-1})$$
$$r_t = r_{t-1} A_{t-1}^{-\eta}$$
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference.numerics.arrays import Array

EXPOSED_PER_INFECTED = 4  # on day 0


class Setting(NamedTuple):
    population: Array
    onset: Array  # sigma
    removal: Array  # gamma
    convergence: Array  # kappa
    asymptomatic: Array  # alpha
    first_day: Array | float = 1.0  # 0 leaves day 1 out of the calibration


class State(NamedTuple):
    """`active` and `closed` count the symptomatic, who are the ones reported."""

    susceptible: Array
    exposed: Array
    active: Array
    hidden: Array
    closed: Array


def advance(state: State, r: Array, closing_factor: Array, setting: Setting) -> State:
    risk = r * setting.removal * (state.active + state.hidden) / setting.population
    infected = jnp.minimum(risk, 1) * state.susceptible
    exposed = (1 - setting.onset) * state.exposed + infected
    onset = setting.onset * exposed
    return State(
        state.susceptible - infected,
        exposed,
        (1 - setting.removal) * state.active + (1 - setting.asymptomatic) * onset,
        (1 - setting.removal) * state.hidden + setting.asymptomatic * onset,
        state.closed + closing_factor * setting.removal * state.active,
    )


def invert(
    active: Float[Array, " day"], closed: Float[Array, " day"], setting: Setting
) -> tuple[State, Float[Array, " day"]]:
    """Return the states, and the reproduction number that gives each day's active cases.

    It is NaN on day 0, and after a day with no active case. Asymptomatic cases start in their
    long-run proportion, and so they keep it.
    """
    infected = active / (1 - setting.asymptomatic)
    exposed = jnp.append(
        EXPOSED_PER_INFECTED * infected[0],
        (infected[1:] - (1 - setting.removal) * infected[:-1]) / setting.onset,
    )
    new = exposed[1:] - (1 - setting.onset) * exposed[:-1]
    taken = infected[0] + exposed[0] + closed[0] / (1 - setting.asymptomatic)
    susceptible = setting.population - jnp.cumsum(jnp.append(taken, new))
    contacts = setting.removal * susceptible[:-1] * infected[:-1] / setting.population
    r = jnp.where(contacts > 0, new / jnp.where(contacts > 0, contacts, 1), jnp.nan)
    return State(susceptible, exposed, active, infected - active, closed), jnp.append(jnp.nan, r)


def reduced_form_r(path: State, r: Float[Array, " day"], setting: Setting) -> Float[Array, " day"]:
    """Equation A.8: what equation 6 returns from the true exposed, without asymptomatic cases."""
    onset = (path.hidden[1:] - (1 - setting.removal) * path.hidden[:-1]) / setting.onset
    contacts = setting.removal * path.susceptible[:-1] * path.active[:-1] / setting.population
    return jnp.append(jnp.nan, r[1:] * (1 + path.hidden[:-1] / path.active[:-1]) - onset / contacts)


def alarm(active: Array) -> Array:
    """The log in equation 7. Below one case it is 0, or the reproduction number would rise."""
    return jnp.log(jnp.maximum(active, 1))


def project(
    state: State,
    r: Array,
    closing_factor: Array,
    response: Array,
    setting: Setting,
    shocks: Float[Array, " day"],
) -> tuple[State, Float[Array, " day"], Float[Array, " day"]]:
    """Run equations 5 and 7, with `shocks` added to r; return the days' states, r and factors."""

    def day(carry: tuple, shock: Array) -> tuple[tuple, tuple]:
        state, r, factor = carry
        r = r * jnp.exp(-response * alarm(state.active)) + shock
        pull = setting.convergence * factor
        # From a very high factor, equation 5 would overshoot 1.
        factor = jnp.where(pull > 1, 1, factor + pull * (1 - factor))
        state = advance(state, jnp.maximum(r, 0), factor, setting)
        return (state, r, factor), (state, r, factor)

    return jax.lax.scan(day, (state, r, closing_factor), shocks)[1]
