"""Search for containment paths, with gradients through the equilibrium."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.sir_macro.model import TOLERANCE, Daily, Parameters, equilibrium
from inference.numerics.arrays import Array
from inference.solvers.descent import minimise

_AIM, _ACCEPTED = 1e-5, 1e-3  # slopes, in utility per unit of a period's position
_CAP_SLACK = 1e-3
_HIGHEST = np.log(100)  # of log(1 + tax); that shuts nine tenths of the economy


class Goal(NamedTuple):
    """Weights on welfare, on summed consumption and on deaths, and a cap on prevalence."""

    welfare: float = 1.0
    consumption: float = 0.0
    deaths: float = 0.0
    cap: float = 1.0


def tax_at(position: Daily) -> Daily:
    """Any position gives a tax within bounds, and welfare is near quadratic in log(1 + tax)."""
    return jnp.expm1(_HIGHEST * jnp.sin(position / np.sqrt(_HIGHEST)) ** 2)


@jax.jit
def _descend(
    start: Daily, p: Parameters, transmission: Daily, goal: Goal, prices: Daily, stiffness: Array
) -> tuple[Array, Array, Array]:
    def loss(position: Array) -> Array:
        path = equilibrium(p, tax_at(position), transmission)
        doomed = (1 - path.susceptible[-1]) * p.death / (p.death + p.recovery)
        gain = goal.welfare * path.welfare_change + goal.consumption * path.consumption.sum()
        pressure = jnp.maximum(prices + stiffness * (path.infected[1:] / goal.cap - 1), 0)
        value = goal.deaths * doomed - gain + (pressure**2).sum() / (2 * stiffness)
        return jnp.where(path.residual < TOLERANCE, value, jnp.inf)

    position, _, slope = minimise(loss, start, _AIM, 3000)
    return position, slope, equilibrium(p, tax_at(position), transmission).infected[1:]


def best_tax(p: Parameters, transmission: Daily, goal: Goal) -> tuple[np.ndarray, bool]:
    """Return a local optimum, and whether it converged. The cap is met by augmented Lagrangians."""
    position, prices, stiffness = np.full(len(transmission), 0.3), np.zeros(len(transmission)), 1.0
    for _ in range(15):
        found = _descend(position, p, transmission, goal, prices, np.array(stiffness))
        position, slope, infected = jax.device_get(found)
        excess = infected / goal.cap - 1
        updated = np.maximum(prices + stiffness * excess, 0)
        settled = np.abs(updated - prices).max() <= _CAP_SLACK * stiffness
        if converged := bool(settled and slope < _ACCEPTED):
            break
        if not settled:
            # At a position of 0 the slope is 0, so a tax that has vanished could never return.
            position = np.maximum(np.abs(position), 0.05)
            prices, stiffness = updated, 3 * stiffness
    return np.asarray(tax_at(position)), converged
