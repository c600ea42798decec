"""The mode of the parameters with the path integrated out, by Fisher's identity.

The gradient of that log density is the joint one's mean over paths, given the parameters. In the
transport's coordinates it varies little from path to path, so a few draws give a Newton step.
"""

from collections.abc import Callable

import jax
import numpy as np

from inference.mcmc import nuts
from inference.mcmc.chains import BLOCK
from inference.mcmc.metric import identity_metric
from inference.numerics.arrays import Array
from inference.numerics.devices import placed
from inference.statespace.transport import Draw, Posterior

_CHAINS, _WARMUP, _ACCEPTANCE = 4, 500, 0.85
_ROUNDS, _AVERAGED = 36, 24
_RATE = 0.5
_LONGEST = 1.0  # step, in posterior SDs
_HELD = 1e-9  # the parameters' scale while paths are drawn: they stay put, but have a gradient


@placed("sequential")
def marginal_mode(
    key: Array, posterior: Posterior, guess: Draw, extra_slope: Callable[[Array], Array]
) -> tuple[np.ndarray, float]:
    """Climb from the posterior mean. `extra_slope` is the gradient of a term to add to the density.

    Returns:
        The position, and the longest move that its gradient still asks for, in posterior SDs.
    """
    warm_key, climb_key = jax.random.split(key)
    sampler, pilot = nuts.warm_up(warm_key, posterior, guess, _CHAINS, _WARMUP, _ACCEPTANCE)
    tuning, cloud = jax.device_get(sampler.tuning), pilot.reshape(-1, pilot.shape[-1])
    transport, position, size = tuning.transport, cloud.mean(0), cloud.shape[1]
    root = np.linalg.cholesky(np.cov(cloud, rowvar=False) + 1e-12 * np.eye(size))
    whites = tuning.metric.colour(np.stack([chain.position for chain, _ in sampler.chains]))
    step_size = float(np.exp(sampler.chains[0][1].log_step_size))

    visited, slopes = [], []
    for round_key in jax.random.split(climb_key, _ROUNDS):
        held = tuning._replace(
            transport=transport.centred_at(position)._replace(position_scale=_HELD * root),
            metric=identity_metric(transport.size, size),
        )
        states, accepted = nuts.leap(round_key, posterior, held, whites, step_size)
        whites, step_size = states.position[:, -1], step_size * np.exp(accepted - _ACCEPTANCE)
        slope = states.logdensity_grad[:, BLOCK // 5 :, :size].mean((0, 1)) / _HELD
        slopes.append(slope := slope + root.T @ np.asarray(extra_slope(position)))
        position = position + root @ slope * min(_RATE, _LONGEST / np.linalg.norm(slope))
        visited.append(position)
    return np.mean(visited[-_AVERAGED:], axis=0), np.abs(np.mean(slopes[-_AVERAGED:], 0)).max()
