r"""The behavioural SIR of Droste and Stock (2021): deaths lower activity, which slows the spread.

With $N$ people, of whom $S$ are susceptible, $E$ exposed and $I$ infectious, and time in days:

$$\dot S = -\beta_t \phi_t S I / N, \quad \dot E = \beta_t \phi_t S I / N - \sigma E, \quad
\dot I = \sigma E - (\gamma + \delta_t) I, \quad \text{deaths} = \delta_t I$$

Here $\phi_t$ is the season, and $\sigma$, $\gamma$ and $\delta_t$ are the rates of onset, recovery
and death. Activity $a_t$ follows yesterday's deaths per million, $d_{t-1}$, and sets transmission:

$$a_t = \kappa_0 + \kappa_1 d_{t-1}, \quad \beta_t = \exp(\beta_0 + \beta_1 a_t)$$
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference.numerics.arrays import Array

_MAX_LOG_TRANSMISSION = 30.0  # keeps a wild trial value from overflowing


class Behaviour(NamedTuple):
    """The coefficients of transmission and of activity: one value each, or one a day."""

    beta0: Array
    beta1: Array
    kappa0: Array
    kappa1: Array  # per daily death per million people


class Parameters(NamedTuple):
    initial_infectious: Array
    initial_exposed: Array
    behaviour: Behaviour


class Setting(NamedTuple):
    """What is calibrated or known. Rates are per day."""

    population: Array
    initial_dead: Array
    onset_rate: Array
    recovery_rate: Array
    season: Float[Array, " day"]
    death_rate: Float[Array, " day"]


class Compartments(NamedTuple):
    susceptible: Array
    exposed: Array
    infectious: Array


class Outcome(NamedTuple):
    deaths: Float[Array, " day"]
    activity: Float[Array, " day"]
    reproduction: Float[Array, " day"]


def advance(
    people: Compartments, contact: Array, death_rate: Array, setting: Setting, step: float
) -> tuple[Compartments, Array]:
    """Take one Euler step of the compartments; also return its deaths."""
    risk = step * contact / setting.population * people.infectious
    infected = jnp.minimum(risk, 1) * people.susceptible
    onset = step * setting.onset_rate * people.exposed
    recovered = step * setting.recovery_rate * people.infectious
    died = step * death_rate * people.infectious
    after = Compartments(
        people.susceptible - infected,
        people.exposed + infected - onset,
        people.infectious + onset - recovered - died,
    )
    return after, died


def solve(params: Parameters, setting: Setting, steps_per_day: int) -> Outcome:
    """Run the model. On the first day, yesterday's deaths are those of the initial infectious."""

    def day(carry: tuple[Compartments, Array], today: tuple) -> tuple[tuple, Outcome]:
        people, deaths_yesterday = carry
        rule, season, death_rate = today
        activity = rule.kappa0 + rule.kappa1 * 1e6 * deaths_yesterday / setting.population
        log_transmission = jnp.minimum(rule.beta0 + rule.beta1 * activity, _MAX_LOG_TRANSMISSION)
        contact = season * jnp.exp(log_transmission)
        susceptible_share = people.susceptible / setting.population
        reproduction = contact * susceptible_share / (setting.recovery_rate + death_rate)
        people, died = jax.lax.scan(
            lambda people, _: advance(people, contact, death_rate, setting, 1 / steps_per_day),
            people,
            length=steps_per_day,
        )
        return (people, died.sum()), Outcome(died.sum(), activity, reproduction)

    infectious, exposed = params.initial_infectious, params.initial_exposed
    susceptible = jnp.maximum(setting.population - setting.initial_dead - infectious - exposed, 0)
    start = Compartments(susceptible, exposed, infectious), setting.death_rate[0] * infectious
    rules = Behaviour(
        *(jnp.broadcast_to(value, setting.season.shape) for value in params.behaviour)
    )
    return jax.lax.scan(day, start, (rules, setting.season, setting.death_rate))[1]
