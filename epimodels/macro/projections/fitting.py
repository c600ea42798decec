"""Estimate local projections on a table."""

from collections.abc import Mapping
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
from inference.macro.design import lag_design
from inference.macro.projections import Projection, project

_WEAK = 10  # the first-stage F below which an instrument counts as weak
_FEW_SPARE_ROWS = 20


def local_projections(
    table: pd.DataFrame,
    *,
    variables: Names,
    lags: int,
    shock: str | None = None,
    instruments: Names = (),
    exogenous: Names = (),
    constant: bool = True,
    horizon: int = 12,
    newey_west_lags: int | None = None,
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
        exogenous: further controls, without lags.
        constant: whether each regression has an intercept.
        horizon: the last response estimated, in periods after the shock.
        newey_west_lags: the periods over which errors may be correlated. By default each
            regression's horizon plus one.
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
    require_whole(horizon, "horizon", 1, 1000)
    require_flag(constant, "constant")
    require_known([covariance], ("pooled", "by-regime"), "covariance")
    if proxies and shock is None:
        raise InputError("instruments need a shock: name the column that they instrument.")
    if restrictions and shock is not None:
        raise InputError("Give either a shock column or restrictions that identify one, not both.")
    if (impact or totals) and not restrictions:
        raise InputError("impact and totals apply to identified sets, so they need restrictions.")
    series, warnings = prepare_series(
        table, names + impulses + proxies + outside + splitter, sample
    )

    first = max(lags, len(splitter))  # the regime is the last period's
    lagged = list(dict.fromkeys(names + impulses))
    terms = exogenous_terms(series, outside, constant)
    labels = [*terms, *lag_labels(lagged, lags)]
    needed = len(labels) + max(len(impulses), len(proxies)) + (len(names) if restrictions else 1)
    purpose = f"{lags} lags and a horizon of {horizon}"
    require_rows(len(series) - first - horizon, needed, purpose)
    past = lag_design(series[lagged].to_numpy(), lags, np.empty((len(series), 0))).regressors
    used = series.iloc[first:]
    controls = np.hstack([terms.iloc[first:], past[first - lags :]])
    regimes, threshold = _regimes(series, splitter, state_percentile, state_threshold)
    regimes = regimes.iloc[first:]
    for regime, member in regimes.iloc[:-horizon].items():
        where, rows = f" in the {regime} regime" * bool(splitter), np.flatnonzero(member)
        require_rows(len(rows), needed, purpose + where)
        for columns in filter(None, (impulses, proxies)):
            require_independent(np.hstack([controls, used[columns]])[rows], labels + columns, where)
        if len(rows) < needed + _FEW_SPARE_ROWS:
            warnings.append(
                f"At the last horizon{where}, {len(rows)} rows fit {len(labels) + len(impulses)} "
                "coefficients, so the estimates are noisy and their errors too small."
            )

    bandwidths = np.arange(horizon + 1) + 1
    if newey_west_lags is not None:
        require_whole(newey_west_lags, "newey_west_lags", 0, len(used) - 1)
        bandwidths[:] = newey_west_lags
    arrays = (
        used[names].to_numpy(),
        used[impulses].to_numpy(),
        controls,
        used[proxies].to_numpy() if proxies else None,
        regimes.to_numpy(float).T,
        bandwidths,
    )
    level, summed = jax.device_get([project(*arrays, cumulative=x) for x in (False, True)])
    estimates = _labelled(level, summed, regimes, impulses, names)
    if proxies and (weakest := estimates["first_stage_f"].min().item()) < _WEAK:
        warnings.append(
            f"The instruments are weak: the first-stage F falls to {weakest:.1f}, where {_WEAK} is "
            "the usual minimum. The estimates may be biased, and their bands too narrow."
        )
    groups = {"estimates": estimates, "observed_data": series.to_xarray()}
    if restrictions:
        roots = residual_roots(level, estimates, len(labels), covariance == "pooled")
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
        "rotations": rotations, "seed": seed, **sample,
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


def _labelled(
    level: Projection,
    summed: Projection,
    regimes: pd.DataFrame,
    impulses: list[str],
    names: list[str],
) -> xr.Dataset:
    dims = ("horizon", "regime", "impulse", "variable")
    horizons = np.arange(len(level.coefficients))
    counts = regimes.cumsum().to_numpy()[-1 - horizons]
    arrays: dict[str, tuple] = {"observations": (dims[:2], counts)}
    for name, found in (("response", level), ("cumulative_response", summed)):
        if not np.isfinite([found.coefficients, found.error]).all():
            raise NumericalError(
                "A projection has no solution. Check that the instruments move the shock."
            )
        arrays |= {name: (dims, found.coefficients), f"{name}_se": (dims, found.error)}
        if regimes.shape[1] > 1:
            arrays[f"{name}_difference_se"] = (
                ("horizon", "impulse", "variable"),
                found.contrast_error,
            )
    if level.strength is not None:
        arrays["first_stage_f"] = (dims[:2], level.strength)
    return xr.Dataset(
        arrays, dict(zip(dims, (horizons, list(regimes), impulses, names), strict=True))
    )
