"""Difference in differences and the event study, by two-way fixed effects."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.numerics.arrays import Array
from inference.panel.regression import Grid, Terms, filled, observed, projection


class Estimate(NamedTuple):
    """Errors and their degrees of freedom are classical, then clustered by unit."""

    effect: Array  # the mean over treated cells; NaN if the terms are collinear
    effect_errors: Float[Array, " kind"]
    degrees: Float[Array, " kind"]
    slopes: Float[Array, " term"]
    errors: Float[Array, "kind term"]
    untreated: Grid  # the fitted values without the treatment's terms


def regress(outcome: Grid, treated: Grid, dummies: Terms, covariates: Terms) -> Estimate:
    """The clustered errors count period effects, but not the unit effects nested in clusters."""
    used = observed(outcome, covariates)
    fit = projection(used, jnp.concatenate([dummies, filled(covariates)]))
    slopes, fitted = fit.fit(filled(outcome))
    residuals = used * (filled(outcome) - fitted)

    cells, units, periods = used.sum(), used.any(1).sum(), used.any(0).sum()
    free = cells - periods - (~fit.empty).sum()
    scores = fit.bread @ (fit.terms * residuals).sum(-1)
    covariances = jnp.stack(
        [
            fit.bread * (residuals**2).sum() / (free - units + 1),
            scores @ scores.T * units / (units - 1) * (cells - 1) / free,
        ]
    )
    weights = jnp.tensordot(dummies, used * treated, 2) / (used * treated).sum()
    weights = jnp.append(weights, jnp.zeros(len(covariates)))
    valid = jnp.where(jnp.all(fit.identified), 1, jnp.nan)
    known = jnp.where(fit.empty, jnp.nan, valid)
    return Estimate(
        valid * weights @ slopes,
        valid * jnp.sqrt(jnp.maximum(covariances @ weights @ weights, 0)),
        jnp.stack([free - units + 1, units - 1]),
        known * slopes,
        known * jnp.sqrt(jnp.diagonal(covariances, axis1=1, axis2=2)),
        fitted - jnp.tensordot(slopes[: len(dummies)], dummies, 1),
    )


def did(outcome: Grid, treated: Grid, covariates: Terms) -> Estimate:
    return regress(outcome, treated, treated[None], covariates)


def event_times(window: int) -> np.ndarray:
    return np.delete(np.arange(-window, window + 1), window - 1)


def event_study(outcome: Grid, treated: Grid, covariates: Terms, window: int) -> Estimate:
    """The period before adoption is the baseline, and those beyond the window join its ends."""
    since = jnp.clip(jnp.arange(treated.shape[1]) - treated.argmax(1)[:, None], -window, window)
    dummies = (since == event_times(window)[:, None, None]) * treated.max(1, keepdims=True)
    return regress(outcome, treated, dummies, covariates)
