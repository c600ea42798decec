"""Estimate a treatment's effect from a long table."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.errors import InputError, require_known, require_number, require_whole, warn_all
from epimodels.panel import estimates, model, narrative, observations
from epimodels.panel.observations import Sample
from epimodels.panel.result import Effect
from epimodels.runs.result import make_tree, seed_key
from inference.numerics.arrays import Array


def _check(settings: dict[str, Any]) -> None:
    estimator, errors = settings["estimator"], settings["errors"]
    require_known([estimator], model.ESTIMATORS, "estimator")
    require_known([settings["transform"]], model.TRANSFORMS, "transform")
    needs = model.ESTIMATORS[estimator]
    if errors is not None:
        require_known([errors], needs.errors, f"kind of errors for {estimator},")
    for option in ("covariates", "cluster", "weights", "controls"):
        if settings[option] and option not in needs.takes:
            takers = [name for name, other in model.ESTIMATORS.items() if option in other.takes]
            raise InputError(f"{estimator} takes no --{option}. These do: {', '.join(takers)}.")
    if settings["controls"] is not None:
        require_known([settings["controls"]], model.CONTROLS, "kind of controls")
    if settings["cluster"] is not None and errors == "classical":
        raise InputError("Classical errors have no clusters. Leave out --cluster or --errors.")
    if estimator == "poisson" and settings["transform"] in ("log", "growth"):
        raise InputError("poisson takes the counts, and models their log mean. Drop --transform.")
    require_whole(settings["window"], "The window", 2, 200)
    require_whole(settings["resamples"], "The number of resamples", 10)
    require_number(settings["level"], "The level", 0.5, 1)


def _estimate(key: Array, sample: Sample, settings: dict[str, Any]) -> estimates.Labelled:
    """Run the estimator, and put the defaults that depend on the sample into `settings`."""
    estimator, errors = settings["estimator"], settings["errors"]
    settings["dose"] = sample.dose is not None
    if model.ESTIMATORS[estimator].resampled:
        plan = model.plan_for(estimator, sample.treated, sample.seen, errors, settings["resamples"])
        settings["errors"] = plan.intervals
        if estimator in model.SYNTHETIC:
            return estimates.by_synthesis(key, sample, plan)
        return estimates.by_low_rank(key, sample, settings["covariates"], plan)
    usual = (
        "clustered" if settings["cluster"] else model.default_errors(estimator, len(sample.units))
    )
    settings["errors"] = errors or usual
    if estimator == "group-time":
        settings["controls"] = settings["controls"] or "never-treated"
        if settings["controls"] == "never-treated" and sample.ever_treated.all():
            raise InputError("Every unit is treated in the end. Add --controls not-yet-treated.")
    return estimates.by_formula(key, sample, settings)


def _cells(sample: Sample, untreated: Array) -> xr.Dataset:
    cells = {
        "outcome": np.where(sample.seen, sample.outcome, np.nan),
        "untreated": np.where(sample.seen, untreated, np.nan),
        "treated": sample.treated,
        "dose": sample.dose,
        "weight": sample.weights,
    }
    return xr.Dataset(
        {name: (("unit", "period"), grid) for name, grid in cells.items() if grid is not None},
        {"unit": sample.units.to_numpy(object), "period": sample.periods},
    )


def fit(
    table: pd.DataFrame,
    *,
    unit: str,
    time: str,
    outcome: str,
    treatment: str,
    estimator: Literal[
        "did",
        "event-study",
        "poisson",
        "imputation",
        "group-time",
        "synthetic-control",
        "synthetic-did",
        "gsynth",
        "matrix-completion",
    ] = "did",
    covariates: Sequence[str] = (),
    transform: Literal["raw", "log", "growth", "cumulative"] = "raw",
    errors: Literal["classical", "clustered", "bootstrap", "placebo"] | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    controls: Literal["never-treated", "not-yet-treated"] | None = None,
    window: int = 20,
    resamples: int = 200,
    level: float = 0.95,
    seed: int = 0,
) -> Effect:
    """Estimate a treatment's average effect on the treated, in a long panel.

    `docs/panel.md` compares the estimators.

    Args:
        table: a row for each unit and period.
        unit: the column that names the units.
        time: the column of dates or whole numbers.
        outcome: the column of outcomes.
        treatment: the column that is 1 while a unit is treated, and otherwise 0. For did and
            poisson it may also be a dose: any number.
        estimator: how the outcomes without the treatment are predicted. If units adopt at different
            times, prefer imputation or group-time; for one treated unit, a synthetic estimator.
        covariates: columns to control for, linearly.
        transform: applied to the outcome. `growth` is the change in its log.
        errors: classical or clustered for did, event-study and poisson; bootstrap or placebo for
            the synthetic estimators, gsynth and matrix-completion. By default the kind that suits
            the estimator and the number of units.
        cluster: the column that groups units whose errors are correlated. By default each unit is
            its own cluster.
        weights: the column of weights, such as populations. By default cells weigh alike.
        controls: whom group-time compares the treated with. By default the never treated.
        window: the path's periods on each side of adoption, beyond which they are pooled, for
            event-study, imputation and group-time.
        resamples: the number of refits behind a bootstrap or placebo interval.
        level: the interval's probability, such as 0.95.
        seed: the random seed.

    Returns:
        The effect, in the units of the transformed outcome, with its interval and its path.

    Raises:
        InputError: if a column or option cannot be used, or the panel cannot identify the effect.
    """
    if isinstance(covariates, str):
        raise InputError("covariates must be a list of column names.")
    settings: dict[str, Any] = {
        "estimator": estimator,
        "outcome": outcome,
        "treatment": treatment,
        "covariates": list(covariates),
        "transform": transform,
        "errors": errors,
        "cluster": cluster,
        "weights": weights,
        "controls": controls,
        "window": window,
        "resamples": resamples,
        "level": level,
        "seed": seed,
    }
    _check(settings)
    key, roles = seed_key(seed), (unit, time, outcome, treatment)
    takes_dose = "dose" in model.ESTIMATORS[estimator].takes
    sample = observations.read(table, roles, covariates, weights, cluster, takes_dose)
    sample = observations.usable(observations.transformed(sample, transform), estimator)

    estimate, untreated = _estimate(key, sample, settings)
    groups = {
        "estimate": estimate.assign_coords(covariate=np.array(covariates, str)),
        "panel": _cells(sample, untreated),
    }
    warnings = [*sample.warnings, *narrative.doubts(estimate, sample, untreated, settings)]
    warn_all(warnings)
    return Effect(make_tree(groups, settings, warnings, table, dropped=sample.dropped))
