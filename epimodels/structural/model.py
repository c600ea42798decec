"""A hierarchical SIRD that estimates a policy's effect on the contact rate from reported cases.

Log contact is a unit's level, plus a shared random walk, plus the effect. A surprise in the cases
may be noise, real infections or a lasting change in that unit's contacts: two gains, which the
data choose, say how much of it is each.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import expit, gammaln, xlogy
from jaxtyping import Float
from numpyro.infer.util import log_density

from inference.numerics.arrays import Array
from inference.panel.regression import Grid
from inference.solvers.descent import minimise

_ROUNDS = 6
_STEP_SD, _LEAST_LEVEL_SD = 0.1, 0.05
# The mode can have gains near 0 where little of the mass does, and a frame there is far too tight.
_LEAST_LOGIT_GAINS = np.array([-1.7, -1.4])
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


class Latent(NamedTuple):
    effect: Array
    mean_level: Array  # of log contact over removal
    log_level_sd: Array
    levels: Float[Array, " unit"]
    walk: Float[Array, " period-1"]
    log_initial: Float[Array, " unit"]  # over the typical
    log_noise: Array
    logit_gains: Float[Array, " 2"]


class Frame(NamedTuple):
    """The posterior is near standard normal in z, where the latents are centre + axes z."""

    centre: Array
    axes: Array


def problem_for(
    cases: np.ndarray,
    treated: np.ndarray,
    population: np.ndarray,
    removal: float,
    reporting: float,
    steps: int = 1,
) -> Problem:
    begun = np.nancumsum(cases, 1) > 0
    seen, counts = begun & np.isfinite(cases), np.nan_to_num(cases)
    early = seen & (seen.cumsum(1) <= (3 if steps == 1 else 1))
    first = np.fmax((counts * early).sum(1) / np.fmax(early.sum(1), 1), 0.1) / steps / reporting
    typical = np.fmin(first / (2 * removal), population / 100)
    rates = np.full(steps, float(removal)), np.array(float(reporting))
    return Problem(counts, 1.0 * seen, 1.0 * begun, treated, population, typical, *rates)


def overfull(cases: np.ndarray, population: np.ndarray, reporting: float) -> np.ndarray:
    """Say which units' cases imply more infections than they have people."""
    return np.nansum(cases, 1) / reporting >= population


def level_sd(x: Latent) -> Array:
    """With no floor, the mode would put all units at one level, at an SD of 0."""
    return jnp.hypot(_LEAST_LEVEL_SD, jnp.exp(x.log_level_sd))


def gains(x: Latent) -> tuple[Array, Array]:
    """What lasts is a part of what is real. A larger part would make the corrections oscillate."""
    real = expit(x.logit_gains[..., 0])
    return real, real * expit(x.logit_gains[..., 1])


def _run(x: Latent, problem: Problem, treated: Grid, luck: tuple | None = None) -> tuple:
    """Return expected cases, and the luck that the surprises imply. Given `luck`, replay it."""
    real, lasting = gains(x)
    r0 = jnp.exp(x.levels[:, None] + jnp.append(0, x.walk) + x.effect * treated)

    def period(state: tuple, given: tuple) -> tuple[tuple, tuple]:
        earlier, susceptible, habit = state
        r0, cases, seen, begun, luck = given

        def step(stocks: tuple, removal: Array) -> tuple[tuple, None]:
            """Follow those infected before this period apart from those infected in it."""
            earlier, fresh, new = stocks
            risk = r0 * removal * habit * (earlier + fresh) / problem.population
            more = begun * jnp.minimum(risk, 0.9) * (susceptible - new)
            staying = 1 - begun * removal
            return (staying * earlier, staying * fresh + more, new + more), None

        start = earlier, 0 * earlier, 0 * earlier
        earlier, fresh, new = jax.lax.scan(step, start, problem.removal, unroll=True)[0]
        mean = problem.reporting * new + _FLOOR
        surprise = seen * (cases - mean)
        shift = 2 * lasting * surprise / (cases + mean + 2)
        boost, change = luck or (1 + real * surprise / mean, (2 + shift) / (2 - shift))
        susceptible -= jnp.minimum(boost * new, 0.95 * susceptible)
        return (earlier + boost * fresh, susceptible, habit * change), (mean, (boost, change))

    initial = problem.typical_initial * jnp.exp(x.log_initial)
    start = initial, jnp.maximum(problem.population - initial, 1), jnp.ones_like(initial)
    mean, luck = jax.lax.scan(
        period, start, (r0.T, problem.cases.T, problem.seen.T, problem.begun.T, luck)
    )[1]
    return mean.T, luck


def expected(x: Latent, problem: Problem) -> Grid:
    return _run(x, problem, problem.treated)[0]


def untreated(x: Latent, problem: Problem) -> Grid:
    """Return expected cases with no policy, and the same luck."""
    return _run(x, problem, 0 * problem.treated, _run(x, problem, problem.treated)[1])[0]


def prior(x: Latent) -> None:
    normals = {
        "effect": (x.effect, 0, 0.5),
        "mean_level": (x.mean_level, np.log(2), 1),
        "log_level_sd": (x.log_level_sd, np.log(0.2), 1),
        "levels": (x.levels, x.mean_level, level_sd(x)),
        "walk": (jnp.diff(x.walk, prepend=0), 0, _STEP_SD),
        "log_initial": (x.log_initial, 0, 1.5),
        "log_noise": (x.log_noise, np.log(0.1), 1.5),
        "logit_gains": (x.logit_gains, -1, 1.5),
    }
    for name, (value, mean, sd) in normals.items():
        numpyro.sample(f"prior_{name}", dist.Normal(mean, sd, validate_args=False), obs=value)


def joint(x: Latent, problem: Problem) -> None:
    """Cases are negative binomial, written out without the constant, which is slow to compute."""
    prior(x)
    mean, shape, cases = expected(x, problem), jnp.exp(-2 * x.log_noise), problem.cases
    arrangements = gammaln(cases + shape) - gammaln(shape) - cases * jnp.log(shape)
    log_odds = xlogy(cases, mean) - (cases + shape) * jnp.log1p(mean / shape)
    numpyro.factor("cases", (problem.seen * (arrangements + log_odds)).sum())


def _start(problem: Problem) -> Latent:
    units, periods = problem.cases.shape
    return Latent(
        effect=jnp.zeros(()),
        mean_level=jnp.log(2.0),
        log_level_sd=jnp.log(0.5),
        levels=jnp.full(units, np.log(2)),
        walk=jnp.zeros(periods - 1),
        log_initial=jnp.zeros(units),
        log_noise=jnp.log(0.5),
        logit_gains=jnp.array([1.0, -2.0]),
    )


def unpack(vector: Array, problem: Problem) -> Latent:
    return ravel_pytree(_start(problem))[1](jnp.asarray(vector))


def model(problem: Problem, frame: Frame) -> None:
    anywhere = dist.ImproperUniform(dist.constraints.real, (), frame.centre.shape)
    latent = frame.centre + frame.axes @ numpyro.sample("white", anywhere)
    joint(unpack(numpyro.deterministic("latent", latent), problem), problem)


def _frame_at(centre: Array, problem: Problem) -> Frame:
    """Use the Fisher information, and a unit curvature for what the means say nothing about."""
    x = unpack(centre, problem)
    slopes, mean = jax.jacfwd(lambda v: 2 * (expected(unpack(v, problem), problem),), has_aux=True)(
        centre
    )
    extra = mean**2 * jnp.exp(2 * x.log_noise)
    white = (slopes * jnp.sqrt(problem.seen / (mean + extra))[..., None]).reshape(mean.size, -1)

    def spread(vector: Array) -> Array:
        y = unpack(vector, problem)
        noise = (problem.seen * (extra / (mean + extra)) ** 2).sum() * y.log_noise**2
        fixed = y._replace(log_level_sd=x.log_level_sd)
        return noise + len(y.levels) * y.log_level_sd**2 - log_density(prior, (fixed,), {}, {})[0]

    root = jnp.linalg.cholesky(white.T @ white + jax.hessian(spread)(centre))
    return Frame(centre, solve_triangular(root, jnp.eye(len(centre)), lower=True).T)


@jax.jit
def frame_at_mode(problem: Problem) -> Frame:
    """Descend in the current frame, and renew it."""

    def descend(centre: jax.Array, _: None) -> tuple[jax.Array, Frame]:
        frame = _frame_at(centre, problem)

        def loss(white: Array) -> Array:
            x = unpack(centre + frame.axes @ white, problem)
            penalty = 100 * (jax.nn.relu(_LEAST_LOGIT_GAINS - x.logit_gains) ** 2).sum()
            return jnp.nan_to_num(
                penalty - log_density(joint, (x, problem), {}, {})[0], nan=jnp.inf
            )

        return centre + frame.axes @ minimise(loss, 0 * centre, 0.02, 25)[0], frame

    frames = jax.lax.scan(descend, ravel_pytree(_start(problem))[0], length=_ROUNDS)[1]
    return Frame(frames.centre[-1], frames.axes[-1])
