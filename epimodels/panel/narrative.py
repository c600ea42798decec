"""A treatment effect in words: its headline, and what limits it."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.panel.model import ESTIMATORS, FEW
from epimodels.panel.observations import Sample
from inference.numerics.arrays import Array

EPIDEMICS = (
    "For counts of cases or deaths, this is not the effect on the contact rate, and units rarely "
    "share a trend. `epimodels audit` shows how far off it can be in a design like yours."
)
PATH = "Before adoption, the effect should be near 0."
PLACEBOS = (
    "Each grey line gives the treatment's dates to units that were never treated. An effect is "
    "convincing if it stands out from them after adoption, and not before."
)


def headline(summary: dict[str, Any], settings: dict[str, Any]) -> str:
    if not summary["converged"]:
        return "The fit has NOT converged, so there is no estimate to rely on."
    outcome, cause = settings["outcome"], settings["treatment"]
    if settings["transform"] != "raw":
        outcome += f" ({settings['transform']})"
    if settings["estimator"] == "poisson":
        outcome = f"the log mean of {outcome}"
    if settings.get("dose"):
        cause = f"one more unit of {cause}"
    text = (
        f"By {settings['estimator']}, the mean effect of {cause} on {outcome} "
        f"is {summary['effect']:,.4g} ({settings['level']:.0%} interval "
        f"{summary['lower']:,.4g} to {summary['upper']:,.4g}, {settings['errors']}), over "
        f"{summary['treated_units']} treated of {summary['units']} units."
    )
    if settings["estimator"] == "poisson":
        text += f" That is a change of {np.expm1(summary['effect']):+.1%}."
    remarks = {
        "factors": " Cross-validation chose {} factors.",
        "pre_trend_p_value": " The test for no effect before adoption gives p = {:.2g}.",
        "placebo_p_value": " Its rank among the placebos gives p = {:.2g}.",
    }
    return text + "".join(
        remark.format(summary[key])
        for key, remark in remarks.items()
        if summary.get(key) is not None
    )


def _treated_move_more(sample: Sample) -> bool:
    """Compare the spread of period-to-period changes, where all units are untreated."""
    changes = np.diff(np.where(sample.treated.any(0), np.nan, sample.outcome))
    treated, controls = (
        pd.Series(changes[rows].ravel()).abs().mean()
        for rows in (sample.ever_treated, ~sample.ever_treated)
    )
    return bool(treated > 2 * controls)


def _few_units(estimate: xr.Dataset, sample: Sample, errors: str) -> str:
    what = "units" if sample.clusters is None else "clusters"
    treated = sample.ever_treated.sum()
    text = (
        f"With {treated} treated of {len(sample.units)} units, the effect rests on only about "
        f"{float(estimate.get('identifying_units', 0)):.2g} {what}, so {errors} errors are usually "
        "too small."
    )
    if "critical" not in estimate:
        return text
    return (
        f"{text} The interval is widened to {estimate['critical'].item():.3g} errors each way, "
        "which covers if all units are equally noisy."
    )


def _thin_periods(estimate: xr.Dataset, sample: Sample) -> list[int]:
    """Return the periods since adoption whose plain intervals rest on a few adopters."""
    if "path" not in estimate or "path_critical" in estimate:
        return []
    since = np.arange(len(sample.periods)) - sample.adoption[:, None]
    since = since.clip(*estimate.indexes["since"][[0, -1]])
    seen = sample.seen[sample.ever_treated]
    shown = estimate["path"].dropna("since").indexes["since"]
    return [time for time in shown if (seen & (since == time)).any(1).sum() < FEW]


def doubts(
    estimate: xr.Dataset, sample: Sample, untreated: Array, settings: dict[str, Any]
) -> list[str]:
    estimator, errors = settings["estimator"], settings["errors"]
    failed = int(estimate["resampled"].isnull().sum()) if "resampled" in estimate else 0
    uncompared = (sample.seen & (sample.treated == 1) & np.isnan(untreated)).sum()
    staggered = sample.dose is None and len(set(sample.adoption)) > 1
    thin = ", ".join(map(str, _thin_periods(estimate, sample)))
    placebo_misfits = estimate.get("placebo_pre_rmse")
    cases = {
        "The fit has not converged, so do not rely on it.": not estimate["converged"],
        f"{failed} resamples did not converge, and are left out of the interval.": failed > 0,
        f"{uncompared} treated cells lack a base period or a control, and are left out.": (
            uncompared > 0
        ),
        "Classical errors ignore correlation over time, and are usually far too small.": (
            errors == "classical"
        ),
        _few_units(estimate, sample, errors): (
            errors != "classical"
            and estimate.get("identifying_units", np.inf) < ESTIMATORS[estimator].few
        ),
        f"In the path, fewer than {FEW} adopters reach these periods since adoption, so their "
        f"intervals are too narrow: {thin}. A shorter --window pools them.": bool(thin),
        "Before adoption the treated move over twice as much as the controls, so placebo errors "
        "are too small. Use an outcome per head, or its log.": (
            errors == "placebo" and _treated_move_more(sample)
        ),
        "Before adoption the controls match the treated worse than they match any placebo, so "
        "part of the effect is misfit. Try synthetic-did, an outcome per head, or its log.": (
            placebo_misfits is not None and estimate["pre_rmse"] > placebo_misfits.max()
        ),
        "The treated and the controls already differed in trend before adoption (p < 0.05), so "
        "part of the effect may be that trend.": estimate.get("pre_trend_p_value", 1) < 0.05,
        "No outcome falls in the period before adoption, so the baseline is period "
        f"{int(estimate.get('baseline', -1))}.": estimate.get("baseline", -1) != -1,
        f"{settings['treatment']} is not only 0 or 1, so it is read as a dose. Its effect is "
        "taken to be linear, and the same for all units and periods.": sample.dose is not None,
        "Units adopt at different times. If the effect changes with time or by unit, fixed effects "
        "can miss its mean, even in sign. --estimator imputation does not use treated cells as "
        "controls, and nor does group-time.": (
            staggered and ESTIMATORS[estimator].learns_from == "all"
        ),
    }
    return [message for message, holds in cases.items() if holds]
