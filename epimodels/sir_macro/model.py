r"""The perfect-foresight equilibrium of the SIR-macro model (Romijn et al., equations A.1 to A.13).

The susceptible $s$, infected $i$ and recovered $r$ each choose consumption $c$ and hours $n$, for
utility $u = \log c - \theta n^2 / 2$ a period. They pay a tax $\mu_t$, whose revenue comes back as
the rebate $\Gamma_t$. Productivity $\phi$ is below 1 only for the infected:

$$(1 + \mu_t) c = \phi A n + \Gamma_t$$

Shopping and work spread the disease. With a factor $m_t$ on all channels, recovery $\pi_r$ and
death $\pi_d$:

$$\rho_t = m_t (\pi_1 c^s_t c^i_t + \pi_2 n^s_t n^i_t + \pi_3)$$
$$S_{t+1} = (1 - \rho_t I_t) S_t, \qquad I_{t+1} = (1 + \rho_t S_t - \pi_r - \pi_d) I_t$$

The susceptible weigh their own risk, but nobody weighs the risk to others. Lifetime utilities are:

$$U^s_t = u^s_t + \beta [(1 - \rho_t I_t) U^s_{t+1} + \rho_t I_t U^i_{t+1}]$$
$$U^i_t = u^i_t + \beta [(1 - \pi_r - \pi_d) U^i_{t+1} + \pi_r U^r_{t+1}]$$
$$U^r_t = u^r_t + \beta U^r_{t+1}$$

The code measures them from that of a healthy person with no epidemic. After the last period nobody
is infected any more, and there is no tax.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference.numerics.arrays import Array
from inference.solvers.newton import find_root

TOLERANCE = 1e-8
Daily = Float[Array, " period"]


class Parameters(NamedTuple):
    """Rates, hours and the discount factor are per period."""

    productivity: Array  # A
    work_aversion: Array  # theta
    discount: Array  # beta
    infected_productivity: Array  # phi
    consumption_transmission: Array  # pi 1
    work_transmission: Array  # pi 2
    other_transmission: Array  # pi 3
    recovery: Array
    death: Array
    initial_infected: Array


class People(NamedTuple):
    susceptible: Array
    infected: Array
    recovered: Array


class Choices(NamedTuple):
    consumption: People
    hours: People
    rate: Array  # of transmission, rho


class Path(NamedTuple):
    """Population shares have one more entry than there are periods."""

    susceptible: Daily
    infected: Daily
    recovered: Daily
    dead: Daily
    consumption: Daily  # in all, as a change from before the epidemic; it equals output
    tax: Daily
    transmission: Daily  # the factor on all three channels
    rate: Daily
    welfare_change: Array
    residual: Array


def steady_consumption(p: Parameters) -> Array:
    return p.productivity / jnp.sqrt(p.work_aversion)


def steady_value(p: Parameters) -> Array:
    return (jnp.log(steady_consumption(p)) - 0.5) / (1 - p.discount)


def steady_rate(p: Parameters) -> Array:
    shopping = p.consumption_transmission * steady_consumption(p) ** 2
    return shopping + p.work_transmission / p.work_aversion + p.other_transmission


def without_feedback(p: Parameters) -> Parameters:
    return p._replace(
        consumption_transmission=0 * p.consumption_transmission,
        work_transmission=0 * p.work_transmission,
        other_transmission=steady_rate(p),
    )


def _final_values(p: Parameters) -> People:
    flow = jnp.log(p.infected_productivity) - p.discount * p.death * steady_value(p)
    return People(0 * flow, flow / (1 - p.discount * (1 - p.recovery - p.death)), 0 * flow)


def _hours(wage: Array, rebate: Array, risk: Array | float, p: Parameters) -> Array:
    """Solve the first-order conditions, (n + rebate / wage)(theta n + risk) = 1, for n >= 0."""
    slope = risk - p.work_aversion * rebate / wage
    return jnp.maximum(2 / (slope + jnp.sqrt(slope**2 + 4 * p.work_aversion)) - rebate / wage, 0)


def choose(
    infected: Array, later: People, tax: Array, rebate: Array, factor: Array, p: Parameters
) -> Choices:
    """Return what each group consumes and works, given next period's lifetime utilities."""
    wage, sick_wage = p.productivity, p.productivity * p.infected_productivity
    sick_hours, safe_hours = _hours(sick_wage, rebate, 0, p), _hours(wage, rebate, 0, p)
    sick_consumption = (sick_wage * sick_hours + rebate) / (1 + tax)
    shopping = factor * p.consumption_transmission * sick_consumption
    working = factor * p.work_transmission * sick_hours
    loss = p.discount * (later.susceptible - later.infected)
    hours = _hours(wage, rebate, loss * infected * (working + shopping * wage / (1 + tax)), p)
    consumption, safe_consumption = (
        (wage * worked + rebate) / (1 + tax) for worked in (hours, safe_hours)
    )
    return Choices(
        People(consumption, sick_consumption, safe_consumption),
        People(hours, sick_hours, safe_hours),
        shopping * consumption + working * hours + factor * p.other_transmission,
    )


def _total(people: People, each: People) -> Array:
    return sum(map(jnp.multiply, people[1:], each[1:]), people[0] * each[0])


def _people(stocks: Array) -> People:
    return People(jnp.exp(stocks[..., 0]), jnp.exp(stocks[..., 1]), stocks[..., 2])


def advance(stocks: Array, rate: Array, p: Parameters) -> Array:
    """Move log S, log I and R one period on. Logs keep the shares positive in every trial step."""
    now = _people(stocks)
    changes = (
        jnp.log1p(-rate * now.infected),
        jnp.log1p(rate * now.susceptible - p.recovery - p.death),
        p.recovery * now.infected,
    )
    return stocks + jnp.stack(changes, -1)


def values(infected: Array, chosen: Choices, later: People, p: Parameters) -> People:
    """Return this period's lifetime utilities (equations A.11 to A.13)."""
    risk, staying = chosen.rate * infected, 1 - p.recovery - p.death
    expected = People(
        (1 - risk) * later.susceptible + risk * later.infected,
        staying * later.infected + p.recovery * later.recovered - p.death * steady_value(p),
        later.recovered,
    )
    return People(
        *(
            jnp.log(c / steady_consumption(p)) + (1 - p.work_aversion * n**2) / 2 + p.discount * u
            for c, n, u in zip(chosen.consumption, chosen.hours, expected, strict=True)
        )
    )


class _Problem(NamedTuple):
    """A period's unknowns: next period's three stocks, three values, the rebate and the factor."""

    p: Parameters
    tax: Daily
    transmission: Daily
    rate: Daily | None

    @property
    def first(self) -> Array:
        infected = self.p.initial_infected
        return jnp.stack([jnp.log1p(-infected), jnp.log(infected), 0 * infected])

    def unpack(self, unknowns: Array) -> tuple[Array, People, Choices, Array]:
        stocks = jnp.vstack([self.first, unknowns[:, :3]])
        later = People(*jnp.vstack([unknowns[1:, 3:6], jnp.stack(_final_values(self.p))]).T)
        factor = self.transmission if self.rate is None else unknowns[:, 7]
        rebate = unknowns[:, 6] * steady_consumption(self.p)
        chosen = choose(jnp.exp(stocks[:-1, 1]), later, self.tax, rebate, factor, self.p)
        return stocks, later, chosen, factor

    def residuals(self, unknowns: Array) -> Array:
        stocks, later, chosen, factor = self.unpack(unknowns)
        now, p = _people(stocks[:-1]), self.p
        rebate = self.tax * _total(now, chosen.consumption) / sum(now) / steady_consumption(p)
        implied = [
            advance(stocks[:-1], chosen.rate if self.rate is None else self.rate, p),
            *values(now.infected, chosen, later, p),
            rebate,
            *([] if self.rate is None else [factor + (self.rate - chosen.rate) / steady_rate(p)]),
        ]
        return unknowns - jnp.column_stack(implied)

    def guess(self) -> Array:
        """Let people fear infection as much as at the epidemic's end, then value that path."""
        p, final = self.p, _final_values(self.p)
        rebate = self.tax / jnp.sqrt(1 + self.tax)
        factor = self.transmission if self.rate is None else self.rate / steady_rate(p)

        def forward(stocks: Array, given: tuple) -> tuple[Array, tuple]:
            tax, rebate, factor, rate = given
            infected = jnp.exp(stocks[1])
            chosen = choose(infected, final, tax, rebate * steady_consumption(p), factor, p)
            stocks = advance(stocks, chosen.rate if rate is None else rate, p)
            return stocks, (stocks, infected, chosen)

        def backward(later: People, now: tuple) -> tuple[People, People]:
            return (current := values(now[0], now[1], later, p)), current

        stocks, *lived = jax.lax.scan(forward, self.first, (self.tax, rebate, factor, self.rate))[1]
        lifetime = jax.lax.scan(backward, final, tuple(lived), reverse=True)[1]
        return jnp.column_stack(
            [stocks, *lifetime, rebate, *([] if self.rate is None else [factor])]
        )


def equilibrium(
    parameters: Parameters, tax: Daily, transmission: Daily | float = 1.0, rate: Daily | None = None
) -> Path:
    """Solve the model, also under `jit`, `vmap` and `grad`.

    Args:
        parameters: those of an `Economy`.
        tax: the containment tax on consumption, by period; 0.1 is 10%. Its revenue is handed back.
        transmission: a factor on all three channels, for all periods or by period.
        rate: if given, the factor is whatever makes this the equilibrium's transmission rate.

    Returns:
        The paths. Traced code cannot raise, so check that their `residual` is below 1e-8.
    """
    p, tax = parameters, jnp.asarray(tax, float)
    problem = _Problem(p, tax, jnp.broadcast_to(transmission, tax.shape), rate)
    unknowns, residual = find_root(problem.residuals, problem.guess())
    stocks, _, chosen, factor = problem.unpack(unknowns)
    people, now = _people(stocks), _people(stocks[:-1])
    return Path(
        *people,
        dead=people.recovered * p.death / p.recovery,
        consumption=_total(now, chosen.consumption) / steady_consumption(p) - 1,
        tax=tax,
        transmission=factor,
        rate=chosen.rate,
        welfare_change=now.susceptible[0] * unknowns[0, 3] + now.infected[0] * unknowns[0, 4],
        residual=residual,
    )
