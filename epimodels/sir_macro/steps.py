"""The four ways of fitting the model to prevalence and activity (Table 2)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.sir_macro.model import TOLERANCE, Daily, Parameters, Path, equilibrium
from epimodels.sir_macro.paths import Scenario
from inference.numerics.arrays import Array
from inference.solvers.descent import minimise

_HIGHEST = np.array([1.0, 1.0, 5.0])
_STARTS = np.stack(np.meshgrid([0.3, 0.8], np.linspace(0.1, 1.2, 16)), -1).reshape(-1, 2)[
    :, [0, 0, 1]
]


class Step(NamedTuple):
    free: tuple  # a tax from the lockdown on; and at an index of 100, a tax and a fall in log rates
    activity_weight: float = 1.0
    adapting: float = 0.0


STEPS = {
    "one_time": Step((1.0, 0.0, 0.0), activity_weight=0.0),
    "index_tax": Step((0.0, 1.0, 0.0)),
    "index_tax_and_transmission": Step((0.0, 1.0, 1.0)),
    "flexible": Step((0.0, 1.0, 0.0), adapting=1.0),
}


class Record(NamedTuple):
    prevalence: Daily
    activity: Daily  # NaN where missing
    policy: Daily  # the index
    locked: Daily
    rate: Daily | None  # if given, the model follows the observed prevalence


def levers(position: Array, free: Array) -> Array:
    return free * _HIGHEST * jnp.sin(position) ** 2


def scenario(p: Parameters, values: Array, record: Record) -> Scenario:
    share = record.policy / 100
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


def _misfit(path: Path, step: Step, record: Record) -> Array:
    """Add the unexplained shares of the variance of activity and of prevalence's square root."""
    fitted = path.consumption + step.adapting * adaptation(path.consumption, record)
    seen = ~jnp.isnan(record.activity)
    gaps = seen * (fitted - jnp.nan_to_num(record.activity))
    root = jnp.sqrt(record.prevalence)
    health = ((jnp.sqrt(path.infected[:-1] + 1e-30) - root) ** 2).mean() / root.var()
    value = health + step.activity_weight * (gaps**2).sum() / seen.sum() / jnp.nanvar(
        record.activity
    )
    return jnp.where(path.residual < TOLERANCE, value, jnp.inf)


@jax.jit
def fit_step(p: Parameters, step: Step, record: Record) -> tuple[Array, Array, Array]:
    """Descend from the best point of a grid; return the levers, the misfit and convergence."""
    free = jnp.array(step.free)

    def loss(position: Array) -> Array:
        return _misfit(equilibrium(*scenario(p, levers(position, free), record)), step, record)

    start = jnp.asarray(_STARTS)[jax.lax.map(loss, _STARTS).argmin()]
    position, value, slope = minimise(loss, start, 1e-6, 200)
    return levers(position, free), value, slope < 1e-3
