r"""Regressions with unit and period effects: difference in differences, event study and Poisson.

$$y_{it} = a_i + b_t + \tau D_{it} + x_{it}'\beta + e_{it}$$

The event study gives $\tau$ a value for each period since adoption. Poisson regression makes the
right side, less its error, the log of the mean. Errors are classical, then clustered.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference.numerics.arrays import Array
from inference.panel.regression import Terms, filled, projection
from inference.panel.types import Estimate, Panel

_MAX_STEPS = 100
_LONGEST_STEP, _VANISHING = 5.0, 25.0  # changes in a log mean


def _regress(panel: Panel, dummies: Terms, contrast: Float[Array, " term"]) -> Estimate:
    """The clustered errors count period effects, but not the unit effects nested in clusters."""
    seen, mass, own = panel.seen, panel.mass, len(dummies)
    fit = projection(mass, jnp.concatenate([dummies, filled(panel.covariates)]))
    slopes, fitted = fit.fit(filled(panel.outcome))
    residuals = filled(panel.outcome) - fitted

    cells, units, clusters = seen.sum(), seen.any(1).sum(), panel.num_clusters
    free = cells - seen.any(0).sum() - (~fit.empty).sum()
    scores = panel.by_cluster(jnp.einsum("kut,ut->uk", fit.terms, mass * residuals)) @ fit.bread
    covariances = jnp.stack(
        [
            fit.bread * (mass * residuals**2).sum() / (free - units + 1),
            scores.T @ scores * clusters / (clusters - 1) * (cells - 1) / free,
        ]
    )
    contrast = jnp.append(contrast, jnp.zeros(len(panel.covariates)))
    valid = jnp.where(jnp.all(fit.identified), 1, jnp.nan)
    known = jnp.where(fit.empty, jnp.nan, valid)
    errors = known * jnp.sqrt(jnp.diagonal(covariances, axis1=1, axis2=2))
    return Estimate(
        valid * contrast @ slopes,
        valid * jnp.sqrt(jnp.maximum(covariances @ contrast @ contrast, 0)),
        jnp.stack([free - units + 1, clusters - 1]),
        (known * slopes)[:own],
        errors[:, :own],
        fitted - jnp.tensordot(slopes[:own], dummies, 1),
        mass * jnp.tensordot(contrast @ fit.bread, fit.terms, 1),
        {"slope": (known * slopes)[own:], "slope_se": errors[:, own:]},
    )


def did(panel: Panel) -> Estimate:
    """The treatment may be a dose, and the effect is then that of one unit of it."""
    found = _regress(panel, panel.treated[None], jnp.ones(1))
    path, errors = found.path, found.path_errors
    return found._replace(effect=path[0], path=path[:0], path_errors=errors[:, :0])


def event_dummies(panel: Panel, window: int) -> Terms:
    """Mark the adopters' periods since adoption. Those beyond the window join its ends."""
    since = jnp.clip(jnp.arange(panel.treated.shape[1]) - panel.adoption[:, None], -window, window)
    times = jnp.arange(-window, window + 1)
    return (since == times[:, None, None]) * panel.treated.max(1, keepdims=True)


def event_study(panel: Panel, window: int) -> Estimate:
    """The baseline is the last period before adoption that has an outcome."""
    dummies, times = event_dummies(panel, window), jnp.arange(-window, window + 1)
    masses = jnp.tensordot(dummies, panel.mass, 2)
    baseline = jnp.where((masses > 0) & (times < 0), times, -window).max()
    after = masses * (times >= 0)
    found = _regress(panel, dummies * (times != baseline)[:, None, None], after / after.sum())
    return found._replace(details=found.details | {"baseline": baseline})


def poisson(panel: Panel) -> Estimate:
    """Newton's steps are weighted regressions, and the last one gives the errors.

    A unit or period whose counts are all 0 must be missing. `untreated` is a log mean. The
    effect is NaN if a term marks out zeros, so that its slope is infinite.
    """
    mass, counts = panel.mass, panel.seen * filled(panel.outcome)
    terms = jnp.concatenate([panel.treated[None], filled(panel.covariates)])

    def linearised(log_mean: Array) -> tuple[Array, Array]:
        mean = jnp.exp(jnp.where(mass > 0, log_mean, 0))
        return mass * mean, counts / mean - 1

    def step(state: tuple) -> tuple:
        log_mean, _, count = state
        weights, residuals = linearised(log_mean)
        slopes, move = projection(weights, terms).fit(residuals)
        change = jnp.sqrt((weights * move**2).sum() / weights.sum())
        # A slope that runs off to infinity moves only cells whose weight vanishes.
        change += 1e-3 * (jnp.abs(slopes) * terms.std((1, 2))).max()
        damping = jnp.minimum(1, _LONGEST_STEP / jnp.abs(panel.seen * move).max())
        return log_mean + damping * move, change, count + 1

    rough = jnp.log(counts + 0.1 * counts.mean(1, keepdims=True))
    log_mean, change, _ = jax.lax.while_loop(
        lambda state: (state[1] > 1e-9) & (state[2] < _MAX_STEPS),
        step,
        (projection(mass, terms).fit(filled(rough))[1], jnp.inf, 0),
    )
    weights, residuals = linearised(log_mean)
    working = jnp.where(mass > 0, log_mean + residuals, jnp.nan)
    found = did(panel._replace(outcome=working, weights=weights))
    slopes, spans = jnp.append(found.effect, found.details["slope"]), jnp.ptp(terms, (1, 2))
    runaway = (change > 1e-9) & (abs(slopes) * spans > _VANISHING).any()
    return found._replace(
        effect=jnp.where(runaway, jnp.nan, found.effect),
        details=found.details | {"converged": jnp.asarray(change <= 1e-9), "weights": weights},
    )
