"""NUTS on a NumPyro model, compiled once for all chains and for any data of the same shape."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro.infer import NUTS
from numpyro.infer.util import constrain_fn, potential_energy

from inference.mcmc.chains import map_chains
from inference.mcmc.driver import Chains, Kernel, Plan
from inference.mcmc.journal import Journal, Progress, Records
from inference.numerics.arrays import Array
from inference.numerics.trees import stack

PIECE = 100  # steps per compiled call
_STATS = ("diverging", "energy", "lp", "n_steps", "acceptance_rate", "step_size")


class _Job(NamedTuple):
    """What a compiled program depends on."""

    model: Callable
    options: tuple
    kept: tuple[str, ...] | None
    warmup: int
    target_accept: float


def _kernel(job: _Job, data: tuple) -> tuple[NUTS, tuple]:
    problem: tuple = (job.model, (*data, *job.options), {})
    potential = partial(potential_energy, *problem)
    return NUTS(potential_fn=potential, target_accept_prob=job.target_accept), problem


@partial(jax.jit, static_argnames="job")
def _begin(key: Array, start: dict[str, Array], data: tuple, job: _Job) -> Any:
    return _kernel(job, data)[0].init(key, job.warmup, start)


@partial(jax.jit, static_argnames="job")
def _advance(state: Any, data: tuple, job: _Job) -> tuple[Any, Records]:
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
        return state, {name: sites[name] for name in job.kept or sites if name in sites} | stats

    return jax.lax.scan(step, state, length=PIECE)


def numpyro_nuts(
    model: Callable,
    data: tuple,
    centre: Mapping[str, Array],
    *,
    spread: float = 1,
    options: tuple = (),
    kept: tuple[str, ...] | None = None,
) -> Kernel:
    """Return the kernel with which `sample` runs NUTS on a NumPyro model.

    Args:
        model: called with `data`, and then with `options`.
        data: arrays or pytrees of them. Other data of the same shape compile nothing.
        centre: an unconstrained value for each sampled site, around which the chains start.
        spread: how far from `centre` they may start.
        options: hashable arguments that change the model's structure.
        kept: the sites to return, where the model has them; by default all.

    Returns:
        The kernel. Its draws are the kept sites, in their own units.
    """

    def start(key: Array, plan: Plan, _journal: Journal, _progress: Progress) -> Chains:
        job = _Job(model, options, kept, plan.warmup, plan.target_accept)
        start_key, *keys = jax.random.split(key, plan.chains + 1)
        jitter = np.random.default_rng(np.asarray(jax.random.key_data(start_key)))

        def begin(key: Array) -> Any:
            point = {
                site: np.asarray(jitter.uniform(value - spread, value + spread))
                for site, value in centre.items()
            }
            # Raw key data, so that a state is plain arrays.
            return jax.device_get(_begin(jax.random.key_data(key), point, data, job))

        states = [begin(key) for key in keys]
        # NumPyro cannot trace in several threads at once, so compile first.
        compiled = _advance.lower(states[0], data, job).compile()

        def advance(_: int, states: list) -> tuple[list, Records]:
            outcomes = map_chains(lambda state: jax.device_get(compiled(state, data)), states)
            return [state for state, _ in outcomes], stack([records for _, records in outcomes])

        return Chains(states, advance, PIECE, _STATS, untuned=plan.warmup)

    return start
