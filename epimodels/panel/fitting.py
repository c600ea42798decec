"""Estimate a treatment's effect from a long table."""

from collections.abc import Sequence
from typing import Any, Literal

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.errors import InputError, require_known, require_number, require_whole, warn_all
from epimodels.panel import sample
from epimodels.panel.result import Effect
from epimodels.panel.table import Grids, arrange
from epimodels.runs.result import make_tree, seed_key
from inference.numerics.arrays import Array
from inference.panel import fixed_effects, imputation
from inference.panel.low_rank import Panel

ERRORS = ("classical", "clustered")
TRANSFORMS = ("raw", "log", "growth", "cumulative")
_MOST_FACTORS = 5
_FEW = 5  # units

_did = jax.jit(fixed_effects.did)
_event_study = jax.jit(fixed_effects.event_study, static_argnames="window")


def default_errors(units: int) -> str:
    return "clustered" if units >= _FEW else "classical"


def plan_for(
    estimator: str, treated: np.ndarray, seen: np.ndarray, errors: str | None, resamples: int
) -> imputation.Plan:
    """The treated units come first."""
    first = int(treated.any(1).sum())
    controls = len(treated) - first
    errors = errors or ("placebo" if first < 2 * _FEW and controls >= first + 3 else "bootstrap")
    if errors == "placebo" and controls < first + 3:
        raise InputError("Placebo intervals need three more never-treated units than treated ones.")
    if errors == "bootstrap" and first < 3:
        raise InputError(
            "Intervals need 3 treated units to bootstrap, or more controls for placebos."
        )
    earlier = int((seen * (1 - treated))[:first].sum(1).min())
    most = max(0, min(_MOST_FACTORS, earlier - 2, controls - 2 - first * (errors == "placebo")))
    resamples = min(resamples, controls) if (errors, first) == ("placebo", 1) else resamples
    return imputation.Plan(estimator, first, most, errors, resamples)


def _require_variation(
    grids: Grids, terms: np.ndarray, names: Sequence[str], cells: np.ndarray
) -> None:
    """Name the first term that the effects and the terms before it explain, in these cells."""
    outcome, terms = np.where(cells, grids.outcome, np.nan), np.nan_to_num(terms)
    for count, name in enumerate(names):
        if np.isnan(_did(outcome, terms[count], terms[:count]).slopes[0]):
            raise InputError(
                f"{name} is fully explained by the unit and period effects and any terms before "
                "it, in the cells that the estimator learns from. A covariate must vary there, "
                "and some units must be untreated while others are treated."
            )


def _by_fixed_effects(
    grids: Grids, names: Sequence[str], window: int | None, errors: str
) -> tuple[xr.Dataset, Array]:
    arrays = grids.outcome, grids.treated, grids.covariates
    found = jax.device_get(_did(*arrays) if window is None else _event_study(*arrays, window))
    if np.isnan(found.effect):
        terms = np.concatenate([grids.treated[None], grids.covariates])
        _require_variation(grids, terms, ["The treatment", *names], grids.seen)
        raise InputError(
            "The event times cannot be told from the periods. Shorten --window, or add units that "
            "are never treated."
        )
    if found.degrees[0] < 1:
        raise InputError("The panel has no more usable cells than there are effects to estimate.")
    kind, own = ERRORS.index(errors), len(found.slopes) - len(names)
    variables: dict[str, Any] = {
        "effect": found.effect,
        "se": found.effect_errors[kind],
        "degrees": found.degrees[kind],
        "converged": True,
        "se_by_kind": ("kind", found.effect_errors),
        "slope": ("covariate", found.slopes[own:]),
        "slope_se": ("covariate", found.errors[kind, own:]),
    }
    coords: dict[str, Any] = {"kind": list(ERRORS)}
    if window:
        variables["path"] = ("since", found.slopes[:own])
        variables["path_se"] = ("since", found.errors[kind, :own])
        coords["since"] = fixed_effects.event_times(window)
    return xr.Dataset(variables, coords), found.untreated


def _by_imputation(
    key: Array, grids: Grids, names: Sequence[str], plan: imputation.Plan
) -> tuple[xr.Dataset, Array]:
    _require_variation(grids, grids.covariates, names, sample.comparable(grids, plan.estimator))
    panel = Panel(grids.outcome, grids.treated, grids.covariates)
    found = jax.device_get(imputation.estimate(key, panel, plan))
    variables = {
        "effect": found.effect,
        "se": found.error,
        "degrees": found.degrees,
        "converged": found.imputed.converged & np.isfinite(found.effect + found.error),
        "factors" if plan.estimator == "gsynth" else "penalty": found.tuning,
        "validation_error": ("candidate", found.validation),
        "resampled": ("resample", found.resampled),
        "slope": ("covariate", found.imputed.slopes),
    }
    return xr.Dataset(variables), found.imputed.untreated


def _treated_move_more(grids: Grids) -> bool:
    """Compare the spread of period-to-period changes, where all units are untreated."""
    changes = np.diff(np.where(grids.treated.any(0), np.nan, grids.outcome))
    treated, controls = (
        pd.Series(changes[x].ravel()).abs().mean()
        for x in (grids.ever_treated, ~grids.ever_treated)
    )
    return bool(treated > 2 * controls)


def _doubts(estimate: xr.Dataset, grids: Grids, estimator: str, errors: str) -> list[str]:
    treated = grids.treated[grids.ever_treated]
    failed = int(estimate["resampled"].isnull().sum()) if "resampled" in estimate else 0
    cases = {
        "The fit has not converged, so do not rely on it.": not estimate["converged"],
        f"{failed} resamples did not converge, and are left out of the interval.": failed > 0,
        "Classical errors ignore correlation over time, and are usually far too small.": errors
        == "classical",
        f"With only {len(treated)} treated, {errors} errors are usually too small.": (
            errors in ("clustered", "bootstrap") and len(treated) < _FEW
        ),
        "Before adoption the treated move over twice as much as the controls, so placebo errors "
        "are "
        "too small. Use an outcome per head, or its log.": errors == "placebo"
        and _treated_move_more(grids),
        "Units adopt at different times. If the effect changes with time or by unit, fixed effects "
        "can miss its mean, even in sign. matrix-completion does not use treated cells as "
        "controls.": (estimator not in sample.IMPUTING and len(set(treated.argmax(1))) > 1),
    }
    return [message for message, holds in cases.items() if holds]


def fit(
    table: pd.DataFrame,
    *,
    unit: str,
    time: str,
    outcome: str,
    treatment: str,
    estimator: Literal["did", "event-study", "gsynth", "matrix-completion"] = "did",
    covariates: Sequence[str] = (),
    transform: Literal["raw", "log", "growth", "cumulative"] = "raw",
    errors: Literal["classical", "clustered", "bootstrap", "placebo"] | None = None,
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
        treatment: the column that is 1 while a unit is treated, and otherwise 0.
        estimator: how the outcomes without the treatment are predicted.
        covariates: columns to control for, linearly.
        transform: applied to the outcome. `growth` is the change in its log.
        errors: classical or clustered for fixed effects; otherwise bootstrap or placebo. By
            default the kind that suits the estimator and the number of units.
        window: the event study's periods on each side of adoption, beyond which they are pooled.
        resamples: the number of refits behind a bootstrap or placebo interval.
        level: the interval's probability, such as 0.95.
        seed: the random seed.

    Returns:
        The effect, in the units of the transformed outcome, with its interval and its path.

    Raises:
        InputError: if a column or option cannot be used, or the panel cannot identify the effect.
    """
    require_known([estimator], sample.LEAST_EARLIER_PERIODS, "estimator")
    require_known([transform], TRANSFORMS, "transform")
    imputing = estimator in sample.IMPUTING
    if errors is not None:
        require_known(
            [errors],
            ("bootstrap", "placebo") if imputing else ERRORS,
            f"kind of errors for {estimator},",
        )
    require_whole(window, "The window", 2, 200)
    require_whole(resamples, "The number of resamples", 10)
    require_number(level, "The level", 0.5, 1)
    key = seed_key(seed)
    grids = arrange(table, unit, time, outcome, treatment, covariates)
    grids = sample.usable(sample.transformed(grids, transform), estimator)

    if imputing:
        plan = plan_for(estimator, grids.treated, grids.seen, errors, resamples)
        kind, (estimate, untreated) = plan.intervals, _by_imputation(key, grids, covariates, plan)
    else:
        kind = errors or default_errors(len(grids.units))
        reach = window if estimator == "event-study" else None
        estimate, untreated = _by_fixed_effects(grids, covariates, reach, kind)
    seen = {"outcome": grids.outcome, "untreated": untreated}
    cells = {x: np.where(grids.seen, y, np.nan) for x, y in seen.items()} | {
        "treated": grids.treated
    }
    groups = {
        "estimate": estimate.assign_coords(covariate=np.array(covariates, str)),
        "panel": xr.Dataset(
            {name: (("unit", "period"), x) for name, x in cells.items()},
            {"unit": grids.units.to_numpy(object), "period": grids.periods},
        ),
    }
    settings = {
        "estimator": estimator,
        "outcome": outcome,
        "treatment": treatment,
        "covariates": list(covariates),
        "transform": transform,
        "errors": kind,
        "window": window,
        "resamples": resamples,
        "level": level,
        "seed": seed,
    }
    warnings = [*grids.warnings, *_doubts(estimate, grids, estimator, kind)]
    warn_all(warnings)
    return Effect(make_tree(groups, settings, warnings, table, dropped=grids.dropped))
