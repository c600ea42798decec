r"""The many-region SIRD of Bou Sleiman and Gauthier (2021). Regions do not infect each other.

In each period, of $N$ people, $S$ are susceptible and $I$ infected:

$$new = \beta S I / N, \quad S' = S - new, \quad I' = (1 - \gamma) I + new$$

So $\log new = \log \beta + \log S + \log I - \log N$. A regression of log cases on a policy omits
the two stocks, which differ by region and period, and which the policy itself changes.
"""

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
        *(
            series.T
            for series in jax.lax.scan(period, (initial, population - initial), contact.T)[1]
        )
    )
