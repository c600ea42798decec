"""Predictive bands: every kept posterior draw is carried forward under fresh shocks."""

import math
from typing import Any, Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from epimodels.errors import InputError, require_known, require_whole, warn_all
from epimodels.report.page import Page, Section
from epimodels.runs.result import QUANTILES, Result, csv_file, make_tree, seed_key
from epimodels.sird import plots
from epimodels.sird.drift import PATHS, recent_shocks
from epimodels.sird.model import MODEL, SERIES, Constants, Parameters, State
from epimodels.sird.observations import to_counts
from epimodels.sird.parameters import DEFAULT_NOISE
from epimodels.sird.simulation import observe_path
from inference.numerics.arrays import Array
from inference.numerics.normals import normals

_FUTURES = 4  # per posterior draw
_HISTORY = 56  # days shown before the forecast
_PATTERN_WEEKS = 12  # over which the weekly pattern of cases is measured
_COLUMNS = ("q05", "q25", "median", "q75", "q95")

Drift = Literal["recent", "walk"]
_ASSUMPTIONS: dict[Drift, str] = {
    "recent": "Re returns toward 1 at the pace of recent weeks, and the other rates wander as far "
    "as they did then. A lasting turn, such as a new lockdown, is not foreseen.",
    "walk": "All rates go on as the fit's random walks, and no reaction of people or policy holds "
    "them back, so the bands widen very fast.",
}


class Forecast(Result):
    """Predictive draws and quantiles of what will be reported, with cases by test date."""

    kind = "sird-forecast"

    @property
    def table(self) -> pd.DataFrame:
        """The bands, one row a series and date."""
        bands = self.data["forecast"].to_dataset().assign_coords(quantile=list(_COLUMNS))
        long = bands.to_dataarray("series").to_series().unstack("quantile")
        return long[list(_COLUMNS)].rename_axis(columns=None).reset_index()

    def summary(self) -> dict[str, Any]:
        table = self.table.set_index(["series", "date"])
        draws = self.data["predictions"].dataset
        return self._summary(
            converged=self.settings["converged"],
            days=self.settings["days"],
            contact_change=self.settings["contact_change"],
            dates=draws.indexes["date"].strftime("%Y-%m-%d").tolist(),
            forecast={name: table.loc[name].to_dict("list") for name in draws},
            totals={
                name: dict(
                    zip(_COLUMNS, np.quantile(draws[name].sum("date"), QUANTILES), strict=True)
                )
                for name in draws
                if name != "hospitalized" and (name != "cases" or self.settings["weekday_factors"])
            },
        )

    def headline(self) -> str:
        summary = self.summary()
        change = summary["contact_change"]
        scenario = (
            f"With the contact rate changed by {change:+.0%}"
            if change
            else "With no stated change in contacts"
        )
        outcomes = [
            f"{plots.SERIES_LABELS[name][0].lower()} {band['median'][-1]:,.0f} "
            f"({band['q05'][-1]:,.0f} to {band['q95'][-1]:,.0f})"
            for name, band in summary["forecast"].items()
        ]
        last = summary["dates"][-1]
        return f"{scenario}, the medians and 90% bands for {last} are: {'; '.join(outcomes)}."

    def plot(self) -> plots.Figure:
        """Plot the bands after the last weeks' data."""
        return plots.forecast(self.data["forecast"].to_dataset(), self.data["history"].to_dataset())

    @csv_file("forecast.csv")
    def _forecast_file(self) -> pd.DataFrame:
        return self.table

    def _page(self) -> Page:
        text = f"{_ASSUMPTIONS[self.settings['drift']]} Cases are dated by their test."
        section = Section("What comes next?", [text], [self.plot()])
        return Page("SIRD forecast", self.headline(), [section], self.settings["converged"])


@jax.jit
def _futures(
    key: Array,
    parameters: Parameters,
    constants: Constants,
    states: State,
    shocks: Float[Array, "draw day shock"],
) -> Float[Array, "draw day series"]:
    observe = jax.vmap(observe_path, (0, (0, None), 0, 0))
    return observe(jax.random.split(key, len(shocks)), (parameters, constants), states, shocks)[1]


def _with_total_deaths(series: xr.Dataset) -> xr.Dataset:
    if "deaths_hospital" in series and "deaths_home" in series:
        by_place = series["deaths_hospital"] + series["deaths_home"]
        return series.assign(deaths=by_place.fillna(series.get("deaths", np.nan)))
    return series


def _weekday_factors(cases: pd.Series, weekday: str) -> dict[str, float] | None:
    """Return each weekday's recent count relative to the fitted weekday's, if the data show it."""
    ratios = (cases / cases.rolling(7, center=True).mean()).dropna().tail(7 * _PATTERN_WEEKS)
    factors = ratios.groupby(ratios.index.day_name().str.lower()).median()
    if len(factors) < 7 or factors[weekday] == 0:
        return None
    return (factors / factors[weekday]).to_dict()


def _doubts_about_cases(
    fitted_cases: pd.Series, settings: dict[str, Any], has_pattern: bool
) -> list[str]:
    doubts = []
    last_test = fitted_cases.last_valid_index() + pd.Timedelta(days=settings["case_lag"])
    if last_test > pd.Timestamp(settings["end"]):
        doubts.append(
            f"The fit saw the cases of {last_test:%Y-%m-%d}, after its last modelled day. For a "
            "fair back-test, remove the later rows from the table."
        )
    if not has_pattern:
        doubts.append(
            "The table has too few daily case counts to show a weekly pattern, so cases are "
            f"forecast at the level of a {settings['case_weekday'].title()}, and have no total."
        )
    return doubts


def forecast_from(
    fitted: xr.DataTree,
    settings: dict[str, Any],
    converged: bool,
    days: int,
    contact_change: float,
    drift: Drift,
    seed: int,
) -> Forecast:
    require_whole(days, "The number of days", 1, 365)
    require_known([drift], get_args(Drift), "drift")
    if not -1 < contact_change <= 4:
        raise InputError(
            f"The contact change is a fraction above -1 and up to 4, not {contact_change}: "
            "-0.3 is a cut of 30%."
        )

    def pooled(draws: xr.DataArray) -> np.ndarray:
        return np.repeat(draws.to_numpy().reshape(-1, *draws.shape[2:]), _FUTURES, axis=0)

    final, smoothed = fitted["final_state"].dataset, fitted["smoothed"].dataset
    posterior = fitted["posterior"].dataset.sel(draw=final["draw"])
    parameters = Parameters(*(pooled(posterior[name]) for name in Parameters._fields))
    states = State(*(pooled(final[name]) for name in State._fields))
    states = states._replace(log_contact=states.log_contact + math.log1p(contact_change))
    noise = np.array([settings["noise"][name] for name in DEFAULT_NOISE])
    constants = Constants(settings["population"], noise, jnp.nan, jnp.nan)
    shock_key, future_key, error_key = jax.random.split(seed_key(seed), 3)
    shape = (len(states.log_contact), days, MODEL.num_shocks)
    shocks = np.asarray(normals(shock_key, shape), float)
    if drift == "recent":
        shocks = recent_shocks({name: pooled(smoothed[name]) for name in PATHS}, parameters, shocks)
    logs = _futures(future_key, parameters, constants, states, shocks)
    series = dict(
        zip(
            SERIES,
            np.moveaxis(to_counts(np.asarray(logs), settings["population"]), -1, 0),
            strict=True,
        )
    )

    # The first tests to come find people who were infected on the last modelled days.
    if lag := settings["case_lag"]:
        detected = pooled(smoothed["new_cases"] * smoothed["detection_share"])[:, -lag:]
        errors = settings["noise"]["noise_cases"] * jax.random.normal(error_key, detected.shape)
        series["cases"] = np.hstack([detected * np.exp(errors), series["cases"]])[:, :days]

    end = pd.Timestamp(settings["end"])
    observed = fitted["observed_data"].to_dataset().drop_vars("seroprevalence", errors="ignore")
    dates = pd.date_range(end + pd.Timedelta(days=1), periods=days)
    draws = xr.Dataset(
        {name: (("draw", "date"), series[str(name)]) for name in observed}, {"date": dates}
    )
    draws = _with_total_deaths(draws)
    warnings = (
        [] if converged else ["The fit behind this forecast has not converged. Do not rely on it."]
    )
    factors = None
    if "cases" in observed:
        reported = fitted["constant_data"].dataset["cases"]
        factors = _weekday_factors(reported.to_series()[:end], settings["case_weekday"])
        warnings += _doubts_about_cases(observed["cases"].to_series(), settings, bool(factors))
        if factors:
            draws["cases"] = draws["cases"] * [factors[day.lower()] for day in dates.day_name()]
        observed["cases"] = reported
    groups = {
        "forecast": draws.quantile(list(QUANTILES), "draw"),
        "predictions": draws.astype(np.float32),
        "history": _with_total_deaths(observed).isel(date=slice(-_HISTORY, None)),
    }

    if unseen := [name for name in ("deaths", "hospitalized", "cases") if name not in draws]:
        warnings.append(f"There is no forecast of {' or '.join(unseen)}: the fit had no such data.")
    warn_all(warnings)
    own = {"days": days, "contact_change": contact_change, "drift": drift, "seed": seed}
    inherited = {name: settings[name] for name in ("population", "end", "case_weekday", "case_lag")}
    found = {"weekday_factors": factors, "converged": converged}
    tree = make_tree(groups, own | inherited | found, warnings)
    tree.attrs["inputs"] = fitted.attrs["inputs"]
    return Forecast(tree)
