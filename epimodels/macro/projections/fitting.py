"""Estimate local projections on a table."""

from collections.abc import Hashable, Mapping
from typing import Literal, Unpack

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.errors import InputError, require_known, require_number, require_whole, warn_all
from epimodels.macro.projections.result import Projections
from epimodels.macro.projections.sets import identified_sets, residual_roots
from epimodels.macro.restrictions import Blocks
from epimodels.macro.series import (
    Sample,
    exogenous_terms,
    lag_labels,
    prepare_series,
    require_independent,
    require_rows,
)
from epimodels.macro.spec import Names, names_in, require_flag
from epimodels.runs.result import make_tree, seed_key
from inference import NumericalError
from inference.macro.design import first_dependence, lag_design
from inference.macro.projections import WEAK_F, Projection, project

_FEW_SPARE_ROWS = 20
_EXACT_F = 1e15


def local_projections(
    table: pd.DataFrame,
    *,
    variables: Names,
    lags: int,
    shock: str | None = None,
    instruments: Names = (),
    multiplier: str | None = None,
    exogenous: Names = (),
    constant: bool = True,
    horizon: int = 12,
    newey_west_lags: int | None = None,
    small_sample: bool = True,
    state: str | None = None,
    state_percentile: float | None = None,
    state_threshold: float | None = None,
    restrictions: Blocks = (),
    impact: Mapping[str, Mapping[str, float]] | None = None,
    totals: Mapping[str, Names] | None = None,
    covariance: Literal["pooled", "by-regime"] = "pooled",
    rotations: int = 1_000_000,
    seed: int = 0,
    **sample: Unpack[Sample],
) -> Projections:
    """Estimate local projections: regress each variable, at each horizon, on today's shock.

    Args:
        table: a column a variable and a row a period.
        variables: the columns whose responses are wanted.
        lags: how many past periods of the variables and the shock are controls. May be 0.
        shock: the column whose effect is wanted, per unit. Without it, every variable enters on
            the right, and `restrictions` can say which mix of their surprises is the shock.
        instruments: columns that instrument the shock, by two-stage least squares.
        multiplier: one of the variables, such as public spending. Each variable's cumulative
            response is then also given per unit of this one's, with its standard error.
        exogenous: further controls, without lags.
        constant: whether each regression has an intercept.
        horizon: the last response estimated, in periods after the shock. May be 0.
        newey_west_lags: the periods over which errors may be correlated. By default each
            regression's horizon plus one.
        small_sample: whether to multiply the variances by n / (n - k), and to raise those that
            rest on a few events. False gives plain Newey-West errors.
        state: a column whose value in the period before splits the periods into a high and a low
            regime.
        state_percentile: the percentile of `state` at which they split. By default 50.
        state_threshold: the value of `state` at which they split, in place of a percentile.
        restrictions: blocks of signs, zeros and bounds on one shock, as docs/svar.md describes.
        impact: `{shock: {variable: size}}` scales every admissible shock from one SD to that
            impact, in the variable's units.
        totals: sums of variables, by name, for which to find identified sets too.
        covariance: whether the regimes share the covariance of the surprises.
        rotations: the random shocks tried against the restrictions.
        seed: the random seed of those.
        sample: which rows are used, and in what units: `time`, `date_format`, `start`, `end`,
            `log_percent` and `multiply`, as `Sample` describes them.

    Returns:
        The responses with their standard errors, and identified sets if there are restrictions.

    Raises:
        InputError: if the rows are too few or unevenly spaced, the columns are collinear, or the
            arguments contradict each other.
        NumericalError: if a regression has no solution, or no shock meets the restrictions.
    """
    names, outside = names_in(variables, "variables"), names_in(exogenous, "exogenous")
    proxies = names_in(instruments, "instruments")
    impulses = names if shock is None else names_in([shock], "shock")
    splitter = [] if state is None else names_in([state], "state")
    require_whole(len(names), "The number of variables", 1)
    require_whole(lags, "lags", 0)
    require_whole(horizon, "horizon", 0, 1000)
    require_flag(constant, "constant")
    require_flag(small_sample, "small_sample")
    require_known([covariance], ("pooled", "by-regime"), "covariance")
    if proxies and shock is None:
        raise InputError("instruments need a shock: name the column that they instrument.")
    if multiplier is not None:
        if shock is None:
            raise InputError("A multiplier needs a shock: name the column that drives both sums.")
        (multiplier,) = names_in([multiplier], "multiplier", names + impulses)
    if restrictions and shock is not None:
        raise InputError("Give either a shock column or restrictions that identify one, not both.")
    if (impact or totals) and not restrictions:
        raise InputError("impact and totals apply to identified sets, so they need restrictions.")
    series, warnings = prepare_series(
        table, names + impulses + proxies + outside + splitter, sample
    )

    first = max(lags, len(splitter))  # the regime is the last period's
    last = max(horizon, bool(restrictions))  # a shock is a mix of the errors one period ahead
    lagged = list(dict.fromkeys(names + impulses))
    terms = exogenous_terms(series, outside, constant)
    labels = [*terms, *lag_labels(lagged, lags)]
    needed = len(labels) + max(len(impulses), len(proxies)) + (len(names) if restrictions else 1)
    purpose = f"{lags} lags and a horizon of {horizon}"
    require_rows(len(series) - first - last, needed, purpose)
    past = lag_design(series[lagged].to_numpy(), lags, np.empty((len(series), 0))).regressors
    used = series.iloc[first:]
    controls = np.hstack([terms.iloc[first:], past[first - lags :]])
    regimes, threshold = _regimes(series, splitter, state_percentile, state_threshold)
    regimes = regimes.iloc[first:]
    for regime, member in regimes.items():
        where, rows = _where(regime), np.flatnonzero(member.iloc[: len(used) - last])
        require_rows(len(rows), needed, purpose + where)
        for columns in filter(None, (impulses, proxies)):
            require_independent(np.hstack([controls, used[columns]]), labels + columns)
            _require_variation(controls, labels, used[columns], member, last, where)
        if len(rows) < needed + _FEW_SPARE_ROWS:
            warnings.append(
                f"At the last horizon{where}, {len(rows)} rows fit {len(labels) + len(impulses)} "
                "coefficients, so the estimates are noisy and their errors too small."
            )

    bandwidths = np.arange(last + 1) + 1
    if newey_west_lags is not None:
        require_whole(newey_west_lags, "newey_west_lags", 0, len(used) - 1)
        bandwidths[:] = newey_west_lags

    def estimate(causes: list[str], instrumented_by: list[str], *sums: bool) -> Projection:
        return jax.device_get(
            project(
                used[names].to_numpy(),
                used[causes].to_numpy(),
                controls,
                used[instrumented_by].to_numpy() if instrumented_by else None,
                regimes.to_numpy(float).T,
                bandwidths,
                *sums,
                small_sample,
            )
        )

    found = {
        "response": estimate(impulses, proxies, False, False),
        "cumulative_response": estimate(impulses, proxies, True, False),
    }
    if multiplier:
        found["multiplier"] = estimate([multiplier], proxies or impulses, True, True)
    estimates = _labelled(found, regimes, impulses, names).isel(horizon=slice(horizon + 1))
    warnings += _weak_instruments(estimates)
    if not restrictions:  # identified sets do not use the errors
        warnings += _few_events(found["response"], list(regimes), impulses, small_sample)
    groups = {"estimates": estimates, "observed_data": series.to_xarray()}
    if restrictions:
        roots = residual_roots(found["response"], covariance == "pooled")
        groups["identified_set"], doubts = identified_sets(
            seed_key(seed), estimates["response"], roots, restrictions, impact, totals, rotations
        )
        warnings += doubts
    warn_all(warnings)
    settings = {
        "variables": names, "lags": lags, "shock": shock and impulses[0], "instruments": proxies,
        "exogenous": outside, "constant": constant, "horizon": horizon,
        "newey_west_lags": newey_west_lags, "state": state and splitter[0],
        "state_percentile": state_percentile, "state_threshold": threshold,
        "restrictions": restrictions, "impact": impact, "totals": totals, "covariance": covariance,
        "rotations": rotations, "multiplier": multiplier, "small_sample": small_sample,
        "seed": seed, **sample,
    }  # fmt: skip
    return Projections(make_tree(groups, settings, warnings, series))


def _regimes(
    series: pd.DataFrame, splitter: list[str], percentile: float | None, threshold: float | None
) -> tuple[pd.DataFrame, float | None]:
    """Return which periods belong to each regime, and the threshold between them."""
    if not splitter:
        if (percentile, threshold) != (None, None):
            raise InputError("A threshold needs a state: name the column that it splits.")
        return pd.DataFrame({"all": True}, series.index), None
    if percentile is not None and threshold is not None:
        raise InputError("Give state_percentile or state_threshold, not both.")
    state = series[splitter[0]]
    if threshold is None:
        share = (
            require_number(50 if percentile is None else percentile, "state_percentile", 0, 100)
            / 100
        )
        threshold = state.quantile(share)
        if threshold == state.max():  # as for a dummy that is mostly 1
            threshold = state[state < threshold].max()
    high = state.shift() > require_number(threshold, "state_threshold")
    return pd.DataFrame({"high": high, "low": ~high}), float(threshold)


def _where(regime: Hashable) -> str:
    return "" if regime == "all" else f" in the {regime} regime"


def _require_variation(
    controls: np.ndarray,
    labels: list[str],
    causes: pd.DataFrame,
    member: pd.Series,
    horizon: int,
    where: str,
) -> None:
    """Refuse causes that the controls explain in a regime, or in the rows of the last horizon.

    A control that is redundant there, such as a dummy for the last rows, does no harm.
    """
    for lost in (0, horizon):
        rows = np.flatnonzero(member.iloc[: len(member) - lost])
        kept = list(range(len(labels)))
        while dependent := first_dependence(controls[rows][:, kept]):
            del kept[dependent[0]]
        columns = np.hstack([controls[:, kept], causes])[rows]
        if lost and (dependent := first_dependence(columns)):
            raise InputError(
                f"{causes.columns[dependent[0] - len(kept)]} has no variation of its own{where} "
                f"before the last {lost} rows, which horizon {lost} cannot use. Choose a shorter "
                "horizon."
            )
        require_independent(columns, [*(labels[index] for index in kept), *causes], where)


def _weak_instruments(estimates: xr.Dataset) -> list[str]:
    subjects = {
        "first_stage_f": "The instruments are weak",
        "multiplier_f": "The shock is a weak instrument for the multiplier's denominator",
    }
    return [
        f"{subject}: the first-stage F falls to {weakest:.1f}, where {WEAK_F} is the usual "
        "minimum. The estimates may be biased, and their bands too narrow."
        for name, subject in subjects.items()
        if name in estimates and (weakest := estimates[name].min().item()) < WEAK_F
    ]


def _few_events(
    level: Projection, regimes: list[str], impulses: list[str], raised: bool
) -> list[str]:
    remedy = (
        "so the errors are raised to what they would be if those periods were as noisy as the rest."
        if raised
        else "and small_sample = true would raise them."
    )
    return [
        f"The responses to {impulses[impulse]}{_where(regimes[regime])} rest on about "
        f"{np.min(level.events[:, regime, impulse]):.0f} of the periods. With so few events, "
        f"Newey-West errors are far too small, {remedy}"
        for regime, impulse in np.argwhere(level.rare.any(0))
    ]


def _labelled(
    found: Mapping[str, Projection], regimes: pd.DataFrame, impulses: list[str], names: list[str]
) -> xr.Dataset:
    dims = ("horizon", "regime", "impulse", "variable")
    horizons = np.arange(len(found["response"].coefficients))
    counts = regimes.cumsum().to_numpy()[-1 - horizons]
    arrays: dict[str, tuple] = {"observations": (dims[:2], counts)}
    for name, projection in found.items():
        if not np.isfinite([projection.coefficients, projection.error]).all():
            raise NumericalError(
                "A projection has no solution. Check that the instruments move the shock."
            )
        arrays |= {name: (dims, projection.coefficients), f"{name}_se": (dims, projection.error)}
        if regimes.shape[1] > 1:
            arrays[f"{name}_difference_se"] = (
                ("horizon", "impulse", "variable"),
                projection.contrast_error,
            )
    for name, source in (("first_stage_f", "response"), ("multiplier_f", "multiplier")):
        if source in found and (strength := found[source].strength) is not None:
            # A variable that instruments itself leaves no error to divide by.
            arrays[name] = (dims[:2], np.where(strength < _EXACT_F, strength, np.inf))
    return xr.Dataset(
        arrays, dict(zip(dims, (horizons, list(regimes), impulses, names), strict=True))
    )
