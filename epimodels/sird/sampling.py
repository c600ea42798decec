"""Draw from the SIRD's posterior with either sampler, in rounds, until the chains have mixed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import jax
import numpy as np

from epimodels.errors import InputError, require_known, require_whole
from epimodels.sird.guess import guess_path
from epimodels.sird.model import GUIDE_TRUST, MODEL, NUTS_TRUST, Constants, Parameters
from epimodels.sird.priors import Priors, constrain, position_prior, unconstrain
from inference.arrays import Array
from inference.mcmc import nuts, pmmh
from inference.mcmc.chains import Progress, concatenate, map_chains, pick, pool
from inference.mcmc.diagnostics import MIN_ESS, mixing_failures, summarise
from inference.particle.estimator import GuidedEstimator
from inference.statespace import Data
from inference.statespace.transport import Draw, Posterior

PMMH_THINNING = 25  # steps per kept draw
_PATHS_PER_CHAIN = 250
_LATER_ROUND = 500  # draws per chain between convergence checks
_PATIENCE = 8000  # draws after which a run that could not mix within its limit is given up
_TRIAL_PARTICLES = 256
_TRIAL_POINTS = 12  # posterior draws at which the likelihood estimate's SD is measured


@dataclass(frozen=True)
class Plan:
    """How long to sample, in draws per chain."""

    method: Literal["nuts", "pmmh"]
    chains: int
    warmup: int
    draws: int
    max_draws: int
    target_accept: float
    particles: int | None

    def __post_init__(self) -> None:
        require_known([self.method], ("nuts", "pmmh"), "method")
        require_whole(self.chains, "The number of chains", 2)
        require_whole(self.warmup, "The number of warm-up draws", 1)
        require_whole(self.draws, "The number of draws", 4)
        require_whole(self.max_draws, "The largest number of draws", self.draws)
        if self.particles is not None:
            require_whole(self.particles, "The number of particles", 10, 1_000_000)
        if not 0.5 <= self.target_accept < 1:
            raise InputError(
                f"target_accept must be from 0.5 to below 1, not {self.target_accept}."
            )


class Draws(NamedTuple):
    """Every draw of the parameters, and whole paths at the draws in `kept`."""

    parameters: Parameters  # (chain, draw)
    stats: dict[str, np.ndarray]  # (chain, draw)
    kept: np.ndarray
    states: np.ndarray  # (chain, kept, day, state)
    tuning: dict[str, float]


_constrain_draws = jax.jit(jax.vmap(jax.vmap(constrain, (None, 0)), (None, 0)))


def starting_point(
    constants: Constants, data: Data, priors: Priors, prior_draws: Parameters
) -> Draw:
    """Return a rough path through the data, with parameters that the priors allow."""
    typical = Parameters(*np.median(prior_draws, axis=1))
    path, started = guess_path(typical, constants, data)
    inside = Parameters(*np.clip(started, *np.quantile(prior_draws, [0.001, 0.999], axis=1)))
    room = 1 - 1.5 * inside.initial_infectious
    inside = inside._replace(initial_susceptible=np.minimum(inside.initial_susceptible, room))
    return Draw(unconstrain(priors, inside), path)


def _until_mixed(
    key: Array, plan: Plan, priors: Priors, draw_round: Callable
) -> tuple[Parameters, dict[str, np.ndarray]]:
    """Call `draw_round(key, count, label) -> (positions, stats)` until the draws suffice."""
    rounds, total = [], 0
    for count in _round_lengths(plan):
        label = f"Sampling draws {total + 1:,} to {total + count:,}"
        positions, stats = draw_round(jax.random.fold_in(key, total), count, label)
        rounds.append(jax.device_get((_constrain_draws(priors, positions)[0], stats)))
        total += count
        parameters, stats = concatenate(rounds, axis=1)
        table = summarise(parameters._asdict())
        in_reach = table["ess_bulk"].min() * plan.max_draws / total > MIN_ESS / 4
        if not mixing_failures(table) or (total >= _PATIENCE and not in_reach):
            break
    return parameters, stats


def _round_lengths(plan: Plan) -> Iterator[int]:
    yield plan.draws
    for done in range(plan.draws, plan.max_draws, _LATER_ROUND):
        yield min(_LATER_ROUND, plan.max_draws - done)


def _spread_out(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, _PATHS_PER_CHAIN)).astype(int)


def _sample_nuts(
    key: Array,
    plan: Plan,
    priors: Priors,
    posterior: Posterior,
    sampler: nuts.Sampler,
    progress: Progress,
) -> Draws:
    paths: dict[int, Array] = {}  # by draw
    done = 0

    def draw_round(key: Array, count: int, label: str) -> tuple:
        nonlocal sampler, paths, done
        sampler, draws, stats = nuts.sample(key, posterior, sampler, count, progress, label)
        paths |= {done + index: draws.path.states[:, index] for index in range(count)}
        done += count
        # Paths are most of the memory, so the longer the run, the more sparsely they are kept.
        stride = 2 ** max(0, (done // _PATHS_PER_CHAIN).bit_length() - 1)
        paths = {index: path.copy() for index, path in paths.items() if index % stride == 0}
        return pick((draws.position, stats), np.s_[:, :count])

    parameters, stats = _until_mixed(key, plan, priors, draw_round)
    kept = np.array(list(paths))[_spread_out(len(paths))]
    return Draws(parameters, stats, kept, np.stack([paths[index] for index in kept], axis=1), {})


def _sample_pmmh(
    key: Array,
    plan: Plan,
    priors: Priors,
    estimator: GuidedEstimator,
    pilot: Array,
    progress: Progress,
) -> Draws:
    trial_key, warm_key, sample_key, check_key = jax.random.split(key, 4)
    if plan.particles is None:
        trial_sd = pmmh.estimator_sd(trial_key, estimator, pool(pilot, _TRIAL_POINTS))
        needed = pmmh.particles_needed(trial_sd, estimator.num_particles)
        estimator = replace(estimator, num_particles=needed)
    covariance = np.cov(pilot.reshape(-1, pilot.shape[-1]), rowvar=False)
    covariance += 1e-6 * np.eye(len(covariance))
    sampler = pmmh.warm_up(warm_key, estimator, pilot[:, -1], covariance, 2 * plan.warmup, progress)
    visited = []

    def draw_round(key: Array, count: int, label: str) -> tuple:
        nonlocal sampler
        steps = count * PMMH_THINNING
        sampler, positions, stats = pmmh.sample(key, estimator, sampler, steps, progress, label)
        rate = stats.pop("accepted")[:, :steps].reshape(plan.chains, count, -1).mean(-1)
        positions, stats = pick(
            (positions, stats), np.s_[:, PMMH_THINNING - 1 : steps : PMMH_THINNING]
        )
        visited.append(positions)
        return positions, stats | {"acceptance_rate": rate}

    parameters, stats = _until_mixed(sample_key, plan, priors, draw_round)
    positions = np.concatenate(visited, axis=1)
    kept = _spread_out(positions.shape[1])
    states = map_chains(
        lambda *draws: np.asarray(estimator.replay(*draws)),
        stats["filter_seed"][:, kept],
        positions[:, kept],
    )
    tuning = {
        "particles": estimator.num_particles,
        "estimator_sd": pmmh.estimator_sd(check_key, estimator, pool(positions, _TRIAL_POINTS)),
    }
    return Draws(parameters, stats, kept, np.stack(states), tuning)


def sample_posterior(
    key: Array,
    constants: Constants,
    data: Data,
    priors: Priors,
    guess: Draw,
    plan: Plan,
    progress: Progress,
) -> Draws:
    """Run NUTS's warm-up, which is also PMMH's pilot, and then the chosen sampler."""
    warm_key, sample_key = jax.random.split(key)
    prior = jax.tree_util.Partial(position_prior, priors, constants)
    posterior = Posterior(MODEL, data, prior, NUTS_TRUST)
    sampler, pilot = nuts.warm_up(
        warm_key, posterior, guess, plan.chains, plan.warmup, plan.target_accept, progress
    )
    if plan.method == "nuts":
        draws = _sample_nuts(sample_key, plan, priors, posterior, sampler, progress)
    else:
        trial = plan.particles or _TRIAL_PARTICLES
        estimator = GuidedEstimator(posterior, sampler.tuning.transport, GUIDE_TRUST, trial)
        draws = _sample_pmmh(sample_key, plan, priors, estimator, pilot.position, progress)
    return draws._replace(tuning=draws.tuning | {"relocated_chains": sampler.tuning.relocations})
