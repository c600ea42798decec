"""Find where a noisy log density has its mass, from its values alone.

Each round draws points from a normal law, weights them by a power of the density over that law, and
moves the law to them. The power is the highest that leaves a third of the points effective.
"""

from collections.abc import Callable

import jax
import numpy as np
from scipy.special import softmax

from inference.mcmc.chains import map_chains
from inference.mcmc.proposal import Student
from inference.numerics.arrays import Array

_ROUNDS, _PATIENCE = 60, 3
_KEPT = 0.3  # of the last round's covariance


def _weights(gains: np.ndarray) -> np.ndarray:
    finite = np.isfinite(gains)
    for power in np.geomspace(1, 1e-15, 200):
        weights = softmax(power * gains)
        if 3 / (weights @ weights) >= finite.sum():
            break
    return weights


def locate(key: Array, log_density: Callable, law: Student) -> Student:
    """Return a rough centre and scale of the density `(key, position) -> log value`, from `law`."""
    size, best, idle = len(law.centre), -np.inf, 0
    count = max(48, 12 * size)
    for round_key in jax.random.split(key, _ROUNDS):
        white = np.random.default_rng(np.asarray(jax.random.key_data(round_key))).normal(
            size=(count, size)
        )
        steps = white @ law.root.T
        keys = list(jax.random.split(round_key, count))
        values = np.array(map_chains(lambda *at: float(log_density(*at)), keys, law.centre + steps))
        if np.isfinite(values).any():
            weights = _weights(values + (white**2).sum(1) / 2)
            # The spread about the old centre stays wide along the way that the law is moving.
            scale = _KEPT * law.root @ law.root.T + (1 - _KEPT) * (weights * steps.T) @ steps
            law = Student(law.centre + weights @ steps, np.linalg.cholesky(scale))
        height = np.sort(values)[count // 2]
        best, idle = (height, 0) if height > best + 0.5 else (best, idle + 1)
        if idle >= _PATIENCE * (1 if np.isfinite(best) else 4):
            break
    return law
