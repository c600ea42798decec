"""NUTS on a NumPyro model, compiled once for all chains and for any data of the same shape."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro.infer import NUTS
from numpyro.infer.util import constrain_fn, potential_energy

from inference.arrays import Array
from inference.mcmc.chains import map_chains, pick, stack


class Job(NamedTuple):
    """What a compilation depends on. The model is called with its data, then its `options`."""

    model: Callable
    options: tuple
    kept: tuple[str, ...]  # the sites to return, where the model has them
    chains: int = 4
    warmup: int = 500
    draws: int = 1000
    target_accept: float = 0.9


@partial(jax.jit, static_argnames="job")
def _run_chain(key: Array, start: dict[str, Array], data: tuple, job: Job) -> tuple[dict, dict]:
    problem: tuple = (job.model, (*data, *job.options), {})
    kernel = NUTS(
        potential_fn=partial(potential_energy, *problem), target_accept_prob=job.target_accept
    )

    def step(state: Any, _: None) -> tuple[Any, tuple]:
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
        return state, ({name: sites[name] for name in job.kept if name in sites}, stats)

    state = kernel.init(key, job.warmup, start)
    records = jax.lax.scan(step, state, length=job.warmup + job.draws)[1]
    return pick(records, np.s_[job.warmup :])


def run_nuts(
    key: Array, job: Job, data: tuple, centre: Mapping[str, Array], spread: float = 1
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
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
    # NumPyro cannot trace in several threads at once, so compile first.
    run = _run_chain.lower(key, starts[0], data, job).compile()
    return stack(map_chains(lambda *own: jax.device_get(run(*own, data)), keys, starts))
