"""What ten times the days, particles or draws cost."""

import time
from collections.abc import Callable
from functools import partial

import jax
import numpy as np
import pandas as pd

from epimodels.sird.likelihood import pilot_guide
from epimodels.sird.model import MODEL, Parameters
from epimodels.sird.observations import Observations
from epimodels.sird.priors import default_priors, sample_prior
from epimodels.sird.sampling import posterior_of, starting_point
from inference.mcmc import nuts
from inference.numerics.trees import pick
from inference.particle import particle_filter


def _seconds(function: Callable, repeats: int) -> float:
    def once() -> float:
        started = time.perf_counter()
        jax.block_until_ready(function())
        return time.perf_counter() - started

    return float(np.median([once() for _ in range(repeats)]))


def tenfold(observations: Observations, parameters: Parameters) -> pd.DataFrame:
    key, constants, priors = jax.random.key(0), observations.constants, default_priors()
    guides = {"bootstrap": None, "guided": pilot_guide(key, observations, parameters)}
    short = len(observations.counts) // 10

    def filter_cost(kind: str, days: int, particles: int) -> np.ndarray:
        data, guide = pick((observations.data, guides[kind]), np.s_[:days])
        params = (parameters, constants)
        compiled = particle_filter.lower(key, MODEL, params, data, particles, guide).compile()
        seconds = _seconds(partial(compiled, key, params, data, guide), 7)
        return np.array([seconds, compiled.memory_analysis().temp_size_in_bytes])

    rows = {}
    for kind, particles in (("bootstrap", 50_000), ("guided", 10_000)):
        whole = filter_cost(kind, 10 * short, particles)
        rows[f"{kind}: days"] = whole / filter_cost(kind, short, particles)
        rows[f"{kind}: particles"] = whole / filter_cost(kind, 10 * short, particles // 10)

    def sampler_for(days: int) -> Callable:
        data = pick(observations.data, np.s_[:days])
        posterior = posterior_of(constants, data, priors)
        guess = starting_point(constants, data, priors, sample_prior(key, priors, 4000))
        return partial(nuts.sample, key, posterior, nuts.warm_up(key, posterior, guess, 2, 400)[0])

    few_days, all_days = sampler_for(short), sampler_for(10 * short)
    base = _seconds(partial(all_days, 100), 3)
    rows["NUTS: days"] = [base / _seconds(partial(few_days, 100), 3), np.nan]
    rows["NUTS: draws"] = [_seconds(partial(all_days, 1000), 1) / base, np.nan]
    return pd.DataFrame(rows, ["time", "working memory"]).T
