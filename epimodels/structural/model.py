r"""A hierarchical SIRD that estimates a policy's effect on the contact rate from reported cases.

In unit $i$ and period $t$, of $N$ people, $S$ are susceptible and $I$ infected:

$$new = \beta_{it} S I / N, \quad S' = S - new, \quad I' = (1 - \gamma) I + new$$
$$\log \beta_{it} = level_i + walk_t + effect \cdot treated_{it} + habit_{it}$$
$$cases_{it} \sim NegativeBinomial(\rho_{it} \cdot new, noise)$$
$$\log \rho_{it} = \log \rho + own_i + testing \cdot (t / T - 1/2)$$

The removal rate $\gamma$ and the reported share $\rho$ have priors around what the user states.
A surprise in the cases may be noise, real infections or a lasting change in that unit's habit:
two gains, which the data choose, say how much of it is each.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import expit
from jaxtyping import Float

from inference.numerics.arrays import Array
from inference.numerics.logarithm import log, log1p
from inference.panel.regression import Grid

DOUBTS = {"removal_rate": 0.4, "reporting": 1.0, "testing": 1.0}  # prior SDs, in logs
_BETWEEN_UNITS = 0.2  # of the doubt about the reported share
_STEP_SD, _LEAST_LEVEL_SD = 0.1, 0.05
_LARGE_NOISE = 0.2  # of a count, as a share of it
_FLOOR = 0.01  # expected cases from outside the unit


class Problem(NamedTuple):
    cases: Grid  # 0 where missing
    seen: Grid
    begun: Grid  # 1 from a unit's first case on
    treated: Grid
    population: Float[Array, " unit"]
    typical_initial: Float[Array, " unit"]
    removal: Float[Array, " step"]  # one entry for each step of a period
    reporting: Array
    doubts: Mapping[str, Array]  # the prior SD of each departure; one that is known has no entry


class Latent(NamedTuple):
    effect: Array
    mean_level: Array  # of log contact over removal
    log_level_sd: Array
    levels: Float[Array, " unit"]
    walk: Float[Array, " period-1"]
    log_initial: Float[Array, " unit"]  # over the typical
    log_noise: Array
    logit_gains: Float[Array, " 2"]
    departures: dict[str, Array]  # in logs, from what the model was told


def problem_for(
    cases: np.ndarray,
    treated: np.ndarray,
    population: np.ndarray,
    removal: float,
    reporting: float,
    steps: int = 1,
    doubts: Mapping[str, float] = DOUBTS,
) -> Problem:
    begun = np.nancumsum(cases, 1) > 0
    seen, counts = begun & np.isfinite(cases), np.nan_to_num(cases)
    early = seen & (seen.cumsum(1) <= (3 if steps == 1 else 1))
    first = np.fmax((counts * early).sum(1) / np.fmax(early.sum(1), 1), 0.1) / steps / reporting
    typical = np.fmin(first / (2 * removal), population / 100)
    rates = np.full(steps, float(removal)), np.array(float(reporting))
    doubts = {**doubts, "unit_reporting": _BETWEEN_UNITS * doubts["reporting"]}
    free = {name: np.array(float(sd)) for name, sd in doubts.items() if sd}
    return Problem(counts, 1.0 * seen, 1.0 * begun, treated, population, typical, *rates, free)


def overfull(cases: np.ndarray, population: np.ndarray, reporting: float) -> np.ndarray:
    """Say which units' cases imply more infections than they have people, even less their noise."""
    noise = _LARGE_NOISE * np.sqrt(np.nansum(np.square(cases, dtype=float), 1))
    return (np.nansum(cases, 1) - 3 * noise) / reporting >= population


def level_sd(latent: Latent) -> Array:
    """With no floor, the mode would put all units at one level, at an SD of 0."""
    return jnp.hypot(_LEAST_LEVEL_SD, jnp.exp(latent.log_level_sd))


def gains(latent: Latent) -> tuple[Array, Array]:
    """What lasts is a part of what is real. A larger part would make the corrections oscillate."""
    real = expit(latent.logit_gains[..., 0])
    return real, real * expit(latent.logit_gains[..., 1])


def removal_rate(latent: Latent, problem: Problem) -> Array:
    return jnp.minimum(problem.removal[0] * jnp.exp(latent.departures.get("removal_rate", 0.0)), 1)


def reported_shares(latent: Latent, problem: Problem) -> Grid:
    middle, rise = (latent.departures.get(name, 0.0) for name in ("reporting", "testing"))
    # The more contact, the more the cases say about each unit's share. Under a fixed prior the
    # units would together pull contact down, and the effect by half its SD. This scale offsets it.
    scale = jnp.sqrt(2 / jnp.exp(latent.levels.mean() + latent.walk.mean()))
    own = scale * latent.departures.get("unit_reporting", jnp.zeros_like(latent.levels))
    progress = jnp.linspace(-0.5, 0.5, problem.cases.shape[1])
    return problem.reporting * jnp.exp(middle + own)[:, None] * jnp.exp(rise * progress)


def initial_infected(latent: Latent, problem: Problem) -> Array:
    """The first counts fix the reported number, whatever the share that is reported."""
    unreported = problem.reporting / reported_shares(latent, problem)[:, 0]
    return problem.typical_initial * jnp.exp(latent.log_initial) * unreported


def _run(latent: Latent, problem: Problem, treated: Grid, luck: tuple | None = None) -> tuple:
    """Return expected cases, and the luck that the surprises imply. Given `luck`, replay it."""
    real, lasting = gains(latent)
    r0 = jnp.exp(latent.levels[:, None] + jnp.append(0, latent.walk) + latent.effect * treated)
    leaving = removal_rate(latent, problem)
    shares = reported_shares(latent, problem).T

    def period(state: tuple, given: tuple) -> tuple[tuple, tuple]:
        earlier, susceptible, habit = state
        r0, share, cases, seen, begun, luck = given

        def step(stocks: tuple, removal: Array) -> tuple[tuple, None]:
            """Follow those infected before this period apart from those infected in it."""
            earlier, fresh, new = stocks
            risk = r0 * removal * habit * (earlier + fresh) / problem.population
            more = begun * jnp.minimum(risk, 0.9) * (susceptible - new)
            staying = 1 - begun * leaving
            return (staying * earlier, staying * fresh + more, new + more), None

        start = earlier, 0 * earlier, 0 * earlier
        earlier, fresh, new = jax.lax.scan(step, start, problem.removal, unroll=True)[0]
        mean = share * new + _FLOOR
        surprise = seen * (cases - mean)
        shift = 2 * lasting * surprise / (cases + mean + 2)
        boost, change = luck or (1 + real * surprise / mean, (2 + shift) / (2 - shift))
        susceptible -= jnp.minimum(boost * new, 0.95 * susceptible)
        return (earlier + boost * fresh, susceptible, habit * change), (mean, (boost, change))

    initial = initial_infected(latent, problem)
    start = initial, jnp.maximum(problem.population - initial, 1), jnp.ones_like(initial)
    mean, luck = jax.lax.scan(
        period, start, (r0.T, shares, problem.cases.T, problem.seen.T, problem.begun.T, luck)
    )[1]
    return mean.T, luck


def expected(latent: Latent, problem: Problem) -> Grid:
    return _run(latent, problem, problem.treated)[0]


def untreated(latent: Latent, problem: Problem) -> Grid:
    """Return expected cases with no policy, and the same luck."""
    return _run(latent, problem, 0 * problem.treated, _run(latent, problem, problem.treated)[1])[0]


def prior(latent: Latent, problem: Problem) -> None:
    normals = {
        "effect": (latent.effect, 0, 0.5),
        "mean_level": (latent.mean_level, np.log(2), 1),
        "log_level_sd": (latent.log_level_sd, np.log(0.2), 1),
        "levels": (latent.levels, latent.mean_level, level_sd(latent)),
        "walk": (jnp.diff(latent.walk, prepend=0), 0, _STEP_SD),
        "log_initial": (latent.log_initial, 0, 1.5),
        "log_noise": (latent.log_noise, np.log(0.1), 1.5),
        "logit_gains": (latent.logit_gains, -1, 1.5),
    } | {name: (latent.departures[name], 0, sd) for name, sd in problem.doubts.items()}
    for name, (value, mean, sd) in normals.items():
        numpyro.sample(f"prior_{name}", dist.Normal(mean, sd, validate_args=False), obs=value)


def _log_gamma(value: Array) -> Array:
    """Stirling's series six steps up, to 1e-8 and less its constant. JAX's own is far slower."""
    high = value + 6
    series = (1 / 12 - (1 / 360 - 1 / (1260 * high**2)) / high**2) / high
    climb = math.prod(value + step for step in range(6))
    return (high - 0.5) * log(high) - high + series - log(climb)


def joint(latent: Latent, problem: Problem) -> None:
    """Cases are negative binomial, written out without the constant, which is slow to compute."""
    prior(latent, problem)
    mean, shape, cases = expected(latent, problem), jnp.exp(-2 * latent.log_noise), problem.cases
    arrangements = _log_gamma(cases + shape) - _log_gamma(shape) - cases * jnp.log(shape)
    log_odds = cases * log(mean) - (cases + shape) * log1p(mean / shape)
    numpyro.factor("cases", (problem.seen * (arrangements + log_odds)).sum())
