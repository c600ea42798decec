"""The driver's kernel for a smooth latent path: NUTS, in the frame of Laplace's approximation."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from inference.errors import NumericalError
from inference.mcmc.chains import BLOCK, run_chains
from inference.mcmc.driver import Chains, Kernel, Plan
from inference.mcmc.journal import Journal, Progress, Records, silent
from inference.numerics.arrays import Array, PyTree
from inference.numerics.backend import blackjax
from inference.numerics.devices import Threads, current_devices
from inference.numerics.trees import either, pick, pool
from inference.solvers.laplace import Frame, Model, Point, find_mode, frame_at, white_density

_PIECE = 250
_MAX_DEPTH = 7
_STAGES = (0.25, 0.5, 0.25)  # shares of the warm-up
_CURVATURE_AT = 8  # draws
_DRAGGING = 2.5
_BRIEF_DRAWS = 1250  # chains that need more than these have a slow direction
_STATS = ("lp", "energy", "diverging", "acceptance_rate", "step_size", "n_steps")


def _adaptation(target_accept: float) -> tuple:
    return blackjax().adaptation.step_size.dual_averaging_adaptation(target_accept)


@partial(jax.jit, static_argnames="model")
def _advance(model: Model, key: Array, chain: tuple, shared: tuple) -> tuple[tuple, tuple]:
    data, frame, variances, brief, target_accept, adapting = shared
    kernel, adapt = blackjax().nuts.build_kernel(), _adaptation(target_accept)[1]

    # With its gradient as a rule, the density is traced once for this program and all others.
    @jax.custom_vjp
    def log_density(white: Array) -> Array:
        return white_density(model, data, frame, white)[0]

    log_density.defvjp(partial(white_density, model, data, frame), lambda slope, by: (by * slope,))

    metric = blackjax().mcmc.metrics.default_metric(variances)

    def turned(left: Array, right: Array, *others: Array) -> Array:
        """In a normal target a quarter turn already gives a new draw, at half the cost."""
        return metric.check_turning(left, right, *others) | (
            brief & (left @ (variances * right) < 0)
        )

    def step(chain: tuple, key: Array) -> tuple[tuple, tuple]:
        state, tuner = chain
        step_size = jnp.exp(tuner.log_step_size)
        geometry = metric._replace(check_turning=turned)
        state, info = kernel(key, state, log_density, step_size, geometry, _MAX_DEPTH)
        tuner = either(adapting, adapt(tuner, info.acceptance_rate), tuner)
        stats = {
            "lp": state.logdensity,
            "energy": info.energy,
            "diverging": info.is_divergent,
            "acceptance_rate": info.acceptance_rate,
            "step_size": step_size,
            "n_steps": info.num_integration_steps,
        }
        return (state, tuner), (state, stats)

    return jax.lax.scan(step, chain, jax.random.split(key, BLOCK))


def _chain(white: Array, value: Array, slope: Array, step_size: float) -> tuple:
    tuner = jax.tree.map(np.asarray, _adaptation(0.9)[0](step_size))
    return blackjax().mcmc.hmc.HMCState(white, value, slope), tuner


def _chains_at(model: Model, data: PyTree, frame: Frame, whites: Array, step_size: float) -> list:
    """Start each chain at its point or, if the density is too steep there, nearer the centre."""
    chains = []
    for white in whites:
        for share in (1, 0.5, 0.1, 0):
            value, slope = jax.device_get(white_density(model, data, frame, share * white))
            if np.isfinite(value) and slope @ slope < 100 * len(slope):
                break
        if not np.isfinite(value + slope.sum()):
            raise NumericalError("NUTS has no starting point with a finite density and gradient.")
        chains.append(_chain(share * white, value, slope, step_size))
    return chains


class _Tuning(NamedTuple):
    frame: Frame
    variances: Array  # the inverse of a diagonal mass
    whites: Array  # where each chain stands
    step_size: float
    brief: bool  # whether trajectories end at a quarter turn


def _untuned(start: Point, chains: int) -> _Tuning:
    size, whole = len(start.latent), len(start.latent) + len(start.scales)
    axes = np.zeros((size, size), np.float32)
    frame = Frame(start, axes, np.zeros(size), np.zeros(size), start.scales)
    return _Tuning(frame, np.ones(whole), np.zeros((chains, whole)), 0.05, True)


def _compile(model: Model, key: Array, data: PyTree, like: _Tuning) -> None:
    white, home = like.whites[0], current_devices()[0]
    chain = _chain(white, np.zeros(()), white, like.step_size)
    shared = data, like.frame, like.variances, like.brief, 0.9, True
    _advance.lower(model, *jax.device_put((key, chain, shared), home)).compile()


def _warm_up(
    key: Array, model: Model, data: PyTree, start: Point, plan: Plan, progress: Progress
) -> _Tuning:
    start_key, *stage_keys = jax.random.split(key, len(_STAGES) + 1)
    _, variances, whites, step_size, brief = untuned = _untuned(start, plan.chains)
    with Threads(1) as aside:  # NUTS takes as long to compile as all the rest
        compiling = aside.submit(_compile, model, key, data, untuned)
        mode = find_mode(model, data, start)
        frame = frame_at(model, data, mode.point, mode.scale_sds)
        white_density(model, data, frame, whites[0])
        compiling.result()
    whites = np.random.default_rng(np.asarray(jax.random.key_data(start_key))).normal(whites)
    for stage, (share, stage_key) in enumerate(zip(_STAGES, stage_keys, strict=True), 1):
        chains, (states, _) = run_chains(
            stage_key,
            partial(_advance, model),
            _chains_at(model, data, frame, whites, step_size),
            (data, frame, variances, brief, plan.target_accept, True),
            round(share * plan.warmup),
            partial(progress, f"Warm-up {stage}/{len(_STAGES)}"),
        )
        step_size = float(np.exp(np.median([tuner.log_step_size_avg for _, tuner in chains])))
        states = pick(states, np.s_[:, states.position.shape[1] // 4 :])
        whites = states.position[:, -1]
        if stage == 1:
            # The mode of a skewed posterior is not where its mass is.
            points = frame.points(states.position)
            centre = Point(*(draws.mean((0, 1)) for draws in points))
            frame = frame_at(
                model, data, centre, mode.scale_sds, pool(points.latent, _CURVATURE_AT)
            )
            whites = frame.whiten(pick(points, np.s_[:, -1]))
        elif stage == 2:
            spread, steepness = states.position.var((0, 1)), states.logdensity_grad.var((0, 1))
            variances = np.sqrt((spread + 1e-3) / (steepness + 1e-3))
            # The product is 1 for a scale that moves freely, and more where it drags the path.
            brief = bool((spread * steepness)[: len(start.scales)].max() < _DRAGGING)
    return _Tuning(frame, variances, whites, step_size, brief)


def smooth_path_nuts(model: Model, data: PyTree, start: Point) -> Kernel:
    """Return the kernel whose draws are `latent` and `scales`."""

    def begin(key: Array, plan: Plan, journal: Journal, progress: Progress) -> Chains:
        warm_key, sample_key = jax.random.split(key)

        def warm_up(_: _Tuning) -> tuple[_Tuning, Records]:
            return _warm_up(warm_key, model, data, start, plan, progress), {}

        tuned, _ = journal("warm-up", warm_up, _untuned(start, plan.chains))

        def advance(done: int, chains: list) -> tuple[list, Records]:
            key, block = jax.random.fold_in(sample_key, done), partial(_advance, model)
            brief = tuned.brief and done < _BRIEF_DRAWS
            shared = data, tuned.frame, tuned.variances, brief, plan.target_accept, False
            chains, (states, stats) = run_chains(
                key, block, chains, shared, _PIECE, partial(silent, "")
            )
            latent, scales = tuned.frame.points(states.position)
            return chains, stats | {"latent": np.float32(latent), "scales": scales}

        chains = _chains_at(model, data, tuned.frame, tuned.whites, tuned.step_size)
        return Chains(chains, advance, _PIECE, _STATS)

    return begin
