"""Local projections (Jordà 2005): one regression a horizon, with Newey-West errors."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float, Int

from inference.numerics.arrays import Array


class Estimate(NamedTuple):
    """Coefficients on the impulses, and each observation's part in their error."""

    coefficients: Float[Array, "impulse outcome"]
    influence: Float[Array, "time impulse outcome"]
    residuals: Float[Array, "time outcome"]


def regress(
    outcomes: Float[Array, "time outcome"],
    impulses: Float[Array, "time impulse"],
    controls: Float[Array, "time control"],
    instruments: Float[Array, "time instrument"] | None = None,
) -> Estimate:
    """Least squares, in two stages if there are instruments. A row of zeros counts for nothing."""
    basis = jnp.linalg.qr(controls).Q

    def net(columns: Array) -> Array:
        return columns - basis @ (basis.T @ columns)

    outcomes, impulses = net(outcomes), net(impulses)
    fitted = impulses
    if instruments is not None:
        span = jnp.linalg.qr(net(instruments)).Q
        fitted = span @ (span.T @ impulses)
    orthogonal, triangle = jnp.linalg.qr(fitted)
    weights = solve_triangular(triangle, orthogonal.T)
    coefficients = weights @ outcomes
    residuals = outcomes - impulses @ coefficients
    return Estimate(coefficients, weights.T[..., None] * residuals[:, None], residuals)


def bartlett_sums(influence: Float[Array, "time ..."], lags: Int[Array, ""]) -> Array:
    """Return moving sums whose cross-product is the Newey-West variance with so many lags."""
    totals = jnp.concatenate([influence, jnp.zeros_like(influence)]).cumsum(0)
    earlier = jnp.arange(len(totals)) - lags - 1
    return (
        totals - totals.at[earlier].get(mode="fill", fill_value=0, wrap_negative_indices=False)
    ) / jnp.sqrt(lags + 1)


class Projection(NamedTuple):
    """Estimates with a leading axis over horizons.

    Attributes:
        contrast_error: the standard error of the first regime's coefficient less the last one's.
        strength: the first-stage Wald statistic per instrument, with Newey-West errors.
    """

    coefficients: Float[Array, "horizon regime impulse outcome"]
    error: Float[Array, "horizon regime impulse outcome"]
    contrast_error: Float[Array, "horizon impulse outcome"]
    residuals: Float[Array, "horizon regime time outcome"]
    strength: Float[Array, "horizon regime"] | None


@partial(jax.jit, static_argnames="cumulative")
def project(
    outcomes: Float[Array, "time outcome"],
    impulses: Float[Array, "time impulse"],
    controls: Float[Array, "time control"],
    instruments: Float[Array, "time instrument"] | None,
    regimes: Float[Array, "regime time"],
    bandwidths: Int[Array, " horizon"],
    cumulative: bool = False,
) -> Projection:
    """Regress the outcomes `h` periods on (or their sum up to then) on today's impulses.

    Every coefficient differs by regime; `regimes` holds 1 where a period belongs to one, else 0.
    """
    count = len(outcomes)
    totals = outcomes.cumsum(0)

    def at_horizon(horizon: Array, lags: Array) -> Projection:
        ahead = jnp.roll(outcomes, -horizon, axis=0)
        if cumulative:
            ahead = jnp.roll(totals, -horizon, axis=0) - totals + outcomes

        def in_regime(member: Array) -> tuple[Estimate, Array, Array | None]:
            used = (member * (jnp.arange(count) < count - horizon))[:, None]
            y, x, w, z = jax.tree.map(lambda x: used * x, (ahead, impulses, controls, instruments))
            estimate, strength = regress(y, x, w, z), None
            if z is not None:
                first = regress(x[:, :1], z, w)
                slopes, sums = (
                    first.coefficients[:, 0],
                    bartlett_sums(first.influence[..., 0], lags),
                )
                strength = slopes @ jnp.linalg.solve(sums.T @ sums, slopes) / len(slopes)
            return estimate, bartlett_sums(estimate.influence, lags), strength

        estimate, sums, strength = jax.lax.map(in_regime, regimes)
        error, contrast_error = (jnp.linalg.norm(x, axis=-3) for x in (sums, sums[0] - sums[-1]))
        return Projection(
            estimate.coefficients, error, contrast_error, estimate.residuals, strength
        )

    return jax.lax.map(lambda x: at_horizon(*x), (jnp.arange(len(bandwidths)), bandwidths))
