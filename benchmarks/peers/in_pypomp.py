"""The bootstrap filter in pypomp, with the vectorised transition that it recommends for CPUs."""

from collections.abc import Callable
from functools import cache

import jax
import numpy as np
import pandas as pd
import pypomp
from equations import SERIES, STATES
from jax_equations import SIRD, log_density, transition


def rinit(theta_: dict, key: jax.Array, covars: dict, t0: float) -> dict:
    return SIRD.initial(theta_)


@pypomp.vectorized
def rproc(X_: dict, theta_: dict, key: jax.Array, covars: dict, t: float, dt: float) -> dict:
    return transition(key, theta_, X_, covars["log_floor"])


def dmeas(Y_: dict, X_: dict, theta_: dict, covars: dict, t: float) -> jax.Array:
    return log_density(theta_, X_, Y_)


def build(observed: np.ndarray, log_floor: np.ndarray, num_particles: int) -> Callable:
    times = np.arange(len(observed) + 1.0)
    # A step reads the covariate at its start, and interpolation needs finite values.
    covars = pd.DataFrame({"log_floor": np.append(log_floor, -np.inf).clip(min=-999)}, times)

    @cache
    def model(*names: str) -> pypomp.Pomp:
        return pypomp.Pomp(
            pd.DataFrame(observed, times[1:], SERIES),
            pypomp.PompParameters(dict.fromkeys(names, 0.1)),
            STATES,
            0.0,
            rinit,
            rproc,
            dmeas=dmeas,
            covars=covars,
            nstep=1,
        )

    def estimate(p: dict, seed: int) -> float:
        pomp = model(*p)
        pomp.pfilter(num_particles, key=jax.random.key(seed), theta=pypomp.PompParameters(p))
        return pomp.results()["logLik"].iloc[0]

    return estimate
