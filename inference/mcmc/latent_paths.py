"""The driver's two kernels for a Gaussian state-space model: joint NUTS, and guided PMMH.

Their draws are `parameters`, and the whole paths `states` at the draws numbered in `kept`.
"""

from collections.abc import Callable
from dataclasses import replace

import jax
import numpy as np

from inference.mcmc import nuts, pmmh
from inference.mcmc.chains import map_chains
from inference.mcmc.driver import Chains, Draws, Kernel, Plan
from inference.mcmc.journal import Journal, Progress, Records
from inference.mcmc.proposal import Mixture, Student
from inference.numerics.arrays import Array
from inference.numerics.devices import placed
from inference.numerics.trees import pick, pool
from inference.particle.estimator import GuidedEstimator
from inference.statespace.transport import Draw, Posterior

PMMH_THINNING = 10  # steps per kept draw
_NUTS_PIECE, _PMMH_PIECE = 100, 25  # draws per chain between checkpoints
_PATHS_PER_CHAIN = 250
_PILOT_WEIGHT = 100  # accepted PMMH moves a parameter, for which NUTS's warm-up counts
_TRIAL_PARTICLES = 256
_TRIAL_POINTS = 12  # posterior draws at which the likelihood estimate's SD is measured
_NUTS_STATS = (
    "lp", "energy", "diverging", "acceptance_rate", "step_size", "n_steps", "tree_depth",
)  # fmt: skip
_PMMH_STATS = ("lp", "acceptance_rate", "proposal_scale", "filter_seed")

Constrain = Callable[[Array], Array]
"""Turns positions into parameters, both with axes (chain, draw, parameter)."""


def _spread_out(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, _PATHS_PER_CHAIN)).astype(int)


def _path_stride(draws: int) -> int:
    """Paths are most of the memory, so the longer the run, the more sparsely they are kept."""
    return 2 ** max(0, (draws // _PATHS_PER_CHAIN).bit_length() - 1)


def joint_nuts(posterior: Posterior, guess: Draw, constrain: Constrain) -> Kernel:
    """Return the kernel that moves the parameters and the path together, from around `guess`."""

    def start(key: Array, plan: Plan, journal: Journal, progress: Progress) -> Chains:
        warm_key, sample_key = jax.random.split(key)
        lengths = plan.chains, plan.warmup, plan.target_accept
        sampler, _ = nuts.warm_up(warm_key, posterior, guess, *lengths, progress, journal)

        def advance(done: int, chains: list) -> tuple[list, Records]:
            key, standing = jax.random.fold_in(sample_key, done), sampler._replace(chains=chains)
            moved, draws, stats = nuts.sample(key, posterior, standing, _NUTS_PIECE)
            kept = np.flatnonzero((done + np.arange(_NUTS_PIECE)) % _path_stride(done) == 0)
            return moved.chains, stats | {
                "states": draws.path.states[:, kept].astype(np.float32),
                "kept": done + kept[None],
                "position": draws.position,
                "parameters": constrain(draws.position),
            }

        def finish(draws: Draws) -> Draws:
            total, stored = draws.stats["lp"].shape[1], draws.values["kept"][0]
            even = np.flatnonzero((stored < total) & (stored % _path_stride(total) == 0))
            chosen = even[_spread_out(len(even))]
            states = draws.values["states"][:, chosen].astype(float)
            return draws._replace(
                values=draws.values | {"kept": stored[chosen], "states": states},
                tuning={"relocated_chains": sampler.tuning.relocations},
            )

        sparse = ("states", "kept")
        return Chains(sampler.chains, advance, _NUTS_PIECE, _NUTS_STATS, 0, sparse, finish)

    return start


def guided_pmmh(
    posterior: Posterior,
    guess: Draw,
    constrain: Constrain,
    trust: Array | Callable,
    particles: int | None,
    precision: str,
    sliced: bool = True,
) -> Kernel:
    """Return PMMH on the guided filter's likelihood. NUTS's warm-up is its pilot.

    Without `particles`, their number is chosen so that the log estimate's SD is about 1. The
    proposal is a mixture of t laws if `sliced`, and otherwise one.
    """

    def start(key: Array, plan: Plan, journal: Journal, progress: Progress) -> Chains:
        pilot_key, own_key = jax.random.split(key)
        trial_key, warm_key, sample_key, check_key = jax.random.split(own_key, 4)
        lengths = plan.chains, plan.warmup, plan.target_accept
        piloted, pilot = nuts.warm_up(pilot_key, posterior, guess, *lengths, progress, journal)
        estimator = GuidedEstimator(
            posterior, piloted.tuning.transport, trust, particles or _TRIAL_PARTICLES, precision
        )

        def count_particles(used: int) -> tuple[int, Records]:
            trial_sd = pmmh.estimator_sd(trial_key, estimator, pool(pilot, _TRIAL_POINTS))
            return pmmh.particles_needed(trial_sd, used), {}

        if particles is None:
            needed = journal("particles", count_particles, estimator.num_particles)[0]
            estimator = replace(estimator, num_particles=needed)
        cloud = pilot.reshape(-1, pilot.shape[-1])
        proposal = Mixture.sliced_from(cloud) if sliced else Student.fitted_to(cloud)
        starts, steps = pilot[:, -1], 2 * plan.warmup
        sampler = pmmh.warm_up(
            warm_key, estimator, starts, proposal, _PILOT_WEIGHT, steps, progress, journal
        )

        def advance(done: int, chains: list) -> tuple[list, Records]:
            key, standing = jax.random.fold_in(sample_key, done), sampler._replace(chains=chains)
            steps = _PMMH_PIECE * PMMH_THINNING
            moved, positions, stats = pmmh.sample(key, estimator, standing, steps)
            rate = stats.pop("accepted").reshape(plan.chains, -1, PMMH_THINNING).mean(-1)
            every = np.s_[:, PMMH_THINNING - 1 :: PMMH_THINNING]
            thinned = pick(stats | {"position": positions}, every)
            parameters = constrain(thinned["position"])
            return moved.chains, thinned | {"acceptance_rate": rate, "parameters": parameters}

        @placed("parallel")
        def finish(draws: Draws) -> Draws:
            positions = draws.values["position"]
            kept = _spread_out(positions.shape[1])
            states = map_chains(
                lambda *chain: np.asarray(estimator.replay(*chain)),
                draws.stats["filter_seed"][:, kept],
                positions[:, kept],
            )
            points = pool(positions, _TRIAL_POINTS)
            tuning = {
                "particles": estimator.num_particles,
                "estimator_sd": pmmh.estimator_sd(check_key, estimator, points),
                "relocated_chains": piloted.tuning.relocations,
            }
            paths = {"kept": kept, "states": np.stack(states)}
            return draws._replace(values=draws.values | paths, tuning=tuning)

        return Chains(sampler.chains, advance, _PMMH_PIECE, _PMMH_STATS, finish=finish)

    return start
