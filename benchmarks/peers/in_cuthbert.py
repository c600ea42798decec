"""The bootstrap filter in cuthbert, compiled whole, with adaptive systematic resampling."""

from collections.abc import Callable

import cuthbert
import jax
import numpy as np
from cuthbert.smc import particle_filter
from cuthbertlib.resampling import adaptive, systematic
from equations import SERIES
from jax_equations import SIRD, log_density, transition


def build(observed: np.ndarray, log_floor: np.ndarray, num_particles: int) -> Callable:
    days = (dict(zip(SERIES, observed.T, strict=True)), log_floor)

    @jax.jit
    def estimate(p: dict, seed: int) -> jax.Array:
        bootstrap = particle_filter.build_filter(
            lambda key: SIRD.initial(p),
            lambda key, x, day: transition(key, p, x, day[1]),
            lambda previous, x, day: log_density(p, x, day[0]),
            num_particles,
            adaptive.ess_decorator(systematic.resampling, 0.5),
        )
        first_key, key = jax.random.split(jax.random.key(seed))
        states = cuthbert.filter(bootstrap, days, bootstrap.init_prepare(key=first_key), key=key)
        return states.log_normalizing_constant[-1]

    return estimate
