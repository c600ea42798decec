"""From draws of the unknowns to the quantities that a result reports."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epimodels.renewal import model
from epimodels.renewal.model import Problem
from inference.mcmc.chains import map_chains
from inference.mcmc.journal import Records
from inference.numerics.arrays import Array
from inference.numerics.trees import concatenate

_AT_ONCE = 50  # draws


class Quantities(NamedTuple):
    """One draw's. `totals` are the reports' means as they stand, complete or not."""

    Re: Float[Array, " day"]
    infections: Float[Array, " day"]
    ever_infected: Float[Array, " day"]
    expected: Float[Array, "series day"]
    shares: Float[Array, "series day"]
    weekdays: Float[Array, "series 7"]
    mean_lags: Float[Array, " 1+series"]
    lateness: Float[Array, " series"]
    totals: Float[Array, "series day"]


def quantities(vector: Array, problem: Problem) -> Quantities:
    latent = model.unpack(vector, problem)
    setting = model.setting_of(latent, problem)
    found = model.epidemic(latent, setting, problem)
    return Quantities(
        found.infections / found.infectiousness,
        found.infections + setting.imports,
        jnp.minimum(found.ever_infected, 1),
        found.expected,
        setting.shares,
        found.weekdays,
        setting.lags @ np.arange(setting.lags.shape[1]) / setting.lags.sum(1),
        latent.lateness,
        model.report_means(found.expected, latent.lateness, problem.reports),
    )


of_draws = jax.jit(jax.vmap(quantities, (0, None)))


def for_all(values: Records, problem: Problem) -> Quantities:
    """Return the quantities with axes (chain, draw, ...). One program serves any count."""
    chains, draws, size = values["latent"].shape
    flat = np.float64(values["latent"]).reshape(-1, size)
    batches = np.resize(flat, (-(-len(flat) // _AT_ONCE), _AT_ONCE, size))
    problem = jax.device_put(problem)
    parts = map_chains(lambda batch: jax.device_get(of_draws(batch, problem)), batches)
    return jax.tree.map(
        lambda leaf: leaf[: len(flat)].reshape(chains, draws, *leaf.shape[1:]),
        concatenate(parts, 0),
    )
