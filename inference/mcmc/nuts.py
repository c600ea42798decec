"""NUTS on the parameters and the whole latent path of a `GaussianModel`."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from inference.errors import NumericalError
from inference.mcmc.chains import BLOCK, run_chains
from inference.mcmc.journal import Journal, Progress, Records, silent, unrecorded
from inference.mcmc.metric import Metric, fit_metric, identity_metric
from inference.numerics.arrays import Array, PyTree
from inference.numerics.backend import blackjax
from inference.numerics.trees import pick, pool
from inference.statespace.linearise import add_stretch, linearise
from inference.statespace.transport import (
    Draw,
    Posterior,
    Transport,
    pull_back,
    push_forward,
)

MAX_DEPTH = 8
# Now and then a step is much shorter, so that a chain cannot stick in a tight corner.
_CAUTIOUS_SHARE, _CAUTIOUS_FACTOR = 0.1, 0.35
_LINEARISE_AT = 64  # draws over which the transport's derivatives are averaged
_METRIC_FROM = 800
# Shares of the warm-up. The geometry is refitted between stages, in full after the fourth.
_STAGES = (0.03, 0.03, 0.06, 0.12, 0.24, 0.38, 0.14)
_ROUGH_STAGES = 4
_LOST = 10  # in log density a dimension; within a mode, a dimension is worth a half


class Tuning(NamedTuple):
    transport: Transport
    metric: Metric
    target_acceptance: float
    adapting: bool
    relocations: int = 0  # chains that a full refit moved to another's place, hidden from R-hat


class Sampler(NamedTuple):
    """Chains in progress: all that `sample` needs to go on from where they stand."""

    chains: list[PyTree]  # BlackJAX's NUTS state and step-size adaptation, for each chain
    tuning: Tuning


def _dual_averaging(tuning: Tuning) -> tuple:
    return blackjax().adaptation.step_size.dual_averaging_adaptation(tuning.target_acceptance)


def _evaluate(posterior: Posterior, tuning: Tuning, white: Array) -> tuple[Array, Draw]:
    draw, log_density = push_forward(posterior, tuning.transport, tuning.metric.colour(white))
    return log_density, draw


# Jitted on its own so that NUTS, which calls it from two places, traces it once.
@jax.jit
def _log_density(posterior: Posterior, tuning: Tuning, white: Array) -> Array:
    return _evaluate(posterior, tuning, white)[0]


@jax.jit
def _start_at(posterior: Posterior, tuning: Tuning, white: Array) -> PyTree:
    return blackjax().nuts.init(white, partial(_log_density, posterior, tuning))


@jax.jit
def _advance(key: Array, state: tuple, shared: tuple[Posterior, Tuning]) -> tuple[tuple, tuple]:
    posterior, tuning = shared
    kernel = blackjax().nuts.build_kernel()
    _, adapt, _ = _dual_averaging(tuning)

    def step(carry: tuple, key: Array) -> tuple[tuple, tuple]:
        state, adaptation = carry
        key, size_key = jax.random.split(key)
        cautious = jax.random.bernoulli(size_key, _CAUTIOUS_SHARE)
        step_size = jnp.exp(adaptation.log_step_size) * jnp.where(cautious, _CAUTIOUS_FACTOR, 1)
        unit_mass = jnp.ones_like(state.position)
        log_density = partial(_log_density, posterior, tuning)
        state, info = kernel(key, state, log_density, step_size, unit_mass, MAX_DEPTH)
        adapted = adapt(adaptation, info.acceptance_rate)
        adaptation = jax.tree.map(
            partial(jnp.where, tuning.adapting & ~cautious), adapted, adaptation
        )
        stats = {
            "lp": state.logdensity,
            "energy": info.energy,
            "diverging": info.is_divergent,
            "acceptance_rate": info.acceptance_rate,
            "step_size": step_size,
            "n_steps": info.num_integration_steps,
            "tree_depth": info.num_trajectory_expansions,
        }
        return (state, adaptation), (_evaluate(posterior, tuning, state.position)[1], stats)

    return jax.lax.scan(step, state, jax.random.split(key, BLOCK))


def _restart(posterior: Posterior, tuning: Tuning, whites: Array, step_size: float) -> Sampler:
    start_adaptation, _, _ = _dual_averaging(tuning)
    adaptation = jax.tree.map(np.asarray, start_adaptation(step_size))
    states = [_start_at(posterior, tuning, white) for white in np.asarray(whites)]
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(states)):
        raise NumericalError("NUTS has no starting point with a finite density and gradient.")
    return Sampler([(state, adaptation) for state in states], tuning)


def _refit(
    posterior: Posterior, tuning: Tuning, draws: Draw, in_full: bool
) -> tuple[Tuning, Array]:
    """Fit the geometry to a stage's later draws; also return where each chain goes on from."""
    num_chains, length, num_params = draws.position.shape
    settled = pick(draws, np.s_[:, length // 4 :])
    cloud = pool(settled, _LINEARISE_AT)
    transport = linearise(posterior, cloud)
    if in_full:
        transport = add_stretch(posterior, cloud, transport)
    tuning = tuning._replace(
        transport=transport, metric=identity_metric(transport.size, num_params)
    )

    # Batched versions would take longer to compile than these loops take to run.
    count = num_chains * max(1, _METRIC_FROM // num_chains if in_full else 10)
    chosen = pool(settled, count)
    whites = np.stack([pull_back(transport, pick(chosen, i)) for i in range(count)])
    gradients = np.stack([_start_at(posterior, tuning, white).logdensity_grad for white in whites])

    # The new map can be unstable at a draw far in a tail, which would then set every variance.
    sizes = np.linalg.norm(whites, axis=1) * np.linalg.norm(gradients, axis=1)
    finite = np.isfinite(sizes)
    if not finite.any():
        raise NumericalError(
            "The warm-up of NUTS broke down. Try another seed, or narrower priors."
        )
    usual = np.flatnonzero(sizes <= 3 * np.median(sizes[finite]))
    if in_full:
        strays = num_chains - len(np.unique(usual * num_chains // count))
        tuning = tuning._replace(
            metric=fit_metric(whites[usual], gradients[usual], num_params),
            relocations=tuning.relocations + strays,
        )
    chain_ends = np.arange(1, num_chains + 1) * count // num_chains
    latest = usual[(np.searchsorted(usual, chain_ends) - 1).clip(min=0)]
    return tuning, tuning.metric.whiten(whites[latest])


def _without_lost_chains(draws: Draw, log_densities: np.ndarray, size: int) -> Draw:
    """Put the best chain in the place of any that is hopelessly lower, and would spoil a refit."""
    lost = log_densities < log_densities.max() - _LOST * size
    return pick(draws, np.where(lost, log_densities.argmax(), np.arange(len(lost))))


def _pooled_step_size(sampler: Sampler) -> float:
    """Take the median, so that a chain that spent the stage in a tight corner does not crawl."""
    return float(np.exp(np.median([tuner.log_step_size_avg for _, tuner in sampler.chains])))


def warm_up(
    key: Array,
    posterior: Posterior,
    guess: Draw,
    num_chains: int = 4,
    num_steps: int = 800,
    target_acceptance: float = 0.9,
    progress: Progress = silent,
    journal: Journal = unrecorded,
) -> tuple[Sampler, np.ndarray]:
    """Move chains from around `guess` to the posterior, learning its geometry on the way.

    `guess` need not obey the model's equations. No mode is sought, because the joint mode of a
    long path can lie where there is almost no mass.

    Returns:
        The tuned sampler, and the positions of the last two stages with axes (chain, draw, param).
    """
    start_key, *stage_keys = jax.random.split(key, len(_STAGES) + 1)
    transport = linearise(posterior, pool(pick(guess, np.s_[None, None]), _LINEARISE_AT))
    metric = identity_metric(transport.size, guess.position.size)
    tuning = Tuning(transport, metric, target_acceptance, adapting=True)
    whites: Array = 0.3 * jax.random.normal(start_key, (num_chains, transport.size))

    def run_stage(stage: int, state: tuple) -> tuple[tuple, Records]:
        tuning, sampler = state[0], _restart(posterior, *state)
        label, steps = f"Warm-up {stage}/{len(_STAGES)}", round(_STAGES[stage - 1] * num_steps)
        sampler, draws, stats = sample(
            stage_keys[stage - 1], posterior, sampler, steps, progress, label
        )
        whites: Array = np.stack([chain.position for chain, _ in sampler.chains])
        if stage <= _ROUGH_STAGES:
            draws = _without_lost_chains(draws, stats["lp"][:, -1], transport.size)
        if stage < len(_STAGES):
            tuning, whites = _refit(posterior, tuning, draws, in_full=stage >= _ROUGH_STAGES)
        return (tuning, whites, _pooled_step_size(sampler)), {"position": draws.position}

    state, history = (tuning, whites, 0.02), []
    for stage in range(1, len(_STAGES) + 1):
        state, records = journal(f"warm-up-{stage}", partial(run_stage, stage), state)
        history.append(records["position"])

    tuning, whites, step_size = state
    tuned = _restart(posterior, tuning._replace(adapting=False), whites, step_size)
    return tuned, np.concatenate(history[-2:], axis=1)


def sample(
    key: Array,
    posterior: Posterior,
    sampler: Sampler,
    num_steps: int,
    progress: Progress = silent,
    label: str = "Sampling",
) -> tuple[Sampler, Draw, dict[str, np.ndarray]]:
    """Return the advanced sampler, then draws and statistics with axes (chain, draw, ...)."""
    chains, (draws, stats) = run_chains(
        key,
        _advance,
        sampler.chains,
        (posterior, sampler.tuning),
        num_steps,
        partial(progress, label),
    )
    return sampler._replace(chains=chains), draws, stats
