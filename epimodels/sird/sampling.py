"""Draw from the SIRD's posterior with either sampler, in rounds, until the chains have mixed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, get_args

import jax
import numpy as np

from epimodels.errors import InputError, require_known, require_whole
from epimodels.sird.guess import guess_path
from epimodels.sird.model import GUIDE_TRUST, MODEL, NUTS_TRUST, Constants, Parameters, Precision
from epimodels.sird.priors import Priors, constrain, position_prior, unconstrain
from inference.arrays import Array
from inference.mcmc import nuts, pmmh
from inference.mcmc.chains import (
    Journal,
    Progress,
    Records,
    concatenate,
    in_rounds,
    map_chains,
    pick,
    pool,
)
from inference.mcmc.diagnostics import MIN_ESS, mixing_failures, summarise
from inference.mcmc.proposal import Student
from inference.particle.estimator import GuidedEstimator
from inference.statespace import Data
from inference.statespace.transport import Draw, Posterior

PMMH_THINNING = 10  # steps per kept draw
_PIECE = {"nuts": 100, "pmmh": 25}  # draws per chain between checkpoints
_PATHS_PER_CHAIN = 250
_PILOT_WEIGHT = 100  # accepted PMMH moves a parameter, for which NUTS's warm-up counts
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
    precision: Precision

    def __post_init__(self) -> None:
        require_known([self.method], ("nuts", "pmmh"), "method")
        require_known([self.precision], get_args(Precision), "precision")
        if self.method == "nuts" and self.precision != "float64":
            raise InputError("NUTS runs in float64 alone. Drop --precision, or use --method pmmh.")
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
    mixed: bool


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
    key: Array,
    plan: Plan,
    priors: Priors,
    advance: Callable,
    chains: list,
    progress: Progress,
    journal: Journal,
) -> tuple[Parameters, Records, bool]:
    """Call `advance(key, done, chains) -> (chains, records)`, a piece at a time, until they mix.

    Returns:
        The parameters, the records of whole pieces, and whether the chains mixed.
    """

    def take_piece(done: int, chains: list) -> tuple[list, Records]:
        chains, records = advance(jax.random.fold_in(key, done), done, chains)
        parameters = _constrain_draws(priors, records["position"])[0]
        return chains, records | {"parameters": np.stack(parameters, axis=-1)}

    lengths = _PIECE[plan.method], plan.draws, plan.max_draws
    for total, pieces in in_rounds(take_piece, chains, *lengths, journal, "draws", progress):
        drawn = np.concatenate([piece["parameters"] for piece in pieces], axis=1)[:, :total]
        parameters = Parameters(*np.moveaxis(drawn, -1, 0))
        table = summarise(parameters._asdict())
        in_reach = table["ess_bulk"].min() * plan.max_draws / total > MIN_ESS / 4
        mixed = not mixing_failures(table)
        if mixed or (total >= _PATIENCE and not in_reach):
            break
    records = concatenate(pieces, axis=1)
    del records["parameters"]
    return parameters, records, mixed


def _spread_out(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, _PATHS_PER_CHAIN)).astype(int)


def _path_stride(draws: int) -> int:
    """Paths are most of the memory, so the longer the run, the more sparsely they are kept."""
    return 2 ** max(0, (draws // _PATHS_PER_CHAIN).bit_length() - 1)


def _sample_nuts(
    key: Array,
    plan: Plan,
    priors: Priors,
    posterior: Posterior,
    sampler: nuts.Sampler,
    progress: Progress,
    journal: Journal,
) -> Draws:
    def advance(key: Array, done: int, chains: list) -> tuple[list, Records]:
        count = _PIECE["nuts"]
        moved, draws, stats = nuts.sample(key, posterior, sampler._replace(chains=chains), count)
        kept = np.flatnonzero((done + np.arange(count)) % _path_stride(done) == 0)
        paths = {"states": draws.path.states[:, kept].astype(np.float32), "kept": done + kept[None]}
        return moved.chains, stats | paths | {"position": draws.position}

    parameters, records, mixed = _until_mixed(
        key, plan, priors, advance, sampler.chains, progress, journal
    )
    total = parameters.removal_rate.shape[1]
    states, stored = records.pop("states"), records.pop("kept")[0]
    del records["position"]
    even = np.flatnonzero((stored < total) & (stored % _path_stride(total) == 0))
    chosen = even[_spread_out(len(even))]
    stats = pick(records, np.s_[:, :total])
    return Draws(parameters, stats, stored[chosen], states[:, chosen].astype(float), {}, mixed)


def _sample_pmmh(
    key: Array,
    plan: Plan,
    priors: Priors,
    estimator: GuidedEstimator,
    pilot: Array,
    progress: Progress,
    journal: Journal,
) -> Draws:
    trial_key, warm_key, sample_key, check_key = jax.random.split(key, 4)

    def count_particles(used: int) -> tuple[int, Records]:
        trial_sd = pmmh.estimator_sd(trial_key, estimator, pool(pilot, _TRIAL_POINTS))
        return pmmh.particles_needed(trial_sd, used), {}

    if plan.particles is None:
        needed = journal("particles", count_particles, estimator.num_particles)[0]
        estimator = replace(estimator, num_particles=needed)
    cloud = pilot.reshape(-1, pilot.shape[-1])
    covariance = np.cov(cloud, rowvar=False) + 1e-6 * np.eye(cloud.shape[1])
    proposal = Student(cloud.mean(0), np.linalg.cholesky(covariance))
    starts, steps = pilot[:, -1], 2 * plan.warmup
    sampler = pmmh.warm_up(
        warm_key, estimator, starts, proposal, _PILOT_WEIGHT, steps, progress, journal
    )

    def advance(key: Array, _: int, chains: list) -> tuple[list, Records]:
        steps = _PIECE["pmmh"] * PMMH_THINNING
        moved, positions, stats = pmmh.sample(
            key, estimator, sampler._replace(chains=chains), steps
        )
        rate = stats.pop("accepted").reshape(plan.chains, -1, PMMH_THINNING).mean(-1)
        thinned = pick(
            stats | {"position": positions}, np.s_[:, PMMH_THINNING - 1 :: PMMH_THINNING]
        )
        return moved.chains, thinned | {"acceptance_rate": rate}

    parameters, records, mixed = _until_mixed(
        sample_key, plan, priors, advance, sampler.chains, progress, journal
    )
    stats = pick(records, np.s_[:, : parameters.removal_rate.shape[1]])
    positions = stats.pop("position")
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
    return Draws(parameters, stats, kept, np.stack(states), tuning, mixed)


def sample_posterior(
    key: Array,
    constants: Constants,
    data: Data,
    priors: Priors,
    guess: Draw,
    plan: Plan,
    progress: Progress,
    journal: Journal,
) -> Draws:
    """Run NUTS's warm-up, which is also PMMH's pilot, and then the chosen sampler."""
    warm_key, sample_key = jax.random.split(key)
    prior = jax.tree_util.Partial(position_prior, priors, constants)
    posterior = Posterior(MODEL, data, prior, NUTS_TRUST)
    sampler, pilot = nuts.warm_up(
        warm_key, posterior, guess, plan.chains, plan.warmup, plan.target_accept, progress, journal
    )
    if plan.method == "nuts":
        draws = _sample_nuts(sample_key, plan, priors, posterior, sampler, progress, journal)
    else:
        trial = plan.particles or _TRIAL_PARTICLES
        estimator = GuidedEstimator(
            posterior, sampler.tuning.transport, GUIDE_TRUST, trial, plan.precision
        )
        draws = _sample_pmmh(sample_key, plan, priors, estimator, pilot, progress, journal)
    return draws._replace(tuning=draws.tuning | {"relocated_chains": sampler.tuning.relocations})
