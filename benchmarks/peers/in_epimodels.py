"""Our filters. A guided evaluation builds its guide anew, as each step of PMMH does."""

from collections.abc import Callable
from functools import cache

import jax
import numpy as np

from epimodels.sird.guess import guess_path
from epimodels.sird.model import GUIDE_TRUST, MODEL, Constants, Parameters, Params
from epimodels.sird.parameters import DEFAULT_NOISE
from inference.particle import build_guide, particle_filter, refine_reference
from inference.statespace import Data, Path


def params_of(p: dict) -> Params:
    noise = np.array([p[name] for name in DEFAULT_NOISE])
    constants = Constants(p["population"], noise, p["initial_hospitalized"], 0.0)
    return Parameters(*(p[name] for name in Parameters._fields)), constants


def build(
    observed: np.ndarray,
    log_floor: np.ndarray,
    num_particles: int,
    guided: bool = False,
    dtype: str = "float64",
) -> Callable:
    data = Data(observed, log_floor)

    @cache
    def pilot(*p: tuple[str, float]) -> Path:
        params = params_of(dict(p))
        rough, _ = guess_path(*params, data)
        return refine_reference(jax.random.key(2**31), MODEL, params, data, rough, GUIDE_TRUST)

    @jax.jit
    def run(seed: int, params: Params, data: Data, reference: Path | None) -> jax.Array:
        guide = build_guide(MODEL, params, data, reference, GUIDE_TRUST) if guided else None
        key = jax.random.key(seed)
        result = particle_filter(key, MODEL, params, data, num_particles, guide, dtype=dtype)
        return result.log_likelihood

    return lambda p, seed: run(seed, params_of(p), data, pilot(*p.items()) if guided else None)
