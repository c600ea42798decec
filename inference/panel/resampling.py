"""A low-rank estimate with its cross-validation, and its error by bootstrap or placebo."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference.numerics.arrays import Array
from inference.numerics.backend import batched
from inference.panel import low_rank
from inference.panel.low_rank import Imputed
from inference.panel.regression import Grid
from inference.panel.types import Panel


class Plan(NamedTuple):
    """What a compilation depends on. The panel's first `num_treated` units are the treated."""

    estimator: str  # gsynth or matrix-completion, for `estimate`
    num_treated: int
    most_factors: int
    intervals: str  # bootstrap or placebo
    resamples: int


class Estimate(NamedTuple):
    effect: Array
    error: Array
    degrees: Array
    imputed: Imputed
    tuning: Array  # the rank or the penalty
    validation: Float[Array, " candidate"]
    resampled: Float[Array, " resample"]  # NaN where one failed


def _resample(key: Array, number: Array, panel: Panel, plan: Plan) -> tuple[Panel, Array]:
    """Redraw units within both groups, or give the treatment's dates to never-treated units."""
    first, count = plan.num_treated, len(panel.outcome)
    if plan.intervals == "bootstrap":
        is_treated = jnp.arange(count) < first
        low, high = jnp.where(is_treated, 0, first), jnp.where(is_treated, first, count)
        return panel.take(
            units := jax.random.randint(jax.random.fold_in(key, number), (count,), low, high)
        ), units
    # Each shuffle is dealt out in turn, so a single treated unit meets every control once.
    shuffle, turn = jnp.divmod(number, (count - first) // first)
    order = jax.random.permutation(jax.random.fold_in(key, shuffle), count - first)
    units = first + jnp.roll(order, -turn * first)
    return panel.take(units)._replace(treated=panel.treated[: count - first]), units


@partial(jax.jit, static_argnames="plan")
def estimate(key: Array, panel: Panel, plan: Plan) -> Estimate:
    """The resamples keep the chosen rank or penalty."""
    tune_key, resample_key = jax.random.split(key)
    if plan.estimator == "gsynth":
        tuning, validation = low_rank.choose_rank(panel, plan.most_factors)
    else:
        tuning, validation = low_rank.choose_penalty(tune_key, panel)

    def impute(panel: Panel, start: Grid, precision: float) -> Imputed:
        if plan.estimator == "gsynth":
            return low_rank.synthetic_control(panel, tuning, plan.most_factors)[0]
        return low_rank.matrix_completion(panel, tuning, start, precision)

    def again(number: Array) -> Array:
        other, units = _resample(resample_key, number, panel, plan)
        # A resample may lose all of a period's untreated units, and with them its effect.
        treated = (
            other.treated.max(1, keepdims=True) if plan.estimator == "gsynth" else other.treated
        )
        compared = (other.seen * (1 - treated)).max(0)
        other = other._replace(outcome=jnp.where(compared, other.outcome, jnp.nan))
        found = impute(other, best.low_rank[units], 1e-3)
        return jnp.where(found.converged, other.effect(found.untreated), jnp.nan)

    best = impute(panel, jnp.zeros_like(panel.treated), 1e-5)
    resampled = batched(again)(jnp.arange(plan.resamples))
    controls = len(panel.outcome) - plan.num_treated
    units = plan.num_treated if plan.intervals == "bootstrap" else controls
    degrees = jnp.minimum(units, jnp.isfinite(resampled).sum()) - 1
    error = jnp.nanstd(resampled, ddof=1)
    return Estimate(
        panel.effect(best.untreated), error, degrees, best, tuning, validation, resampled
    )
