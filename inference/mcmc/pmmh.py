"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010) on BlackJAX.

A chain's position holds the parameters and the seed of their likelihood estimate. Every proposal
draws a new seed and the current estimate is never redrawn, so the chain is exact.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.errors import NumericalError
from inference.mcmc.chains import BLOCK, run_chains
from inference.mcmc.journal import Journal, Progress, Records, silent, unrecorded
from inference.mcmc.proposal import Proposal, Student
from inference.numerics.arrays import Array, PyTree
from inference.numerics.backend import blackjax
from inference.numerics.devices import placed
from inference.numerics.keys import as_key
from inference.statespace.model import as_pytree

TARGET_ACCEPTANCE = 0.2
_TARGET_SD = 1.0  # of the log estimate; near the least cost per effective draw
_STAGES = (0.3, 0.4, 0.3)
_ADAPTATION_RATE = 0.03
_GUESS_WEIGHT = 5


class Chain(NamedTuple):
    state: PyTree  # BlackJAX's random-walk state
    log_scale: Array


class Sampler(NamedTuple):
    """Chains in progress: all that `sample` needs to go on from where they stand."""

    chains: list[Chain]
    proposal: Proposal
    adaptation_rate: float


@jax.jit
def _estimate(log_posterior: Callable, point: tuple[Array, Array]) -> Array:
    position, seed = point
    estimate = log_posterior(jax.random.key(seed), position)
    return jnp.where(jnp.isnan(estimate), -jnp.inf, estimate)


def _new_seed(key: Array, shape: tuple[int, ...] = ()) -> Array:
    return jax.random.randint(key, shape, 0, 2**62)


@jax.jit
def _advance(key: Array, chain: Chain, shared: tuple) -> tuple[Chain, tuple]:
    log_posterior, proposal, adaptation_rate = shared
    kernel = blackjax().rmh.build_kernel()

    def step(chain: Chain, key: Array) -> tuple[Chain, tuple]:
        def propose(key: Array, point: tuple[Array, Array]) -> tuple[Array, Array]:
            move_key, seed_key = jax.random.split(key)
            moved = proposal.propose(move_key, point[0], jnp.exp(chain.log_scale))
            return moved, _new_seed(seed_key)

        def log_proposal(_: PyTree, arrival: PyTree) -> Array:
            """The rest of the proposal's density is symmetric, and cancels."""
            return proposal.log_density(arrival.position[0])

        target = partial(_estimate, log_posterior)
        state, info = kernel(key, chain.state, target, propose, log_proposal)
        position, seed = state.position
        stats = {
            "lp": state.logdensity,
            "acceptance_rate": info.acceptance_rate,
            "accepted": info.is_accepted,
            "proposal_scale": jnp.exp(chain.log_scale),
            "filter_seed": seed,
        }
        log_scale = chain.log_scale + adaptation_rate * (info.acceptance_rate - TARGET_ACCEPTANCE)
        return Chain(state, jnp.minimum(log_scale, 0)), (position, stats)

    return jax.lax.scan(step, chain, jax.random.split(key, BLOCK))


@placed("parallel")
def estimator_sd(
    key: Array, log_posterior: Callable, positions: Float[Array, "point param"]
) -> float:
    """Return the root mean variance of the log estimate, from ten estimates at each position."""
    seeds = np.asarray(_new_seed(key, (len(positions), 10)))
    estimates = np.array(
        [
            [_estimate(as_pytree(log_posterior), (position, seed)) for seed in row]
            for position, row in zip(positions, seeds, strict=True)
        ]
    )
    if not np.isfinite(estimates).all():
        raise NumericalError("Every particle died in a trial run. Give a larger particle count.")
    return math.sqrt(estimates.var(axis=1, ddof=1).mean())


def particles_needed(sd: float, used: int) -> int:
    """Return the count that brings the SD to about 1; the variance falls in proportion to it."""
    needed = 32 * math.ceil(used * (sd / _TARGET_SD) ** 2 / 32)
    return min(max(needed, 64), 50_000)


@placed("parallel")
def warm_up(
    key: Array,
    log_posterior: Callable,
    starts: Float[Array, "chain param"],
    proposal: Proposal,
    weight: float,
    num_steps: int,
    progress: Progress = silent,
    journal: Journal = unrecorded,
) -> Sampler:
    """Adapt the proposal's shape to the draws and its step toward 20% acceptance, then fix it.

    A `Student` counts for `weight` accepted moves a parameter. A `Mixture` keeps its shape.
    """
    seed_key, *stage_keys = jax.random.split(key, len(_STAGES) + 1)
    size = starts.shape[1]
    points = zip(np.asarray(starts), np.asarray(_new_seed(seed_key, (len(starts),))), strict=True)
    states = [
        blackjax().rmh.init(point, partial(_estimate, as_pytree(log_posterior))) for point in points
    ]
    if not np.isfinite([state.logdensity for state in states]).all():
        raise NumericalError("PMMH cannot start where the posterior density is zero.")
    chains = [Chain(state, -np.log(size) / 2) for state in states]

    def run_stage(stage: int, sampler: Sampler) -> tuple[Sampler, Records]:
        label, steps = f"PMMH warm-up {stage}/{len(_STAGES)}", round(_STAGES[stage - 1] * num_steps)
        sampler, draws, stats = sample(
            stage_keys[stage - 1], log_posterior, sampler, steps, progress, label
        )
        return sampler, stats | {"position": draws}

    for stage in range(1, len(_STAGES) + 1):
        sampler = Sampler(chains, proposal, _ADAPTATION_RATE)
        sampler, stats = journal(f"pmmh-warm-up-{stage}", partial(run_stage, stage), sampler)
        chains, moves = sampler.chains, stats["accepted"].sum() / size
        weight += moves
        if isinstance(proposal, Student):
            proposal = proposal.refit(stats["position"].reshape(-1, size), moves / weight)

    log_scale = np.log(stats["proposal_scale"]).mean()
    return Sampler([Chain(chain.state, log_scale) for chain in chains], sampler.proposal, 0.0)


def sample(
    key: Array,
    log_posterior: Callable,
    sampler: Sampler,
    num_steps: int,
    progress: Progress = silent,
    label: str = "Sampling",
) -> tuple[Sampler, np.ndarray, dict[str, np.ndarray]]:
    """Return the advanced sampler, then positions and statistics with axes (chain, step, ...)."""
    shared = (as_pytree(log_posterior), sampler.proposal, sampler.adaptation_rate)
    with placed("parallel"):
        chains, (positions, stats) = run_chains(
            key, _advance, sampler.chains, shared, num_steps, partial(progress, label)
        )
    return sampler._replace(chains=chains), positions, stats


def run_pmmh(
    key: Array,
    log_posterior: Callable,
    starts: Float[Array, "chain param"],
    covariance: Float[Array, "param param"],
    num_warmup: int = 2000,
    num_steps: int = 10_000,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Sample by pseudo-marginal Metropolis-Hastings, which is exact with a noisy likelihood.

    Args:
        key: a JAX random key or a seed.
        log_posterior: `(key, position) ->` the log of an unbiased estimate of the unnormalised
            posterior density, such as a log prior plus a particle filter's log likelihood.
        starts: a row for each chain.
        covariance: a first guess at the posterior covariance.
        num_warmup: the steps per chain in which the proposal is tuned.
        num_steps: the steps per chain that are kept.

    Returns:
        Positions and sample statistics with axes (chain, step, ...). Check their convergence.

    Raises:
        NumericalError: if the density is not finite where a chain starts.
    """
    warm_key, sample_key = jax.random.split(as_key(key))
    log_posterior = as_pytree(log_posterior)
    guess = Student(np.mean(starts, axis=0), np.linalg.cholesky(covariance))
    sampler = warm_up(warm_key, log_posterior, starts, guess, _GUESS_WEIGHT, num_warmup)
    return sample(sample_key, log_posterior, sampler, num_steps)[1:]
