"""The bootstrap filter in particles, as a Feynman-Kac model with its default resampling."""

from collections.abc import Callable

import numpy as np
import particles
import scipy.special
from equations import SERIES, STATES, Equations

SIRD = Equations(np, scipy.special)


def _named(x: np.ndarray) -> dict:
    return dict(zip(STATES, x.T, strict=True))


class Bootstrap(particles.FeynmanKac):
    def __init__(self, p: dict, observed: np.ndarray, log_floor: np.ndarray, seed: int) -> None:
        super().__init__(len(observed))
        self.p, self.observed, self.log_floor = p, observed, log_floor
        self.rng = np.random.default_rng(seed)

    def M0(self, N: int) -> np.ndarray:
        return self.M(0, np.tile(list(SIRD.initial(self.p).values()), (N, 1)))

    def M(self, t: int, xp: np.ndarray) -> np.ndarray:
        x, shocks = _named(np.asfortranarray(xp)), list(self.rng.standard_normal((5, len(xp))))
        if np.isfinite(self.log_floor[t]):
            shocks[0] = SIRD.truncate(self.p, x, shocks[0], self.log_floor[t])
        moved = SIRD.advance(self.p, x, shocks)
        return np.stack([moved[name] for name in STATES]).T

    def logG(self, t: int, xp: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.zeros(len(x)) + sum(
            SIRD.log_density(self.p, _named(x), name, value)
            for name, value in zip(SERIES, self.observed[t], strict=True)
            if not np.isnan(value)
        )


def build(observed: np.ndarray, log_floor: np.ndarray, num_particles: int) -> Callable:
    def estimate(p: dict, seed: int) -> float:
        np.random.seed(seed)  # its resampling draws from NumPy's global generator
        smc = particles.SMC(Bootstrap(p, observed, log_floor, seed), num_particles, collect="off")
        smc.run()
        return smc.logLt

    return estimate
