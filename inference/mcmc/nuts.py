"""NUTS on the parameters and the whole latent path of a `GaussianModel`.

Once the geometry is known, most moves are leaps of a random length, which go further than NUTS for
the same work. `trajectories` has both.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from inference.errors import NumericalError
from inference.mcmc import trajectories
from inference.mcmc.chains import BLOCK, map_chains, run_chains
from inference.mcmc.journal import Journal, Progress, Records, silent, unrecorded
from inference.mcmc.metric import Metric, fit_metric, identity_metric
from inference.numerics.arrays import Array, PyTree
from inference.numerics.backend import blackjax, jit_of_small_kernels
from inference.numerics.devices import Threads, current_devices
from inference.numerics.trees import concatenate, either, pick, pool
from inference.statespace.linearise import add_stretch, linearise
from inference.statespace.transport import (
    Draw,
    Posterior,
    Transport,
    pull_back,
    push_forward,
)

# Now and then NUTS takes much shorter steps, so that a chain cannot stick in a tight corner.
_CAUTIOUS_SHARE, _CAUTIOUS_FACTOR = 0.1, 0.4
_LEAP_SHARE = 0.9  # of the trajectories, which propose their end
_LEAP_TIMES = (2.0, 5.5)  # their range of lengths, where a normal target's period is 2 pi
_FIRST_STEP = 0.06
_LONGEST_STEP = 0.7  # a normal target would accept any, even one that ends where it began
_DAMPING = 0.2  # of the step size's adaptation; at BlackJAX's 0.05 it swings, and ends too short
_LINEARISE_AT = 64  # draws over which the transport's derivatives are averaged
_APPROACHES = 30
_METRIC_FROM = 800
# Shares of the warm-up. The geometry is refitted between stages, in full after the fourth.
_STAGES = (0.03, 0.03, 0.06, 0.12, 0.24, 0.38, 0.14)
_ROUGH_STAGES = 4
_UNEVALUATED = -1e300  # a log density from which any finite one is accepted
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


class _Shared(NamedTuple):
    posterior: Posterior
    tuning: Tuning
    leap_share: float
    probes: Array  # a point for each step of a block
    probing: bool  # whether the steps only evaluate those points


def _shared(posterior: Posterior, tuning: Tuning, leap_share: float = 0.0) -> _Shared:
    return _Shared(posterior, tuning, leap_share, np.zeros((BLOCK, tuning.transport.size)), False)


def _unevaluated(white: Array) -> PyTree:
    return blackjax().mcmc.hmc.HMCState(white, np.float64(_UNEVALUATED), 0 * white)


def _dual_averaging(tuning: Tuning) -> tuple:
    adaptation = blackjax().adaptation.step_size.dual_averaging_adaptation
    return adaptation(tuning.target_acceptance, gamma=_DAMPING)


def _evaluate(posterior: Posterior, tuning: Tuning, white: Array) -> tuple[Array, Draw]:
    draw, log_density = push_forward(posterior, tuning.transport, tuning.metric.colour(white))
    return log_density, draw


@jit_of_small_kernels
def _advance(key: Array, state: tuple, shared: _Shared) -> tuple[tuple, tuple]:
    posterior, tuning, leap_share, probes, probing = shared
    _, adapt, _ = _dual_averaging(tuning)

    # Jitted, so that both moves share one trace.
    value_and_gradient = jax.jit(jax.value_and_grad(lambda x: _evaluate(posterior, tuning, x)[0]))

    def step(carry: tuple, drawn: tuple) -> tuple[tuple, tuple]:
        (state, adaptation), (key, (kind, length), probe) = carry, drawn
        cautious = kind > 1 - _CAUTIOUS_SHARE
        usual = jnp.minimum(jnp.exp(adaptation.log_step_size), _LONGEST_STEP)
        step_size = usual * jnp.where(cautious, _CAUTIOUS_FACTOR, 1)
        time = _LEAP_TIMES[0] + length * (_LEAP_TIMES[1] - _LEAP_TIMES[0])
        num_steps = jnp.ceil(jnp.minimum(time / step_size, 2**trajectories.MAX_DEPTH - 1))
        state, step_size, num_steps = either(
            probing,
            (_unevaluated(probe), 0.0, 1),
            (state, step_size, num_steps.astype(int)),
        )
        state, move = jax.lax.cond(
            (kind < leap_share) | probing,
            lambda: trajectories.leap(key, state, value_and_gradient, step_size, num_steps),
            lambda: trajectories.no_u_turn(key, state, value_and_gradient, step_size),
        )
        adapted = adapt(adaptation, move.acceptance_rate)
        adaptation = either(tuning.adapting & ~cautious, adapted, adaptation)
        stats = move._asdict() | {"lp": state.logdensity, "step_size": step_size}
        return (state, adaptation), (_evaluate(posterior, tuning, state.position)[1], stats, state)

    keys = jax.random.split(key, BLOCK + 1)
    return jax.lax.scan(step, state, (keys[1:], jax.random.uniform(keys[0], (BLOCK, 2)), probes))


def _adaptation(tuning: Tuning, step_size: float) -> PyTree:
    """Aim at `step_size` itself. BlackJAX aims at ten times it, which wastes a short stage."""
    state = _dual_averaging(tuning)[0](step_size)
    return jax.tree.map(np.asarray, state._replace(mu=state.log_step_size))


def _idle(key: Array, shared: _Shared) -> tuple:
    """Return arguments for `_advance`, placed as those of a chain are."""
    chain = _unevaluated(shared.probes[0]), _adaptation(shared.tuning, 1.0)
    return jax.device_put((key, chain, shared), current_devices()[0])


def _evaluated(posterior: Posterior, tuning: Tuning, whites: np.ndarray) -> tuple[PyTree, Draw]:
    """Return BlackJAX's states and the draws at the points. One without density has NaN gradients.

    Steps of length zero find them, since a program for the purpose would take long to compile.
    """
    padded = np.resize(whites, (math.ceil(len(whites) / BLOCK), BLOCK, whites.shape[1]))

    key, chain, shared = _idle(jax.random.key(0), _shared(posterior, tuning)._replace(probing=True))

    def block(probes: np.ndarray) -> PyTree:
        placed = shared._replace(probes=jax.device_put(probes, key.sharding))
        draws, _, states = _advance(key, chain, placed)[1]
        return jax.device_get((states, draws))

    states, draws = pick(concatenate(map_chains(block, padded), 0), np.s_[: len(whites)])
    states.logdensity_grad[states.logdensity <= _UNEVALUATED] = np.nan
    return states, draws


def _restart(posterior: Posterior, tuning: Tuning, whites: Array, step_size: float) -> Sampler:
    states, _ = _evaluated(posterior, tuning, np.asarray(whites))
    if not all(np.isfinite(leaf).all() for leaf in states):
        raise NumericalError("NUTS has no starting point with a finite density and gradient.")
    adaptation = _adaptation(tuning, step_size)
    return Sampler([(pick(states, chain), adaptation) for chain in range(len(whites))], tuning)


def _around(draw: Draw) -> Draw:
    return pool(pick(draw, np.s_[None, None]), _LINEARISE_AT)


def _approach(posterior: Posterior, tuning: Tuning) -> Tuning:
    """Centre the map where it fits the data, by Gauss-Newton steps. From afar, chains crawl.

    It stops once the gradient is like a draw's, because the joint mode of a long path can lie where
    there is almost no mass.
    """
    size = tuning.transport.size
    for _ in range(_APPROACHES):
        centre, _ = pick(_evaluated(posterior, tuning, np.zeros((1, size))), 0)
        slope = centre.logdensity_grad  # in whitened coordinates, also Newton's step
        if not slope @ slope > size:
            break
        trials, draws = _evaluated(posterior, tuning, 0.5 ** np.arange(BLOCK)[:, None] * slope)
        cloud = _around(pick(draws, trials.logdensity.argmax()))
        transport = linearise(posterior, cloud, _LINEARISE_AT)
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(transport)):
            break
        tuning = tuning._replace(transport=transport)
    return tuning


def _scattered(key: Array, posterior: Posterior, tuning: Tuning, num_chains: int) -> np.ndarray:
    """Spread the chains around the centre, but less where a path would run away."""
    rng, size = np.random.default_rng(np.asarray(jax.random.key_data(key))), tuning.transport.size
    starts = []
    for direction in rng.normal(size=(num_chains, size)):
        whites = np.outer([0.5, 0.2, 0.05, 0], direction)
        heights = _evaluated(posterior, tuning, whites)[0].logdensity
        starts.append(whites[np.argmax(heights >= heights[-1] - size)])
    return np.stack(starts)


def _refit(
    posterior: Posterior, tuning: Tuning, draws: Draw, in_full: bool
) -> tuple[Tuning, Array]:
    """Fit the geometry to a stage's later draws; also return where each chain goes on from."""
    num_chains, length, num_params = draws.position.shape
    settled = pick(draws, np.s_[:, length // 4 :])
    cloud = pool(settled, _LINEARISE_AT)
    transport = linearise(posterior, cloud, 1 if in_full else 4)
    if in_full:
        transport = add_stretch(posterior, cloud, transport)
    tuning = tuning._replace(
        transport=transport, metric=identity_metric(transport.size, num_params)
    )

    each = min(_METRIC_FROM // num_chains if in_full else 10, settled.position.shape[1])
    count = num_chains * max(1, each)
    chosen = pool(settled, count)
    whites = pull_back(posterior, transport, chosen)
    gradients = _evaluated(posterior, tuning, whites)[0].logdensity_grad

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
    median = np.median([tuner.log_step_size_avg for _, tuner in sampler.chains])
    return min(float(np.exp(median)), _LONGEST_STEP)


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

    `guess` need not obey the model's equations.

    Returns:
        The tuned sampler, and the positions of the last two stages with axes (chain, draw, param).
    """
    start_key, *stage_keys = jax.random.split(key, len(_STAGES) + 1)
    cloud = _around(guess)
    shapes = linearise.eval_shape(posterior, cloud, 1)
    blank = jax.tree.map(lambda shape: np.zeros(shape.shape), shapes)
    metric = identity_metric(blank.size, guess.position.size)
    tuning = Tuning(blank, metric, target_acceptance, adapting=True)
    with Threads(1) as aside:  # NUTS takes as long to compile as all the rest
        compiling = aside.submit(_advance.lower(*_idle(key, _shared(posterior, tuning))).compile)
        tuning = tuning._replace(transport=linearise(posterior, cloud, _LINEARISE_AT))
        compiling.result()
    tuning = _approach(posterior, tuning)
    whites = _scattered(start_key, posterior, tuning, num_chains)
    lengths = [BLOCK * max(1, math.ceil(round(share * num_steps) / BLOCK)) for share in _STAGES]

    def run_stage(stage: int, state: tuple) -> tuple[tuple, Records]:
        def show(_: str, done: int, __: int) -> None:
            if done or stage == 1:
                progress("Warm-up", sum(lengths[: stage - 1]) + done, sum(lengths))

        tuning, sampler = state[0], _restart(posterior, *state)
        leap_share = _LEAP_SHARE * (stage > _ROUGH_STAGES)
        sampler, draws, stats = sample(
            stage_keys[stage - 1], posterior, sampler, lengths[stage - 1], show, leap_share
        )
        whites: Array = np.stack([chain.position for chain, _ in sampler.chains])
        if stage <= _ROUGH_STAGES:
            draws = _without_lost_chains(draws, stats["lp"][:, -1], blank.size)
        if stage < len(_STAGES):
            tuning, whites = _refit(posterior, tuning, draws, in_full=stage >= _ROUGH_STAGES)
        return (tuning, whites, _pooled_step_size(sampler)), {"position": draws.position}

    state, history = (tuning, whites, _FIRST_STEP), []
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
    leap_share: float = _LEAP_SHARE,
) -> tuple[Sampler, Draw, dict[str, np.ndarray]]:
    """Return the advanced sampler, then draws and statistics with axes (chain, draw, ...)."""
    chains, (draws, stats, _) = run_chains(
        key,
        _advance,
        sampler.chains,
        _shared(posterior, sampler.tuning, leap_share),
        num_steps,
        partial(progress, "Sampling"),
    )
    return sampler._replace(chains=chains), draws, stats


def leap(
    key: Array, posterior: Posterior, tuning: Tuning, whites: Array, step_size: float
) -> tuple[PyTree, float]:
    """Take a block of leaps from each point. Return BlackJAX's states, and the acceptance rate."""
    chains = _restart(posterior, tuning, whites, step_size).chains
    shared = _shared(posterior, tuning, leap_share=1.0)
    _, (_, stats, states) = run_chains(key, _advance, chains, shared, BLOCK, partial(silent, ""))
    return states, float(stats["acceptance_rate"].mean())
