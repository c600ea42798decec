r"""The group-time effects of Callaway and Sant'Anna (2021).

For the cohort that adopts in period $g$, with $b$ its last period before that,

$$ATT(g, t) = E[y_t - y_b \mid cohort] - E[y_t - y_b \mid controls]$$

over the units that are seen in both periods. Aggregates weigh each by its cohort's size. Errors
come from the influence function, which allows for those sizes being estimated.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Int

from inference.numerics.arrays import Array
from inference.panel.regression import filled
from inference.panel.types import Estimate, Panel

_MULTIPLIERS = 5000


def group_time(
    panel: Panel, cohorts: Int[Array, " cohort"], window: int, not_yet: bool
) -> Estimate:
    """Compare each cohort with the never treated or, with `not_yet`, those still untreated too.

    Weights must be fixed within a unit. A cohort with no unit adds nothing, so `cohorts` can be
    padded to one length for many panels.
    """
    outcome, adoption, seen = filled(panel.outcome), panel.adoption, panel.seen
    units, periods = outcome.shape
    time, mass = jnp.arange(periods), panel.mass

    def compare(totals: tuple, first: Array) -> tuple[tuple, tuple]:
        sums, masses, untreated, influence = totals
        members = (adoption == first)[:, None]
        base = jnp.where((members * seen).any(0) & (time < first), time, -1).max()
        paired = mass * seen[:, base, None] * (time != base) * (base >= 0)
        waiting = adoption[:, None] > (jnp.maximum(time, first) if not_yet else periods - 1)
        controls = filled(paired * waiting / (paired * waiting).sum(0))
        own = paired * members * controls.any(0)

        changes = outcome - outcome[:, base, None]
        gaps = changes - (controls * changes).sum(0)
        signed = own - controls * own.sum(0)
        bins = jax.nn.one_hot(jnp.clip(time - first, -window, window) + window, 2 * window + 1)
        after = signed * (time >= first)
        totals = (
            sums + (signed * gaps) @ bins,
            masses + own @ bins,
            jnp.where((own > 0) | members & (time == base), outcome - gaps, untreated),
            influence + after - after.sum(1, keepdims=True) * (time == base),
        )
        effects = (own * gaps).sum(0) / own.sum(0)
        scores = (signed * gaps - own * effects) / own.sum(0)
        return totals, (effects, panel.clustered_error(scores))

    binned = jnp.zeros((units, 2 * window + 1))
    start = binned, binned, jnp.full_like(outcome, jnp.nan), jnp.zeros_like(outcome)
    (sums, masses, untreated, influence), by_cohort = jax.lax.scan(compare, start, cohorts)

    def aggregate(sums: Array, masses: Array) -> tuple[Array, Array]:
        effect = sums.sum(0) / masses.sum(0)
        return effect, panel.by_cluster((sums - effect * masses) / masses.sum(0))

    effect, scores = aggregate(sums[:, window:].sum(1), masses[:, window:].sum(1))
    path, path_scores = aggregate(sums, masses)
    details = {
        "cohort_effect": by_cohort[0],
        "cohort_se": by_cohort[1],
        "scores": path_scores,
        "null_scores": panel.by_cluster(sums[:, :window]),
    }
    return Estimate(
        effect,
        jnp.linalg.norm(scores)[None],
        panel.num_clusters[None] - 1,
        path,
        jnp.linalg.norm(path_scores, axis=0)[None],
        untreated,
        influence / masses[:, window:].sum(),
        details,
    )


@jax.jit
def band_and_pre_trend(key: Array, found: Estimate, level: float) -> tuple[Array, Array]:
    """Flip the signs of whole clusters' scores, and take the largest t statistic along the path.

    Returns:
        The critical value of a simultaneous band, and the p-value for no effect before adoption.
        That test does not centre its scores, so a period with one adopter cannot reject alone.
    """
    scores, null_scores = (
        filled(values / jnp.linalg.norm(values, axis=0))
        for values in (found.details["scores"], found.details["null_scores"])
    )

    def largest(key: Array) -> tuple[Array, Array]:
        signs = jax.random.rademacher(key, (len(scores),), scores.dtype)
        return abs(signs @ scores).max(), abs(signs @ null_scores).max()

    band, null = jax.lax.map(
        largest, jax.random.split(key, _MULTIPLIERS), batch_size=_MULTIPLIERS // 10
    )
    beyond = (null >= abs(null_scores.sum(0)).max() - 1e-9).sum()
    p_value = jnp.where(null_scores.any(), (1 + beyond) / (1 + _MULTIPLIERS), jnp.nan)
    return jnp.quantile(band, level), p_value
