r"""The imputation estimator of Borusyak, Jaravel and Spiess (2024).

$$y_{it} = a_i + b_t + x_{it}'\beta + e_{it}$$

is fitted to the untreated cells alone, and the effect is the treated cells' mean gap from it. That
is a weighted sum $\sum v_{it} y_{it}$, whose variance is $\sum_{clusters} (\sum v_{it} e_{it})^2$.
A treated cell's $e$ is its gap less a mean: in their error that of its cohort and period, and in
Gardner's (2022) that of all the treated. Theirs comes first. It misses a lone adopter's own noise.
"""

import jax
import jax.numpy as jnp

from inference.numerics.arrays import Array
from inference.panel.fixed_effects import event_dummies
from inference.panel.regression import Grid, filled, projection
from inference.panel.types import Estimate, Panel


def imputation(panel: Panel, window: int) -> Estimate:
    """Every unit and period with an outcome must have an untreated one."""
    outcome, mass, treated = filled(panel.outcome), panel.mass, panel.treated
    fit = projection(mass * (1 - treated), filled(panel.covariates))
    slopes, untreated = fit.fit(outcome)
    gaps, pull_back = jax.vjp(lambda values: values - fit.fit(values)[1], outcome)

    def by_cohort(values: Grid) -> Grid:
        return jax.ops.segment_sum(values, panel.adoption, outcome.shape[1] + 1)[panel.adoption]

    def mean_gap(cells: Grid) -> tuple[Array, Array, Grid]:
        shares = mass * cells / (mass * cells).sum()
        (influence,) = pull_back(shares)
        effect, squares = (shares * gaps).sum(), treated * shares**2
        cohort_means = filled(by_cohort(squares * gaps) / by_cohort(squares))
        residuals = gaps - treated * jnp.stack([cohort_means, jnp.full_like(gaps, effect)])
        return effect, panel.clustered_error((influence * residuals).sum(-1).T), influence

    effect, errors, influence = mean_gap(treated)
    # Where a treatment has stopped, the cell is an untreated one and no part of the path.
    current = jnp.maximum(treated, jnp.arange(outcome.shape[1]) < panel.adoption[:, None])
    dummies = event_dummies(panel, window) * current
    path, path_errors = jax.lax.map(lambda cells: mean_gap(cells)[:2], dummies)
    valid = jnp.where(jnp.all(fit.identified), 1, jnp.nan)
    degrees = jnp.full(2, panel.num_clusters - 1)
    details = {"slope": slopes}
    return Estimate(
        valid * effect, errors, degrees, path, path_errors.T, untreated, influence, details
    )
