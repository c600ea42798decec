"""The four ways of fitting the model to prevalence and activity (Table 2)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.sir_macro.model import TOLERANCE, Daily, Parameters, Path, equilibrium
from epimodels.sir_macro.paths import Scenario
from inference.arrays import Array
from inference.descent import minimise

# The free levers of each step: a tax from the lockdown on, the tax at an index of 100, and the
# fall in log transmission at an index of 100.
STEPS = {
    "one_time": (1, 0, 0),
    "index_tax": (0, 1, 0),
    "index_tax_and_transmission": (0, 1, 1),
    "flexible": (0, 1, 0),
}
_HIGHEST = np.array([1.0, 1.0, 5.0])
_STARTS = np.stack(np.meshgrid([0.3, 0.8], np.linspace(0.1, 1.2, 16)), -1).reshape(-1, 2)[
    :, [0, 0, 1]
]


class Record(NamedTuple):
    prevalence: Daily
    activity: Daily  # NaN where missing
    index: Daily
    locked: Daily
    rate: Daily | None  # only in the flexible step


def levers(position: Array, free: Array) -> Array:
    return free * _HIGHEST * jnp.sin(position) ** 2


def scenario(p: Parameters, values: Array, record: Record) -> Scenario:
    share = record.index / 100
    tax = values[0] * record.locked + values[1] * share
    return Scenario(p, tax, jnp.exp(-values[2] * share), record.rate)


def adaptation(consumption: Daily, record: Record) -> Daily:
    """Return the straight line from 0 that best closes the gap to observed activity."""
    days = jnp.arange(len(consumption))
    seen = days * ~jnp.isnan(record.activity)
    return (
        days
        * (seen @ (jnp.nan_to_num(record.activity) - consumption))
        / jnp.maximum(seen @ seen, 1)
    )


def _misfit(path: Path, record: Record) -> Array:
    """Add the unexplained shares of the variance of activity and of prevalence's square root."""
    fitted = path.consumption + (0 if record.rate is None else adaptation(path.consumption, record))
    seen = ~jnp.isnan(record.activity)
    gaps = seen * (fitted - jnp.nan_to_num(record.activity))
    root = jnp.sqrt(record.prevalence)
    health = ((jnp.sqrt(path.infected[:-1] + 1e-30) - root) ** 2).mean() / root.var()
    value = health + (gaps**2).sum() / seen.sum() / jnp.nanvar(record.activity)
    return jnp.where(path.residual < TOLERANCE, value, jnp.inf)


@jax.jit
def fit_step(p: Parameters, free: Array, record: Record) -> tuple[Array, Array, Array]:
    """Descend from the best point of a grid; return the levers, the misfit and convergence."""

    def loss(position: Array) -> Array:
        return _misfit(equilibrium(*scenario(p, levers(position, free), record)), record)

    start = jnp.asarray(_STARTS)[jax.lax.map(loss, _STARTS).argmin()]
    position, value, slope = minimise(loss, start, 1e-6, 200)
    return levers(position, free), value, slope < 1e-3
