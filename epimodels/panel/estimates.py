"""Run an estimator on a sample, and label what it finds."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import xarray as xr

from epimodels.errors import InputError
from epimodels.panel import model
from epimodels.panel.observations import Sample, comparable
from inference.numerics.arrays import Array
from inference.panel import resampling, synthetic
from inference.panel.few_clusters import effective_clusters
from inference.panel.group_time import band_and_pre_trend
from inference.panel.types import Estimate, Panel

_MANY = 30  # units in a cohort, from which flipping signs is enough for a band

Labelled = tuple[xr.Dataset, Array]
"""The estimate, and each cell's outcome with no treatment."""


def _require_variation(
    sample: Sample, terms: np.ndarray, names: Sequence[str], cells: np.ndarray
) -> None:
    """Name the first term that the effects and the terms before it explain, in these cells."""
    outcome, terms = np.where(cells, sample.outcome, np.nan), np.nan_to_num(terms)
    for count, name in enumerate(names):
        found = model.did(Panel(outcome, terms[count], terms[:count]))
        if np.isnan(found.effect):
            raise InputError(
                f"{name} is fully explained by the unit and period effects and any terms before "
                "it, in the cells that the estimator learns from. A covariate must vary there, "
                "and some units must be untreated while others are treated."
            )


def _unidentified(sample: Sample, names: Sequence[str], estimator: str) -> InputError:
    if model.ESTIMATORS[estimator].learns_from == "all":
        terms = np.concatenate([sample.panel.treated[None], sample.covariates])
        _require_variation(sample, terms, ["The treatment", *names], sample.seen)
    else:
        _require_variation(sample, sample.covariates, names, comparable(sample, estimator))
    causes = {
        "event-study": "The event times cannot be told from the periods. Shorten --window, or add "
        "units that are never treated.",
        "poisson": "The treatment or a covariate marks out cells whose counts are all 0, so its "
        "effect on the log mean is infinite. Use did on the counts.",
    }
    return InputError(causes.get(estimator, "No treated cell has a control to be compared with."))


def _identifying(sample: Sample, found: Estimate) -> float:
    """Count the clusters on which the effect rests. There are no more than have a treatment."""
    panel = sample.panel
    effective = float(effective_clusters(panel, found.influence))
    return min(round(effective, 6), len(set(np.asarray(panel.clusters)[sample.ever_treated])))


def _widened(statistics: np.ndarray, level: float) -> dict[str, Any]:
    """Return critical values that hold the level in panels of pure noise."""
    critical = np.quantile(statistics, level, 0)
    if np.isnan(critical[0]):
        raise InputError(
            "With so few units or clusters the clustered error is 0, whatever the data. Add units, "
            "or use did with --errors classical."
        )
    largest = np.nan_to_num(statistics[:, 1:] / critical[1:]).max(1, initial=0)
    return {
        "critical": critical[0],
        "path_critical": ("since", critical[1:]),
        "band_critical": ("since", critical[1:] * np.quantile(largest, level)),
    }


def by_formula(key: Array, sample: Sample, settings: dict[str, Any]) -> Labelled:
    estimator, names, level = (settings[name] for name in ("estimator", "covariates", "level"))
    panel, window = sample.panel, settings["window"]
    if estimator != "event-study":
        window = min(window, len(sample.periods))
    cohorts = np.unique(sample.adoption)
    not_yet = settings.get("controls") == "not-yet-treated"
    formula = model.formula_for(estimator, window, cohorts, not_yet)
    found = formula(panel)
    if np.isnan(found.effect):
        raise _unidentified(sample, names, estimator)
    if found.degrees[0] < 1:
        raise InputError("The panel has no more usable cells than there are effects to estimate.")

    kinds = (
        ["bjs", "clustered"] if estimator == "imputation" else model.ESTIMATORS[estimator].errors
    )
    kind, details = kinds.index(settings["errors"]), found.details
    variables: dict[str, Any] = {
        "effect": found.effect,
        "se": found.errors[kind],
        "degrees": found.degrees[kind],
        "converged": details.get("converged", True),
        "se_by_kind": ("kind", found.errors),
        "identifying_units": _identifying(sample, found),
        "slope": ("covariate", details.get("slope", np.zeros(0))),
        "path": ("since", found.path),
        "path_se": ("since", found.path_errors[kind]),
    }
    coords: dict[str, Any] = {"kind": list(kinds), "since": np.arange(len(found.path)) - window}
    if "slope_se" in details:
        variables["slope_se"] = ("covariate", details["slope_se"][kind])
    few = variables["identifying_units"] < model.ESTIMATORS[estimator].few
    smallest = min(variables["identifying_units"], np.bincount(sample.adoption)[cohorts].min())
    thin_band = estimator == "group-time" and smallest < _MANY
    if settings["errors"] == "clustered" and (few or thin_band):
        statistics = model.simulated_statistics(key, formula, panel, found)
        variables |= {} if statistics is None else _widened(statistics, level)
    if not few:
        variables.pop("critical", None)
    simulated_band = variables.pop("band_critical", None)
    if estimator == "group-time":
        band, p_value = jax.device_get(band_and_pre_trend(key, found, level))
        variables |= {"band_critical": simulated_band or band, "pre_trend_p_value": p_value}
        for name in ("cohort_effect", "cohort_se"):
            variables[name] = (("cohort", "period"), details[name])
        coords |= {"cohort": sample.periods[cohorts].to_numpy(), "period": sample.periods}

    estimate = xr.Dataset(variables, coords)
    if estimator == "event-study":
        baseline = details["baseline"].item()
        estimate = estimate.drop_sel(since=baseline).assign(baseline=baseline)
    untreated = np.exp(found.untreated) if estimator == "poisson" else found.untreated
    return estimate if len(found.path) else estimate.drop_dims("since"), untreated


def _resampled_units(sample: Sample, plan: resampling.Plan) -> dict[str, float]:
    """The bootstrap cannot see a lone control's noise either. Count as for `did`."""
    if plan.intervals == "placebo":
        return {}
    return {"identifying_units": _identifying(sample, model.did(sample.panel))}


def by_low_rank(
    key: Array, sample: Sample, names: Sequence[str], plan: resampling.Plan
) -> Labelled:
    _require_variation(sample, sample.covariates, names, comparable(sample, plan.estimator))
    found = jax.device_get(resampling.estimate(key, sample.panel, plan))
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
    return xr.Dataset(variables | _resampled_units(sample, plan)), found.imputed.untreated


def _path(gaps: np.ndarray, adoption: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Average by periods since adoption. `periods` numbers the columns, and may have holes."""
    since = (periods - adoption[:, None]).ravel()
    places = np.unique(since, return_inverse=True)[1]
    return np.bincount(places, gaps.ravel()) / np.bincount(places)


def by_synthesis(key: Array, sample: Sample, plan: resampling.Plan) -> Labelled:
    periods, first = np.flatnonzero(sample.seen.all(0)), plan.num_treated
    outcome, adoption = sample.outcome[:, periods], periods.searchsorted(sample.adoption)
    found = synthetic.estimate(key, outcome, adoption, plan)
    fit = found.fit
    time_weights, untreated = np.zeros(len(sample.periods)), np.full_like(sample.outcome, np.nan)
    time_weights[periods], untreated[:first, periods] = fit.time_weights, outcome[:first] - fit.gaps

    def misfit(gaps: np.ndarray) -> float:
        earlier = _path(gaps, adoption, np.arange(len(periods)))[: adoption.max()]
        return np.sqrt((earlier**2).mean())

    effects = np.array([other.effect for other in found.resampled])
    variables: dict[str, Any] = {
        "effect": fit.effect,
        "se": found.error,
        "degrees": found.degrees,
        "converged": True,
        "resampled": ("resample", effects),
        "slope": ("covariate", np.zeros(0)),
        "unit_weight": ("control", fit.unit_weights),
        "time_weight": ("period", time_weights),
        "pre_rmse": misfit(fit.gaps),
    }
    coords = {"control": sample.units[first:].to_numpy(object), "period": sample.periods}
    if plan.intervals == "placebo":
        paths = [_path(other.gaps, sample.adoption, periods) for other in found.resampled]
        variables |= {
            "placebo_path": (("resample", "since"), np.array(paths)),
            "placebo_pre_rmse": ("resample", [misfit(other.gaps) for other in found.resampled]),
            "placebo_p_value": (1 + (abs(effects) >= abs(fit.effect)).sum()) / (1 + len(effects)),
        }
        coords["since"] = np.unique(periods - sample.adoption[:, None])
    return xr.Dataset(variables | _resampled_units(sample, plan), coords), untreated
