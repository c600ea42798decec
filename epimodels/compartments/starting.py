"""What a sampler starts from: where the posterior lies, and how many particles it takes."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from scipy import optimize

from epimodels.compartments import faults
from epimodels.compartments.building import Built
from epimodels.compartments.observations import Observations
from epimodels.compartments.posterior import Target, assess
from epimodels.errors import InputError, require_whole
from inference.errors import NumericalError
from inference.mcmc import pmmh
from inference.mcmc.chains import map_chains
from inference.mcmc.proposal import Student
from inference.numerics.arrays import Array
from inference.numerics.trees import stack
from inference.particle.search import locate

_TRIAL_PARTICLES = (256, 1024, 4096)
_LENIENCY = 10.0
_USABLE_SD, _HOPELESS_SD = 1.7, 3.0  # of the log estimate
_PRIOR_DRAWS, _CLIMBS = 64, 8
_RIVAL = 3.0  # in log density, below which a second mode matters
_STEP_ERROR = 0.1  # in log density


_with_slope = jax.jit(jax.value_and_grad(Target.__call__, 2))


class Start(NamedTuple):
    law: Student
    particles: int
    rival: float = -np.inf  # the log density at a second mode, less that at the best


def target_for(
    built: Built, observations: Observations, filtering: bool, particles: int | None
) -> Target:
    if not built.priors and (filtering or not built.system.walks):
        raise InputError(
            "Every parameter is fixed, so there is nothing to estimate. Give one a prior, as in "
            'beta = {prior = "lognormal", mean = 0.5, sd = 0.3}.'
        )
    if particles is not None:
        require_whole(particles, "The number of particles", 10, 1_000_000)
    count = (particles or _TRIAL_PARTICLES[0]) if filtering else 0
    return Target(built.system, tuple(built.priors.items()), count, built.fixed, observations.data)


def assessed(key: Array, target: Target, points: Array) -> tuple[np.ndarray, ...]:
    """Return what `Target.assess` does, for each point with a key of its own."""
    keys = list(jax.random.split(key, len(points)))
    assess(target, keys[0], points[0])  # compile before the threads start
    return stack(map_chains(lambda *at: jax.device_get(assess(target, *at)), keys, points))


def _about(key: Array, law: Student, count: int, spread: float = 1.0) -> np.ndarray:
    white = np.random.default_rng(np.asarray(jax.random.key_data(key))).normal(
        size=(count, len(law.centre))
    )
    return np.array(law.centre + spread * white @ law.root.T)


def _priors(target: Target) -> Student:
    return Student(np.zeros(target.size), np.eye(target.size))


def check_priors(key: Array, target: Target, observations: Observations) -> list[str]:
    """Refuse a model that breaks down all over its priors, and warn if it does in a part."""
    points = _about(key, _priors(target), _PRIOR_DRAWS)
    codes, days = assessed(key, target, points)[2], observations.table.index
    broken = codes.any(1)
    if broken.mean() > 0.9:
        faults.require_no_fault(target.system, codes, days)
    # Steps that are too long matter only near the posterior, where `step_warning` looks.
    of_steps = [code for code, (kind, _) in enumerate(target.system.faults, 1) if kind == "step"]
    codes = np.where(np.isin(codes, of_steps), 0, codes)
    broken, fault = codes.any(1), faults.first_fault(target.system, codes, days)
    text = (
        f"The model breaks down at {broken.mean():.0%} of the draws from the priors, and the fit "
        f"leaves out such values. {fault}."
    )
    return [text] if fault else []


def climb(target: Target, origin: Array, basis: Array) -> tuple[np.ndarray, float, bool]:
    """Return the highest point of origin + basis @ x, its height, and whether it is level there."""
    key, losses = jax.random.key(0), []

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = jax.device_get(_with_slope(target, key, origin + basis @ x))
        if np.isfinite(value) and np.isfinite(slope).all():
            losses.append(-value)
            return -value, -slope @ basis
        return max(losses, default=0) + 1, np.zeros_like(x)  # the line search backs away from this

    options = {"maxiter": 500, "ftol": 1e-14, "gtol": 1e-5, "maxcor": 30}
    found = optimize.minimize(
        loss, np.zeros(basis.shape[1]), jac=True, method="L-BFGS-B", options=options
    )
    height = -found.fun if losses else -np.inf
    return np.asarray(origin + basis @ found.x), height, bool(np.abs(found.jac).max() < 0.05)


def curvature_at(target: Target, mode: np.ndarray) -> Student:
    """Return the normal law that fits at a mode. It is never over twice as wide as the priors."""
    key, step = jax.random.key(0), 1e-5
    slopes = [
        [_with_slope(target, key, mode + side * step * axis)[1] for axis in np.eye(len(mode))]
        for side in (-1, 1)
    ]
    hessian = np.nan_to_num(np.subtract(*np.array(slopes)) / (2 * step), posinf=0, neginf=0)
    precisions, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return Student(mode, np.linalg.cholesky((axes / np.abs(precisions).clip(0.25, 1e12)) @ axes.T))


def _by_gradient(key: Array, target: Target, observations: Observations) -> Start:
    points = np.vstack([np.zeros(target.size), _about(key, _priors(target), 4 * _PRIOR_DRAWS)])
    points[:, len(target.priors) :] = 0
    heights, fits, codes = assessed(key, target, points)
    if not np.isfinite(heights).any():
        fewest = (np.isinf(fits).sum((1, 2)) + fits.size * codes.any(1)).argmin()
        raise faults.impossible(target.system, observations, fits[fewest], "anywhere in the priors")
    starts = points[np.argsort(-heights)[: min(_CLIMBS, np.isfinite(heights).sum())]]
    peaks = [climb(target, start, np.eye(target.size)) for start in starts]
    mode, top, _ = max(peaks, key=lambda peak: peak[1])
    law = curvature_at(target, mode)
    rivals = [
        height - top
        for point, height, level in peaks
        if level and np.linalg.norm(np.linalg.solve(law.root, point - mode)) > 4
    ]
    return Start(law, 0, max(rivals, default=-np.inf))


def _by_filter(key: Array, target: Target, observations: Observations, choose: bool) -> Start:
    law = _priors(target)
    for count in _TRIAL_PARTICLES if choose else [target.particles]:
        search_key, point_key, trial_key = jax.random.split(jax.random.fold_in(key, count), 3)
        target = replace(target, particles=count)
        assessed(key, target, law.centre[None])
        law = locate(search_key, replace(target, leniency=_LENIENCY), law)
        points = np.repeat(_about(point_key, law, 6, 0.6), 8, axis=0)
        heights, fits, codes = assessed(trial_key, target, points)
        rows = [row[np.isfinite(row)] for row in heights.reshape(6, 8)]
        variances = [row.var(ddof=1) for row in rows if len(row) > 1]
        alive = np.isfinite(heights).sum() / max(1, (np.isfinite(heights) | ~codes.any(1)).sum())
        # A filter that dies in a share d of its passes has a relative variance of d / (1 - d) more.
        sd = np.sqrt(np.mean(variances) + 3 * (1 / alive - 1)) if variances else np.inf
        if sd < _USABLE_SD:
            break
    if not variances:
        faults.require_no_fault(target.system, codes.min(0), observations.table.index)
        furthest = np.isinf(fits).any(2).argmax(1).argmax()
        raise faults.impossible(
            target.system, observations, fits[furthest], "near the best parameters"
        )
    if choose and sd > _HOPELESS_SD:
        report = faults.worst_report(target.system, observations, np.median(fits, 0))
        raise NumericalError(
            f"The model cannot follow these data: with {count:,} particles, the log likelihood "
            f"still has SD {sd:.1f}. The least likely report is {report}. Check it, or allow more "
            "scatter with a negative binomial series, noise on a rate or a random walk. To go on "
            "all the same, give --particles."
        )
    return Start(law, max(128, pmmh.particles_needed(sd, count)) if choose else count)


def find_start(
    key: Array, target: Target, observations: Observations, choose_particles: bool
) -> Start:
    if target.particles:
        return _by_filter(key, target, observations, choose_particles)
    return _by_gradient(key, target, observations)


def chain_starts(key: Array, target: Target, law: Student, chains: int) -> np.ndarray:
    """Return scattered points, the better half of those tried."""
    points = _about(key, law, 2 * chains)
    heights = assessed(key, target, points)[0]
    points[~np.isfinite(heights)] = law.centre
    return points[np.argsort(-heights)[:chains]]


def rival_warning(rival: float) -> list[str]:
    text = (
        f"The posterior has a second peak, only {-rival:.1f} lower in log density. These "
        "figures may describe the higher one alone. Narrow the priors to rule one out."
    )
    return [text] if rival > -_RIVAL else []


def step_warning(key: Array, target: Target, points: Array) -> list[str]:
    """Warn if shorter steps would change the shape of a deterministic model's posterior."""
    if target.particles:
        return []
    coarse, fine = (assessed(key, each, points)[0] for each in (target, target.with_halved_steps()))
    if (np.abs(fine - coarse) < _STEP_ERROR).all():
        return []
    error = np.abs(fine - coarse).max()
    return [f"Halving the step moves the log likelihood by up to {error:.2g}. Raise steps_per_day."]
