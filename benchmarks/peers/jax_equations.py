"""One day of the peers' SIRD in JAX, doing no work for a value that is missing."""

from functools import partial

import jax
import jax.numpy as jnp
import jax.scipy.special
from equations import SERIES, Equations, Values

jax.config.update("jax_enable_x64", True)
SIRD = Equations(jnp, jax.scipy.special)


def transition(key: jax.Array, p: Values, x: Values, log_cases: jax.Array) -> dict:
    first, *others = jax.random.normal(key, (5, *jnp.shape(x["S"])))
    truncated = partial(SIRD.truncate, p, x, first, log_cases)
    return SIRD.advance(p, x, [jax.lax.cond(log_cases > -99, truncated, lambda: first), *others])


def log_density(p: Values, x: Values, observed: Values) -> jax.Array:
    return sum(
        jax.lax.cond(
            jnp.isnan(observed[name]),
            lambda: 0.0,
            partial(SIRD.log_density, p, x, name, observed[name]),
        )
        for name in SERIES
    )
