r"""Local projections (Jordà 2005): one regression a horizon, with Newey-West errors.

$$y_{t+h} = \beta_h x_t + w_t' \gamma_h + e_{t+h}$$

A cumulative response has $\sum_{j \le h} y_{t+j}$ on the left. A multiplier (Ramey and Zubairy
2018) has $\sum_{j \le h} x_{t+j}$ on the right as well, instrumented by the shock at $t$.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import ArrayLike, Float, Int

from inference.numerics.arrays import Array

WEAK_F = 10  # the first-stage F below which an instrument counts as weak
FEW_EVENTS = 10  # the effective count of periods below which Newey-West errors fail
_RARE = 1 / 8  # of the rows. A normal shock's effective count is a third of them, however few


class Estimate(NamedTuple):
    """Coefficients on the impulses, which are `weights.T @ outcomes`."""

    coefficients: Float[Array, "impulse outcome"]
    weights: Float[Array, "time impulse"]
    residuals: Float[Array, "time outcome"]
    rank: Int[Array, ""]  # the coefficients fitted, with the controls'

    @property
    def influence(self) -> Float[Array, "time impulse outcome"]:
        """Each observation's part in the coefficients' error."""
        return self.weights[..., None] * self.residuals[:, None]


def regress(
    outcomes: Float[Array, "time outcome"],
    impulses: Float[Array, "time impulse"],
    controls: Float[Array, "time control"],
    instruments: Float[Array, "time instrument"] | None = None,
) -> Estimate:
    """Least squares, in two stages if there are instruments.

    A row of zeros counts for nothing, and nor does a control that the others explain.
    """
    lengths = jnp.linalg.norm(controls, axis=0).clip(min=1e-300)
    directions, strengths, _ = jnp.linalg.svd(controls / lengths, full_matrices=False)
    spanned = strengths > 1e-12
    basis = directions * spanned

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
    return Estimate(coefficients, weights.T, residuals, spanned.sum() + len(weights))


def bartlett_sums(influence: Float[Array, "time ..."], lags: Int[Array, ""]) -> Array:
    """Return moving sums whose cross-product is the Newey-West variance with so many lags."""
    totals = jnp.concatenate([influence, jnp.zeros_like(influence)]).cumsum(0)
    earlier = jnp.arange(len(totals)) - lags - 1
    return (
        totals - totals.at[earlier].get(mode="fill", fill_value=0, wrap_negative_indices=False)
    ) / jnp.sqrt(lags + 1)


def effective_count(weights: Float[Array, "time ..."]) -> Array:
    """Return how many periods an estimate rests on: n for a shock that is 1 in n of many."""
    return (weights**2).sum(0) ** 2 / (weights**4).sum(0)


def _pooled_variance(
    estimate: Estimate, rows: Array, lags: Array
) -> Float[Array, "impulse outcome"]:
    """Return the variance if the events' errors are like all the others, lags and all.

    Newey-West takes their size from the events' own residuals, which the fit has made small.
    """
    count = len(estimate.weights)

    def products(columns: Array) -> Array:
        spectrum = jnp.fft.rfft(columns, 2 * count, axis=0)
        return jnp.fft.irfft(jnp.abs(spectrum) ** 2, axis=0)[:count]

    lag = jnp.arange(count)
    taper = jnp.where(lag == 0, 1, 2 * (1 - lag / (lags + 1)).clip(min=0))
    covariances = products(estimate.residuals) / (rows - estimate.rank)
    return (taper * products(estimate.weights).T) @ covariances


class Projection(NamedTuple):
    """Estimates with a leading axis over horizons.

    Attributes:
        contrast_error: the standard error of the first regime's coefficient less the last one's.
        strength: the first-stage Wald statistic per instrument, with Newey-West errors.
        events: the effective count of periods behind each impulse's coefficients.
        rare: whether those are too few for Newey-West errors.
        spare: the rows less the coefficients.
    """

    coefficients: Float[Array, "horizon regime impulse outcome"]
    error: Float[Array, "horizon regime impulse outcome"]
    contrast_error: Float[Array, "horizon impulse outcome"]
    residuals: Float[Array, "horizon regime time outcome"]
    strength: Float[Array, "horizon regime"] | None
    events: Float[Array, "horizon regime impulse"]
    rare: Array
    spare: Float[Array, "horizon regime"]


@jax.jit
def project(
    outcomes: Float[Array, "time outcome"],
    impulses: Float[Array, "time impulse"],
    controls: Float[Array, "time control"],
    instruments: Float[Array, "time instrument"] | None,
    regimes: Float[Array, "regime time"],
    bandwidths: Int[Array, " horizon"],
    sum_outcomes: ArrayLike = False,
    sum_impulses: ArrayLike = False,
    small_sample: ArrayLike = True,
) -> Projection:
    """Regress the outcomes `h` periods on, or their sum up to then, on today's impulses or theirs.

    Every coefficient differs by regime; `regimes` holds 1 where a period belongs to one, else 0.
    With `small_sample`, variances are multiplied by n / (n - k), for all the regimes as one
    regression, and those that rest on a few events are no less than `_pooled_variance`.
    """
    count = len(outcomes)

    def summed(columns: Array, horizon: Array) -> Array:
        totals = columns.cumsum(0)
        return jnp.roll(totals, -horizon, axis=0) - totals + columns

    def at_horizon(horizon: Array, lags: Array) -> Projection:
        ahead = jnp.where(sum_outcomes, summed(outcomes, horizon), jnp.roll(outcomes, -horizon, 0))
        causes = jnp.where(sum_impulses, summed(impulses, horizon), impulses)
        members = regimes * (jnp.arange(count) < count - horizon)
        rows = members.sum(1)

        def correction(fitted: Array) -> Array:
            return jnp.where(small_sample, rows.sum() / (rows - fitted).sum(), 1)

        def in_regime(member: Array) -> tuple[Estimate, Array, Array, tuple | None]:
            y, x, w, z = jax.tree.map(
                lambda columns: member[:, None] * columns, (ahead, causes, controls, instruments)
            )
            estimate, first_stage = regress(y, x, w, z), None
            if z is not None:
                first = regress(x[:, :1], z, w)
                slopes = first.coefficients[:, 0]
                sums = bartlett_sums(first.influence[..., 0], lags)
                wald = slopes @ jnp.linalg.solve(sums.T @ sums, slopes)
                first_stage = wald / len(slopes), first.rank
            pooled = _pooled_variance(estimate, member.sum(), lags)
            return estimate, bartlett_sums(estimate.influence, lags), pooled, first_stage

        estimate, sums, pooled, first_stage = jax.lax.map(in_regime, members)
        variance, contrast = (
            correction(estimate.rank) * (terms**2).sum(-3) for terms in (sums, sums[0] - sums[-1])
        )
        events = jax.vmap(effective_count)(estimate.weights)
        rare = events < jnp.minimum(FEW_EVENTS, _RARE * rows[:, None])
        raised = jnp.where(
            jnp.logical_and(small_sample, rare[..., None]), (pooled - variance).clip(min=0), 0
        )
        return Projection(
            estimate.coefficients,
            jnp.sqrt(variance + raised),
            jnp.sqrt(contrast + raised.sum(0)),
            estimate.residuals,
            None if first_stage is None else first_stage[0] / correction(first_stage[1]),
            events,
            rare,
            rows - estimate.rank,
        )

    return jax.lax.map(lambda pair: at_horizon(*pair), (jnp.arange(len(bandwidths)), bandwidths))
