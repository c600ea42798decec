"""The driver's kernel for a smooth latent path: NUTS, in the frame of Laplace's approximation."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from inference.errors import NumericalError
from inference.mcmc.chains import BLOCK, run_chains
from inference.mcmc.driver import Chains, Draws, Kernel, Plan
from inference.mcmc.journal import Journal, Progress, Records
from inference.numerics.arrays import Array, PyTree
from inference.numerics.backend import blackjax
from inference.numerics.trees import pick, pool
from inference.solvers.laplace import Frame, Model, Point, find_mode, frame_at, white_density

_PIECE = 250
_MAX_DEPTH = 7
_STAGES = (0.25, 0.5, 0.25)  # shares of the warm-up
_CURVATURE_AT = 8  # draws
_STATS = ("lp", "energy", "diverging", "acceptance_rate", "step_size", "n_steps")


def _adaptation(target_accept: float) -> tuple:
    return blackjax().adaptation.step_size.dual_averaging_adaptation(target_accept)


@partial(jax.jit, static_argnames="model")
def _advance(model: Model, key: Array, chain: tuple, shared: tuple) -> tuple[tuple, tuple]:
    data, frame, variances, target_accept, adapting = shared
    kernel, adapt = blackjax().nuts.build_kernel(), _adaptation(target_accept)[1]

    # With its gradient as a rule, the density is traced once for this program and all others.
    @jax.custom_vjp
    def log_density(white: Array) -> Array:
        return white_density(model, data, frame, white)[0]

    log_density.defvjp(partial(white_density, model, data, frame), lambda slope, by: (by * slope,))

    def step(chain: tuple, key: Array) -> tuple[tuple, tuple]:
        state, tuner = chain
        step_size = jnp.exp(tuner.log_step_size)
        state, info = kernel(key, state, log_density, step_size, variances, _MAX_DEPTH)
        tuner = jax.tree.map(
            partial(jnp.where, adapting), adapt(tuner, info.acceptance_rate), tuner
        )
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


def _chains_at(model: Model, data: PyTree, frame: Frame, whites: Array, step_size: float) -> list:
    tuner = jax.tree.map(np.asarray, _adaptation(0.9)[0](step_size))
    chains = []
    for white in whites:
        for share in (1, 0.5, 0.1, 0):
            value, slope = jax.device_get(white_density(model, data, frame, share * white))
            if np.isfinite(value) and slope @ slope < 100 * len(slope):
                break
        if not np.isfinite(value + slope.sum()):
            raise NumericalError("NUTS has no starting point with a finite density and gradient.")
        chains.append((blackjax().mcmc.hmc.HMCState(share * white, value, slope), tuner))
    return chains


def smooth_path_nuts(model: Model, data: PyTree, start: Point) -> Kernel:
    """Return the kernel whose draws are `latent` and `scales`."""
    size, scales = len(start.latent), len(start.scales)
    advance_block = partial(_advance, model)

    def begin(key: Array, plan: Plan, journal: Journal, progress: Progress) -> Chains:
        start_key, sample_key, *stage_keys = jax.random.split(key, len(_STAGES) + 2)

        def warm_up(_: tuple) -> tuple[tuple, Records]:
            progress("Finding the mode", 0, 1)
            mode = find_mode(model, data, start)
            frame = frame_at(model, data, mode.point, mode.scale_sds)
            rng = np.random.default_rng(np.asarray(jax.random.key_data(start_key)))
            whites = rng.normal(size=(plan.chains, frame.size))
            variances, step_size = np.ones(frame.size), 0.05
            for stage, (share, stage_key) in enumerate(zip(_STAGES, stage_keys, strict=True)):
                chains, (states, _) = run_chains(
                    stage_key,
                    advance_block,
                    _chains_at(model, data, frame, whites, step_size),
                    (data, frame, variances, plan.target_accept, True),
                    round(share * plan.warmup),
                    partial(progress, f"Warm-up {stage + 1}/{len(_STAGES)}"),
                )
                step_size = np.exp(np.median([tuner.log_step_size_avg for _, tuner in chains]))
                whites = states.position[:, -1]
                states = pick(states, np.s_[:, states.position.shape[1] // 4 :])
                if stage == 0:
                    # The mode of a skewed posterior is not where its mass is.
                    points = frame.points(states.position)
                    centre = Point(*(draws.mean((0, 1)) for draws in points))
                    around = pool(points.latent, _CURVATURE_AT)
                    frame = frame_at(model, data, centre, mode.scale_sds, around)
                    whites = frame.whiten(pick(points, np.s_[:, -1]))
                elif stage == 1:
                    spreads = states.position.var((0, 1)), states.logdensity_grad.var((0, 1))
                    variances = np.sqrt((spreads[0] + 1e-3) / (spreads[1] + 1e-3))
            return (frame, variances, whites, float(step_size)), {}

        blank = Frame(start, np.zeros((size, size)), np.zeros(size), np.zeros(size), start.scales)
        like = blank, np.ones(size + scales), np.zeros((plan.chains, size + scales)), 0.0
        (frame, variances, whites, step_size), _ = journal("warm-up", warm_up, like)
        shared = data, frame, variances, plan.target_accept, False

        def advance(done: int, chains: list) -> tuple[list, Records]:
            key = jax.random.fold_in(sample_key, done)
            chains, (states, stats) = run_chains(
                key, advance_block, chains, shared, _PIECE, lambda *_: None
            )
            latent, scales = frame.points(states.position)
            return chains, stats | {"latent": np.float32(latent), "scales": scales}

        def finish(draws: Draws) -> Draws:
            return draws._replace(tuning={"step_size": step_size})

        chains = _chains_at(model, data, frame, whites, step_size)
        return Chains(chains, advance, _PIECE, _STATS, finish=finish)

    return begin
