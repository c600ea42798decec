"""NUTS on a NumPyro model, compiled once for all chains and for any data of the same shape."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro.infer import NUTS
from numpyro.infer.util import constrain_fn, potential_energy

from inference.arrays import Array
from inference.mcmc.chains import (
    Journal,
    Records,
    concatenate,
    in_rounds,
    map_chains,
    pick,
    stack,
    unrecorded,
)

_PIECE = 100  # steps per compiled call


class Job(NamedTuple):
    """What to sample, and for how long. The model is called with its data, then its `options`."""

    model: Callable
    options: tuple
    kept: tuple[str, ...]  # the sites to return, where the model has them
    chains: int = 4
    warmup: int = 500
    draws: int = 1000
    target_accept: float = 0.9
    max_draws: int = 0  # if above `draws`, sampling goes on until the draws are `enough`


def _kernel(job: Job, data: tuple) -> tuple[NUTS, tuple]:
    problem: tuple = (job.model, (*data, *job.options), {})
    potential = partial(potential_energy, *problem)
    return NUTS(potential_fn=potential, target_accept_prob=job.target_accept), problem


@partial(jax.jit, static_argnames="job")
def _begin(key: Array, start: dict[str, Array], data: tuple, job: Job) -> Any:
    return _kernel(job, data)[0].init(key, job.warmup, start)


@partial(jax.jit, static_argnames="job")
def _advance(state: Any, data: tuple, job: Job) -> tuple[Any, Records]:
    kernel, problem = _kernel(job, data)
    kernel.init(state.rng_key, job.warmup, state.z)  # only to set the kernel's adaptation schedule

    def step(state: Any, _: None) -> tuple[Any, Records]:
        state = kernel.sample(state, (), {})
        sites = constrain_fn(*problem, state.z, return_deterministic=True)
        stats = {
            "diverging": state.diverging,
            "energy": state.energy,
            "lp": -state.potential_energy,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "step_size": state.adapt_state.step_size,
        }
        return state, {name: sites[name] for name in job.kept if name in sites} | stats

    return jax.lax.scan(step, state, length=_PIECE)


def run_nuts(
    key: Array,
    job: Job,
    data: tuple,
    centre: Mapping[str, Array],
    spread: float = 1,
    journal: Journal = unrecorded,
    name: str = "nuts",
    enough: Callable[[Records], bool] = lambda _: True,
) -> tuple[Records, Records]:
    """Start within `spread` of the unconstrained point `centre`.

    Returns:
        The kept sites and the sample statistics, with axes (chain, draw, ...).
    """
    start_key, *keys = jax.random.split(key, job.chains + 1)
    jitter = np.random.default_rng(np.asarray(jax.random.key_data(start_key)))
    starts = [
        {name: np.asarray(jitter.uniform(x - spread, x + spread)) for name, x in centre.items()}
        for _ in keys
    ]
    any_length = job._replace(chains=0, draws=0, max_draws=0)
    # Raw key data, so that a state is plain arrays.
    states = jax.device_get(
        [
            _begin(jax.random.key_data(x), y, data, any_length)
            for x, y in zip(keys, starts, strict=True)
        ]
    )
    # NumPyro cannot trace in several threads at once, so compile first.
    advance = _advance.lower(states[0], data, any_length).compile()

    def take_piece(_: int, states: list) -> tuple[list, Records]:
        outcomes = map_chains(lambda state: jax.device_get(advance(state, data)), states)
        return [state for state, _ in outcomes], stack([records for _, records in outcomes])

    least, most = job.warmup + job.draws, job.warmup + job.max_draws
    for total, pieces in in_rounds(take_piece, states, _PIECE, least, most, journal, name):
        stats = pick(concatenate(pieces, axis=1), np.s_[:, job.warmup : total])
        sites = {site: stats.pop(site) for site in job.kept if site in stats}
        if enough(sites):
            break
    return sites, stats
