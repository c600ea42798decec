"""The NumPyro model of weekly deaths and activity, with constant or drifting behaviour.

An epidemic amplifies every early change, so the posterior is a thin ridge. The model therefore
samples in the coordinates in which its linearisation, at the current scales, is standard normal.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Float
from scipy import stats

from epimodels.behavioral.model import Behaviour, Parameters, Setting, solve
from epimodels.behavioral.scales import Scales, in_given_units
from inference.numerics.arrays import Array
from inference.solvers.least_squares import least_squares

# Priors, for standardised series; docs/behavioral.md explains them.
_INITIAL_SD = np.array([2.0, 0.7])  # log infectious, and log exposed per infectious
_LEVEL_SD = np.array([1.0, 0.5, 2.0, 2.0])
PRIOR_MEDIANS: dict[str, Array] = {
    "drift": np.array([0.15, 0.05, 0.2, 0.2]),
    "overdispersion": np.array(0.1),
    "activity_noise": np.array(0.1),
}
_LOG_SD = 0.5
_STARTS = 48  # the prior's centre, then points spread over it with no drift
# An interpolated index is smooth, not exact: with no floor, the model would thread every week.
_LEAST_ACTIVITY_NOISE = 0.05


class Problem(NamedTuple):
    weekly: Float[Array, "week series"]  # total deaths and mean activity, 0 where missing
    weights: Float[Array, "series week day"]  # which turn days into those weeks
    basis: Float[Array, "day term"]  # a constant, then one smooth step a knot
    typical_infectious: Array
    setting: Setting
    scales: Scales


class Frame(NamedTuple):
    """A point, and axes along which the posterior linearised there is uncorrelated."""

    latent: Float[Array, " latent"]
    axes: Float[Array, "latent axis"]
    errors: Float[Array, " row"]
    slopes: Float[Array, "row axis"]


def parameters(latent: Array, problem: Problem) -> Parameters:
    infectious = problem.typical_infectious * jnp.exp(latent[0])
    standard = Behaviour(*(problem.basis @ latent[2:].reshape(-1, 4)).T)
    # The response drifts about zero deaths, not their mean, so that it leaves kappa0 alone.
    turned = (standard.kappa1 - standard.kappa1[0]) * problem.scales.mean[0] / problem.scales.sd[0]
    standard = standard._replace(kappa0=standard.kappa0 + turned)
    behaviour = in_given_units(standard, problem.scales, problem.setting)
    return Parameters(infectious, infectious * jnp.exp(latent[1]), behaviour)


def expected(latent: Array, problem: Problem, steps_per_day: int) -> tuple[Array, Array]:
    """Return weekly deaths, which are kept above 0, and weekly activity."""
    outcome = solve(parameters(latent, problem), problem.setting, steps_per_day)
    return problem.weights[0] @ outcome.deaths + 1e-6, problem.weights[1] @ outcome.activity


def _errors(latent: Array, problem: Problem, steps_per_day: int) -> Float[Array, " row"]:
    """Return the errors in log deaths and in activity, then the latents, whose prior mean is 0."""
    deaths, activity = expected(latent, problem, steps_per_day)
    seen_deaths, seen_activity = problem.weekly.T
    log_ratio = jnp.log((deaths + 0.5) / (seen_deaths + 0.5))
    return jnp.concatenate([log_ratio, activity - seen_activity, latent])


def _prior_sd(problem: Problem, drift: Array) -> Float[Array, " latent"]:
    return jnp.concatenate([_INITIAL_SD, _LEVEL_SD, jnp.tile(drift, problem.basis.shape[1] - 1)])


def activity_sd(problem: Problem, spreads: dict[str, Array]) -> Array:
    return jnp.hypot(_LEAST_ACTIVITY_NOISE, spreads["activity_noise"]) * problem.scales.sd[1]


def _error_sd(problem: Problem, spreads: dict[str, Array]) -> Float[Array, " row"]:
    deaths = jnp.sqrt(spreads["overdispersion"] ** 2 + 1 / (problem.weekly[:, 0] + 0.5))
    activity = jnp.full_like(deaths, activity_sd(problem, spreads))
    return jnp.concatenate([deaths, activity, _prior_sd(problem, spreads["drift"])])


@partial(jax.jit, static_argnames="steps_per_day")
def frame_at(
    latent: Array, spreads: dict[str, Array], problem: Problem, steps_per_day: int
) -> Frame:
    prior_sd = _prior_sd(problem, spreads["drift"])
    slopes = jax.jacfwd(_errors)(latent, problem, steps_per_day)
    white = slopes * prior_sd / _error_sd(problem, spreads)[:, None]
    # The tilt settles the axes that the data leave open, so that each follows one drift's SD.
    tilt = jnp.diag(1e-3 * (jnp.arange(len(latent)) % 4))
    axes = prior_sd[:, None] * jnp.linalg.eigh(white.T @ white + tilt).eigenvectors
    return Frame(latent, axes, _errors(latent, problem, steps_per_day), slopes @ axes)


@partial(jax.jit, static_argnames="steps_per_day")
def conditional_mode(spreads: dict[str, Array], problem: Problem, steps_per_day: int) -> Array:
    """Search from many starts: chains that begin at a poor local mode stay there, and agree."""
    error_sd, prior_sd = _error_sd(problem, spreads), _prior_sd(problem, spreads["drift"])
    levels = len(_INITIAL_SD) + len(_LEVEL_SD)
    scattered = stats.norm.ppf(stats.qmc.Halton(levels, scramble=False).random(_STARTS)[1:])
    starts = np.pad(scattered, [(1, 0), (0, len(prior_sd) - levels)])
    best = least_squares(
        lambda white: _errors(white * prior_sd, problem, steps_per_day) / error_sd,
        jnp.asarray(starts),
    )
    return prior_sd * best.position


def _place(white: Array, frame: Frame, error_sd: Array) -> Array:
    """Map coordinates that are nearly standard normal, whatever the SDs, to the latent vector."""
    precision = error_sd**-2 @ frame.slopes**2
    pull = -(frame.errors / error_sd**2) @ frame.slopes
    numpyro.factor("volume", -jnp.log(precision).sum() / 2)
    return frame.latent + frame.axes @ (pull / precision + white / jnp.sqrt(precision))


def model(problem: Problem, frame: Frame, steps_per_day: int) -> None:
    spreads = {
        name: numpyro.sample(name, dist.LogNormal(np.log(median), _LOG_SD).to_event())
        for name, median in PRIOR_MEDIANS.items()
    }
    anywhere = dist.ImproperUniform(dist.constraints.real, (), frame.latent.shape)
    latent = _place(numpyro.sample("white", anywhere), frame, _error_sd(problem, spreads))
    prior = dist.Normal(0, _prior_sd(problem, spreads["drift"]), validate_args=False)
    numpyro.sample("prior", prior, obs=numpyro.deterministic("latent", latent))

    deaths, activity = expected(latent, problem, steps_per_day)
    seen = jnp.any(problem.weights, -1)
    counts = dist.NegativeBinomial2(deaths, spreads["overdispersion"] ** -2, validate_args=False)
    levels = dist.Normal(activity, activity_sd(problem, spreads), validate_args=False)
    numpyro.sample("deaths", counts.mask(seen[0]), obs=problem.weekly[:, 0])
    numpyro.sample("activity", levels.mask(seen[1]), obs=problem.weekly[:, 1])
