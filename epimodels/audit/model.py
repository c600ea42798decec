"""The many-region SIRD of Bou Sleiman and Gauthier (2021), sections II and IV."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference.numerics.arrays import Array
from inference.panel.regression import Grid


class Epidemic(NamedTuple):
    """Stocks are those at the start of each period."""

    infections: Grid
    infected: Grid
    susceptible: Grid


@jax.jit
def spread(
    contact: Grid, population: Float[Array, " unit"], initial: Float[Array, " unit"], removal: Array
) -> Epidemic:
    def period(stocks: tuple, rate: Array) -> tuple[tuple, Epidemic]:
        infected, susceptible = stocks
        new = jnp.minimum(rate * infected / population, 1) * susceptible
        after = (1 - removal) * infected + new, susceptible - new
        return after, Epidemic(new, infected, susceptible)

    return Epidemic(
        *(x.T for x in jax.lax.scan(period, (initial, population - initial), contact.T)[1])
    )
