"""Run the paper's SVAR and local projections on a SIRD fit."""

import datetime as dt
import warnings as python_warnings
from collections.abc import Sequence
from typing import Literal

import jax
import pandas as pd
import xarray as xr

from epimodels import macro, sird
from epimodels.errors import (
    InputError,
    ResultWarning,
    require_known,
    require_number,
    require_whole,
    warn_all,
)
from epimodels.lockdown import model, observations
from epimodels.lockdown.costs import outcomes
from epimodels.lockdown.gdp import regress_growth
from epimodels.lockdown.model import SVAR_LAGS, Identification, Prior
from epimodels.lockdown.placebos import LEAST, run_placebos
from epimodels.lockdown.result import Lockdown
from epimodels.lockdown.sensitivity import vary
from epimodels.lockdown.state_draws import pooled_responses, summarise_pooled
from epimodels.lockdown.tightening import specify
from epimodels.macro.series import Sample, prepare_series
from epimodels.macro.spec import require_flag
from epimodels.macro.var.fitting import MAX_TRIES
from epimodels.macro.var.labels import with_rule
from epimodels.runs.checkpoint import Place, journal_in
from epimodels.runs.progress import progress_bar
from epimodels.runs.result import make_tree, seed_key
from inference import NumericalError

_HIGHER_PERCENTILE = 60


def analyse(
    fit: sird.Fit,
    series: pd.DataFrame,
    *,
    gdp_per_head: float | None = None,
    life_value: float | None = None,
    gdp_per_activity: float | None = None,
    gdp: pd.DataFrame | None = None,
    start: str | dt.date | None = None,
    end: str | dt.date | None = None,
    identification: Identification = "rule",
    lockdowns: Sequence[str] = (),
    lags: int = SVAR_LAGS,
    prior: Prior = "flat",
    placebos: int = 99,
    sensitivity: bool = True,
    mobility_days: int = 7,
    percentile: float = 50,
    mobility_delay: int = 0,
    covariance: Literal["pooled", "by-regime"] = "pooled",
    draws: int = 10_000,
    robust_draws: int = 1000,
    state_draws: int = 100,
    seed: int = 0,
    checkpoint: Place = None,
    progress: bool = True,
) -> Lockdown:
    """Estimate the deaths that an unexpected tightening averts, and the output that it costs.

    Args:
        fit: a SIRD fit, which supplies the reproduction number, new cases and deaths.
        series: a table of date, stringency, mobility, activity and optionally temperature.
        gdp_per_head: a year's GDP per head. Without it, costs are shares of GDP alone.
        life_value: the value of a statistical life, in the same currency.
        gdp_per_activity: the per cent of GDP that one unit of activity stands for. By default 1.
        gdp: a quarterly table of date, gdp and activity, from which to estimate that instead.
        start: the first day used, as YYYY-MM-DD.
        end: the last day used.
        identification: what singles out the tightening. `rule` is the paper's: policy rises with
            each other variable. `narrative` adds that the tightening was the main news in
            stringency on the days of the lockdowns. `recursive` assumes instead that policy moves
            nothing else within the day, and has far more power than `rule`.
        lockdowns: the days of the narrative, as YYYY-MM-DD. By default the two on which
            stringency rose most.
        lags: the SVAR's lags, in days.
        prior: the SVAR's prior. `minnesota` shrinks each variable toward a random walk.
        placebos: how often to rerun the SVAR with shuffled stringency, to see whether the estimate
            can be told from no effect. At least 19; 0 leaves that out.
        sensitivity: whether to repeat the estimate with other identifications, lags and priors.
        mobility_days: the length of mobility's trailing mean, in days.
        percentile: stringency above this percentile makes the projections' high regime.
        mobility_delay: the days before mobility must fall after a reproduction shock.
        covariance: whether the projections' two regimes share their error covariance.
        draws: the SVAR's posterior draws.
        robust_draws: reduced-form draws for the prior-robust bounds of the `rule` identification;
            0 leaves them out.
        state_draws: SIRD posterior draws over which the SVAR is pooled; 0 leaves that out.
        seed: the random seed.
        checkpoint: a folder in which to keep the VARs' draws, and from which to go on.
        progress: whether to show progress on standard error.

    Returns:
        The responses to a tightening, the lives and output at stake, and the checks on them.

    Raises:
        InputError: if a series is missing, has gaps or shares too few days with the fit.
        NumericalError: if hardly any draw meets the restrictions.
    """
    if not isinstance(fit, sird.Fit):
        raise InputError("The first argument must be a SIRD fit, from sird.fit or sird.Fit.load.")
    _check_prices(gdp_per_head, life_value, gdp_per_activity, gdp)
    require_whole(mobility_days, "The days of mobility's mean", 1, 28)
    require_whole(mobility_delay, "The mobility delay", 0, model.PROJECTION_HORIZON - 2)
    require_whole(state_draws, "The number of state draws", 0, 1000)
    require_whole(draws, "draws", 10)
    if placebos != 0:
        require_whole(placebos, "The number of placebos, unless 0,", LEAST, 10_000)
    require_flag(sensitivity, "sensitivity")
    require_number(percentile, "The percentile", 0, 100)
    require_known([covariance], ("pooled", "by-regime"), "covariance")
    outside, warnings = observations.outside_series(series, mobility_days)
    exogenous = ["temperature"] if "temperature" in outside else []
    sample: Sample = {
        "start": start,
        "end": end,
        "log_percent": model.LOGGED,
    }
    levels = observations.filtered_table(fit.data, outside)
    table, trimmed = prepare_series(
        levels, model.VARIABLES + exogenous + observations.DEATH_RATES, sample
    )
    levels = levels.loc[table.index].rename_axis("time")
    choices = specify(table, identification, lags, prior, lockdowns)
    warnings += trimmed + _doubts_about(fit)
    groups = {"observed_data": levels.to_xarray()}
    state_key, slope_key, placebo_key, varied_key = jax.random.split(
        jax.random.fold_in(seed_key(seed), 4), 4
    )
    slope, slope_se = gdp_per_activity or 1.0, 0.0
    if gdp is not None:
        groups["gdp_regression"], doubts = regress_growth(gdp)
        slope, slope_se = (groups["gdp_regression"].attrs[name] for name in ("slope", "slope_se"))
        warnings += doubts

    def priced(response: xr.DataArray) -> xr.Dataset:
        errors = xr.DataArray(
            jax.random.normal(slope_key, response.shape[:2]), dims=("chain", "draw")
        )
        return outcomes(response, slope + slope_se * errors)

    settings = {
        "start": f"{table.index[0]:%Y-%m-%d}", "end": f"{table.index[-1]:%Y-%m-%d}",
        "population": fit.settings["population"], "gdp_per_head": gdp_per_head,
        "life_value": life_value, "gdp_per_activity": slope, "mobility_days": mobility_days,
        "percentile": percentile, "mobility_delay": mobility_delay, "covariance": covariance,
        "draws": draws, "robust_draws": robust_draws, "state_draws": state_draws, "seed": seed,
        **choices._asdict(), "placebos": placebos, "sensitivity": sensitivity,
    }  # fmt: skip
    with (
        journal_in(checkpoint, Lockdown.kind, settings, levels) as journal,
        python_warnings.catch_warnings(action="ignore", category=ResultWarning),  # given below
    ):
        structural = macro.svar(
            table,
            variables=choices.variables,
            exogenous=exogenous,
            lags=lags,
            restrictions=choices.restrictions,
            narrative=choices.narrative,
            shocks=() if choices.restrictions else "stringency",
            prior=prior,
            horizon=model.SVAR_HORIZON,
            impact={"stringency": {"stringency": model.STRINGENCY_RISE}},
            draws=draws,
            max_tries=max(MAX_TRIES, model.TRIES_A_DRAW * draws * bool(choices.narrative)),
            robust_draws=robust_draws if identification == "rule" else 0,
            seed=seed,
            checkpoint=journal,
            progress=progress,
        )
        warnings += structural.warnings
        groups |= _groups_of(structural)
        posterior = groups["posterior"]
        posterior.update(priced(posterior["response"].isel(shock=0, drop=True)))
        for name, cut in (("projections", percentile), ("higher_threshold", _HIGHER_PERCENTILE)):
            by_level = table.assign(stringency=levels["stringency"])
            sets, doubts = _projections(by_level, exogenous, cut, mobility_delay, covariance, seed)
            groups |= {} if sets is None else {name: sets}
            warnings += [f"Projections split at percentile {cut:g}: {text}" for text in doubts]
        with progress_bar(progress) as show:
            if placebos:
                groups["placebo"] = run_placebos(
                    placebo_key, table, exogenous, choices, placebos, show, journal
                )
                warnings += _doubts_about_placebos(groups["placebo"])
            if sensitivity:
                groups["sensitivity"] = vary(
                    varied_key,
                    table,
                    exogenous,
                    choices,
                    posterior["deaths_averted"],
                    show,
                    journal,
                )
            if state_draws:
                drawn = observations.smoothed_tables(fit.data, levels, state_draws)
                names = model.VARIABLES + exogenous
                tables = [prepare_series(one, names, sample)[0] for one in drawn]
                pooled = pooled_responses(state_key, tables, exogenous, choices, show, journal)
                groups["state_draws"] = (
                    summarise_pooled(pooled).merge(priced(pooled)).rename(chain="state_draw")
                )

    warnings = list(dict.fromkeys(warnings))
    warn_all(warnings)
    search = structural._record("search")
    search["failures"] += [] if fit.converged else ["the SIRD fit behind it has not converged"]
    return Lockdown(make_tree(groups, settings, warnings, levels, search=search))


def _groups_of(structural: macro.Svar) -> dict[str, xr.Dataset]:
    """Return the SVAR's groups, in one layout whatever the identification."""
    groups = {
        name: structural.data[name].to_dataset().sel(variable=model.VARIABLES)
        for name in ("posterior", "history", "robust")
        if name in structural.data
    }
    posterior = groups["posterior"].sel(other_variable=model.VARIABLES)
    return groups | {"posterior": with_rule(posterior, "stringency", "stringency")}


def _doubts_about_placebos(placebos: xr.Dataset) -> list[str]:
    tried, fitted = placebos.sizes["replication"], int(placebos["deaths_averted"].count())
    if fitted >= max(LEAST, 0.9 * tried):
        return []
    return [
        f"Only {fitted} of {tried} placebos met the restrictions. The p-value rests on those, and "
        f"it takes {LEAST} to call an effect distinguishable."
    ]


def _check_prices(
    gdp_per_head: float | None,
    life_value: float | None,
    gdp_per_activity: float | None,
    gdp: object,
) -> None:
    given = {
        "GDP per head": gdp_per_head,
        "The value of a life": life_value,
        "GDP per unit of activity": gdp_per_activity,
    }
    for name, value in given.items():
        if value is not None:
            require_number(value, name, 0)
    if life_value is not None and gdp_per_head is None:
        raise InputError("To compare costs with the value of a life, give --gdp-per-head too.")
    if gdp_per_activity is not None and gdp is not None:
        raise InputError("Give --gdp-per-activity, or a --gdp table to estimate it from, not both.")


def _doubts_about(fit: sird.Fit) -> list[str]:
    doubts = (
        [] if fit.converged else ["The SIRD fit has not converged. Do not rely on this analysis."]
    )
    used = {"Re", "new_cases", "expected_deaths_hospital", "expected_deaths_home"}
    if weak := sorted(used.intersection(fit.summary()["rests_on_prior"]["quantities"])):
        doubts.append(
            f"In the SIRD fit, these inputs rest largely on the prior: {', '.join(weak)}."
        )
    return doubts


def _projections(
    table: pd.DataFrame,
    exogenous: list[str],
    percentile: float,
    mobility_delay: int,
    covariance: Literal["pooled", "by-regime"],
    seed: int,
) -> tuple[xr.Dataset | None, list[str]]:
    """Return the identified sets. A split that the data cannot bear leaves the SVAR standing."""
    try:
        found = macro.local_projections(
            table,
            variables=model.REACTED_TO,
            exogenous=exogenous + observations.DEATH_RATES,
            lags=model.PROJECTION_LAGS,
            horizon=model.PROJECTION_HORIZON,
            state="stringency",
            state_percentile=percentile,
            restrictions=model.reproduction_shock(mobility_delay),
            impact={"reproduction": {"reproduction": model.REPRODUCTION_RISE}},
            totals={"deaths": model.DEATHS},
            covariance=covariance,
            rotations=model.PROJECTION_ROTATIONS,
            seed=seed,
        )
    except (InputError, NumericalError) as error:
        return None, [f"left out. {error}"]
    sets = found.data["identified_set"].to_dataset()
    return sets.assign_attrs(threshold=found.settings["state_threshold"]), found.warnings
