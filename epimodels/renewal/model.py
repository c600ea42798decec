r"""The renewal model: infections cause infections, and each series sees a delayed share of them.

With generation-time probabilities $g_k$, imported infections $M_t$, a small background $\epsilon$
and $S_t$ of $N$ people still susceptible, the infections of day $t$ are

$$\Lambda_t = \epsilon + \sum_{k \ge 1} g_k (I_{t-k} + M_{t-k}), \qquad
I_t = R_t \Lambda_t S_{t-1} / N, \qquad R^e_t = I_t / \Lambda_t.$$

Transmission $R_t$ is smooth. Its changes persist, and it returns slowly toward 1:

$$\log R_t = 0.98 \log R_{t-1} + v_t, \qquad v_t = 0.6\, v_{t-1} + \sigma a_t e_t.$$

The roughness $a_t$ is 1 but at sharp turns.

A series with delay probabilities $d_k$, a share $p_t$ and weekday effects $w_t$ expects

$$\mu_t = w_t\, p_t \sum_{k \ge 0} d_k I_{t-k}.$$

A report of $n$ days is negative binomial, with their total $\mu$ and variance
$\mu + \kappa^2 \mu^2 / n$.

The unknowns are the log infections. $R_t$ is then a ratio of convolutions, and nothing loops over
days. Each day depends on earlier ones alone, so this change of variables has a Jacobian of 1.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Bool, Float, Int

from inference.numerics.arrays import Array
from inference.numerics.gamma import log_gamma
from inference.numerics.logarithm import log
from inference.solvers.laplace import Model

KNOT_DAYS = 14  # between the steps of a drifting share
RETURN, MOMENTUM = 0.98, 0.6
SMOOTHNESS = math.log(0.03), 0.6  # the prior mean and SD of log sigma
FIRST_GROWTH_SD = 0.5  # a generation
EARLIER = math.log(0.003), 1.5  # of the log share that a survey finds infected before the first day
STRAY = 0.002  # reports a day that no infection explains
UNLIMITED = 1e15  # the population when there is none
LOOSE_DAYS, _LOOSE_SD = 2, 0.05


class Reports(NamedTuple):
    """What was seen. A report has the place of the last day that it covers.

    Attributes:
        counts: its total.
        days: the days that it covers; 0 where there is no report.
        places: for each day, the place of its report, or one past the end if it has none.
        log_exposure: the log of its expected completeness, or of a survey's sample size.
        lateness: how far that falls when reporting is one SD later than usual.
        extra_variance: what is added to its squared coefficient of variation.
    """

    counts: Float[Array, "series day"]
    days: Float[Array, "series day"]
    places: Int[Array, "series day"]
    log_exposure: Float[Array, "series day"]
    lateness: Float[Array, "series day"]
    extra_variance: Float[Array, "series day"]


class Problem(NamedTuple):
    """The data and the priors. Days are padded, so that a longer table has the same shapes.

    Attributes:
        live: the days that are not padding.
        roughness: each day's innovation SD, as a multiple of sigma.
        lags: the generation time's probabilities, then each series' delay's, from a lag of 0.
        lag_tilts: how far one SD of doubt about its mean tilts each of those.
        shares: the prior mean and SD of each series' log share.
        noises: the same for its log noise, kappa.
        weekday_sds: the prior SD of its weekday effects.
        drift_sds: the SD with which each random walk moves each series' log share.
        is_survey: whether the series sees those ever infected.
        is_imported: the series that `imports` are counted in, and that is net of them.
        imports: its imported cases, by day of infection.
        earlier: its events from infections before the first day, for one series at most.
        first_day: the prior mean and SD of the first day's log infections.
        background: the infectiousness that is always there, in people.
    """

    reports: Reports
    live: Bool[Array, " day"]
    roughness: Float[Array, " day"]
    lags: Float[Array, "1+series lag"]
    lag_tilts: Float[Array, " 1+series"]
    shares: Float[Array, "2 series"]
    noises: Float[Array, "2 series"]
    weekday_sds: Float[Array, " series"]
    drift_sds: Float[Array, "series walk"]
    is_survey: Bool[Array, " series"]
    is_imported: Bool[Array, " series"]
    imports: Float[Array, " day"]
    earlier: Float[Array, " series"]
    first_day: Float[Array, " 2"]
    background: Float[Array, ""]
    population: Float[Array, ""]


class Latent(NamedTuple):
    """All but `log_infections` are standard normal a priori. Weeks start on the first day."""

    log_infections: Float[Array, " day"]
    first_growth: Float[Array, ""]
    earlier: Float[Array, ""]
    shares: Float[Array, " series"]
    lateness: Float[Array, " series"]
    lag_means: Float[Array, " 1+series"]
    weekdays: Float[Array, "series 7"]
    drifts: Float[Array, "walk knot"]


def shapes(problem: Problem) -> list[tuple[int, ...]]:
    (series, walks), days = problem.drift_sds.shape, len(problem.live)
    knots = math.ceil(days / KNOT_DAYS)
    return [(days,), (), (), (series,), (series,), (series + 1,), (series, 7), (walks, knots)]


def unpack(vector: Array, problem: Problem) -> Latent:
    ends = np.cumsum([math.prod(shape) for shape in shapes(problem)])
    parts = zip(jnp.split(vector, ends[:-1]), shapes(problem), strict=True)
    return Latent(*(part.reshape(shape) for part, shape in parts))


class Setting(NamedTuple):
    """What the epidemic unfolds in.

    Attributes:
        lags: as in `Problem`, once tilted.
        shares: each series' share of infections, by day.
        imports: imported infections, by day.
        earlier: the share infected before the first day.
        run_up: the infections of the days before the first, relative to its own.
    """

    lags: Float[Array, "1+series lag"]
    shares: Float[Array, "series day"]
    imports: Float[Array, " day"]
    earlier: Float[Array, ""]
    run_up: Float[Array, " lag"]


def _drifts(latent: Latent, problem: Problem) -> Float[Array, "series day"]:
    """Join each random walk's knots by straight lines, and make its mean 0."""
    steps = (problem.drift_sds[..., None] * latent.drifts).sum(1)
    lines = steps.cumsum(1)[..., None] + steps[..., None] * (np.arange(KNOT_DAYS) / KNOT_DAYS - 1)
    paths = lines.reshape(len(steps), -1)[:, : len(problem.live)]
    return paths - paths.mean(1, keepdims=True, where=problem.live)


def setting_of(latent: Latent, problem: Problem) -> Setting:
    lag = np.arange(problem.lags.shape[1])
    lags = problem.lags * jnp.exp((problem.lag_tilts * latent.lag_means)[:, None] * lag)
    lags *= (problem.lags.sum(1) / lags.sum(1))[:, None]
    levels = problem.shares[0] + problem.shares[1] * latent.shares
    shares = jnp.exp(levels[:, None] + _drifts(latent, problem))
    unseen = problem.is_survey.any() * jnp.exp(EARLIER[0] + EARLIER[1] * latent.earlier)
    # Growth levels off a few generations back, so that a long delay does not reach absurd numbers.
    generations = 5 * jnp.tanh((lag - len(lag)) / (5 * problem.lags[0] @ lag))
    return Setting(
        lags,
        shares,
        problem.imports * jnp.exp(-levels @ problem.is_imported),
        unseen + problem.earlier @ jnp.exp(-levels) / problem.population,
        jnp.exp(FIRST_GROWTH_SD * latent.first_growth * generations),
    )


def _delayed(paths: Float[Array, "row lag+day"], lags: Float[Array, "row lag"]) -> Array:
    """Convolve each row with its lags, and drop the run-up. What wraps around falls in that."""
    length, run_up = paths.shape[1], lags.shape[1]
    both = jnp.fft.rfft(jnp.stack([paths, jnp.pad(lags, ((0, 0), (0, length - run_up)))]))
    return jnp.fft.irfft(both[0] * both[1], length)[:, run_up:]


class Epidemic(NamedTuple):
    """`infections` are local ones, and `expected` is before any reporting delay."""

    infections: Float[Array, " day"]
    infectiousness: Float[Array, " day"]
    ever_infected: Float[Array, " day"]
    expected: Float[Array, "series day"]
    weekdays: Float[Array, "series 7"]


def positive(values: Array, sharpness: float) -> Array:
    """Bend what is near or below 0 to stay above it, and leave the rest."""
    return jax.nn.softplus(sharpness * values) / sharpness


def susceptible(ever_infected: Array) -> Array:
    return positive(1 - ever_infected, 100)


def epidemic(latent: Latent, setting: Setting, problem: Problem) -> Epidemic:
    infections = jnp.where(problem.live, jnp.exp(latent.log_infections), 0)
    ever_infected = setting.earlier + jnp.cumsum(infections) / problem.population

    run_up = infections[0] * setting.run_up
    local, everyone = (jnp.append(run_up, infections + by * setting.imports) for by in (0, 1))
    surveyed = jnp.append(jnp.full(len(run_up), ever_infected[0]), ever_infected)
    seen = jnp.where(problem.is_imported[:, None], local, everyone)
    seen = jnp.where(problem.is_survey[:, None], surveyed, seen)
    delayed = _delayed(jnp.vstack([everyone, seen]), setting.lags)

    days = len(infections)
    # Linear, not in logs: a weekend's merged total then pins a straight line through its effects.
    effects = 1 + problem.weekday_sds[:, None] * (
        latent.weekdays - latent.weekdays.mean(1)[:, None]
    )
    effects = positive(effects, 10)
    expected = delayed[1:] * setting.shares * jnp.tile(effects, days // 7 + 1)[:, :days]
    return Epidemic(infections, delayed[0] + problem.background, ever_infected, expected, effects)


def innovations(log_transmission: Array) -> Float[Array, " day-1"]:
    """Return the shocks to log R, from the second day on."""
    changes = log_transmission[1:] - RETURN * log_transmission[:-1]
    return changes - MOMENTUM * jnp.append(0, changes[:-1])


def report_means(expected: Array, lateness: Array, reports: Reports) -> Float[Array, "series day"]:
    """Return what each report is expected to be, or 1 where there is none."""
    series, days = expected.shape
    rows = np.arange(series)[:, None]
    totals = jnp.zeros((series, days)).at[rows, reports.places].add(expected, mode="drop")
    exposure = jnp.exp(reports.log_exposure - reports.lateness * lateness[:, None])
    return jnp.where(reports.days > 0, totals * exposure + STRAY * reports.days, 1)


def predict(vector: Array, problem: Problem) -> Array:
    """Return the innovations, the reports' log means, and the parameters that are standard."""
    latent = unpack(vector, problem)
    found = epidemic(latent, setting_of(latent, problem), problem)
    on_the_eve = found.ever_infected - found.infections / problem.population
    pressure = jnp.where(problem.live, found.infectiousness * susceptible(on_the_eve), 1)
    log_transmission = latent.log_infections - log(pressure)
    shocks = innovations(log_transmission)
    first = (latent.log_infections[0] - problem.first_day[0]) / problem.first_day[1]
    path = jnp.append(first, jnp.where(problem.live[1:], shocks, latent.log_infections[1:]))
    means = log(report_means(found.expected, latent.lateness, problem.reports))
    return jnp.concatenate([path, means.ravel(), vector[len(path) :]])


def split(predictors: Array, problem: Problem) -> tuple[Array, Array, Array]:
    series, days = problem.reports.counts.shape
    path, means, standard = jnp.split(predictors, [days, days * (series + 1)])
    return path, means.reshape(series, days), standard


def path_sds(scales: Array, problem: Problem) -> Float[Array, " day"]:
    """The first days are loose, since the run-up before them is only a rough guess."""
    day = np.arange(len(problem.live))
    sds = jnp.where(day <= LOOSE_DAYS, _LOOSE_SD, jnp.exp(scales[0]) * problem.roughness)
    return jnp.where(problem.live & (day > 0), sds, 1)


def concentration(scales: Array, reports: Reports) -> Float[Array, "series day"]:
    """Return each report's negative binomial size."""
    variance = jnp.exp(2 * scales[1:, None]) / jnp.maximum(reports.days, 1)
    return 1 / (variance + reports.extra_variance)


def log_likelihoods(log_mean: Array, scales: Array, reports: Reports) -> Array:
    """Return each report's negative binomial log probability, less the log of its factorial."""
    size, counts = concentration(scales, reports), reports.counts
    log_size, log_total = log(size), log(size + jnp.exp(log_mean))
    terms = log_gamma(counts + size) - log_gamma(size)
    terms += size * (log_size - log_total) + counts * (log_mean - log_total)
    return jnp.where(reports.days > 0, terms, 0)


def log_density(predictors: Array, scales: Array, problem: Problem) -> Array:
    """`scales` are the logs of sigma and of each series' kappa."""
    path, log_mean, standard = split(predictors, problem)

    def normal(values: Array, mean: Array | float = 0.0, sd: Array | float = 1.0) -> Array:
        return dist.Normal(mean, sd, validate_args=False).log_prob(values).sum()

    return (
        normal(scales[0], *SMOOTHNESS)
        + normal(scales[1:], *problem.noises)
        + normal(standard)
        + normal(path, sd=path_sds(scales, problem))
        + log_likelihoods(log_mean, scales, problem.reports).sum()
    )


def information(predictors: Array, scales: Array, problem: Problem) -> Array:
    _, log_mean, standard = split(predictors, problem)
    variance = jnp.exp(-log_mean) + 1 / concentration(scales, problem.reports)
    of_reports = jnp.where(problem.reports.days > 0, 1 / variance, 0)
    parts = path_sds(scales, problem) ** -2, of_reports.ravel(), jnp.ones_like(standard)
    return jnp.concatenate(parts)


MODEL = Model(predict, log_density, information)
