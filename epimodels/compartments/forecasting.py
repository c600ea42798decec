"""Run a fitted model on, in scenarios that share their parameters, states and noise."""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.compartments import description, labels, plots
from epimodels.compartments.building import Built, in_scenario
from epimodels.compartments.faults import require_no_fault
from epimodels.compartments.model import Day, initial, simulate_course
from epimodels.compartments.observations import days_for, following, held
from epimodels.errors import InputError, require_whole, warn_all
from epimodels.report.page import Page, Section, interval, with_verdict
from epimodels.report.style import Figure
from epimodels.runs.posterior import median_and_band
from epimodels.runs.result import Result, csv_file, make_tree, seed_key
from inference.numerics.trees import pick

BASELINE = "baseline"
_MOST_DAYS = 10_000


class Forecast(Result):
    """Quantiles of the reports and compartments to come, and each scenario's totals by draw."""

    kind = "compartments-forecast"

    @property
    def table(self) -> pd.DataFrame:
        """Quantiles by scenario and date. `kind` is `report` for a series, and else `model`."""
        found = self._group("forecast")
        reports = labels.band_table(found["reports"].rename(series="quantity")).assign(
            kind="report"
        )
        table = pd.concat([reports, labels.band_table(found["quantities"]).assign(kind="model")])
        return table[["scenario", "date", "kind", "quantity", *labels.BANDS]].reset_index(drop=True)

    def summary(self) -> dict[str, Any]:
        """Return each scenario's totals over the days, and their differences from the baseline."""
        totals = self._group("forecast")["totals"]

        def bands(values: xr.DataArray) -> dict[str, Any]:
            return {
                name: {"mean": draws.mean().item(), **median_and_band(draws)}
                for name, draws in zip(values["total"].values, values, strict=True)
            }

        scenarios = {BASELINE: {"totals": bands(baseline := totals.sel(scenario=BASELINE))}}
        for name, changes in self.settings["scenarios"].items():
            own = totals.sel(scenario=name)
            scenarios[name] = {
                "set": changes,
                "totals": bands(own),
                "difference": bands(own - baseline),
            }
        return self._summary(
            converged=self._record("converged"),
            **{name: self.settings[name] for name in ("start", "days")},
            scenarios=scenarios,
        )

    def headline(self) -> str:
        """Give the first total, and what each scenario does to it."""
        figures = self.summary()
        scenarios = figures["scenarios"]
        name, total = next(iter(scenarios.pop(BASELINE)["totals"].items()))
        text = (
            f"The expected total of {name} in the next {figures['days']} days is {interval(total)}."
        )
        for each in scenarios.values():
            changes = ", ".join(f"{key} = {value}" for key, value in each["set"].items())
            text += f" With {changes}, it changes by {interval(each['difference'][name])}."
        return text if figures["converged"] else with_verdict(text, False)

    def plot(self) -> Figure:
        """Plot the past reports, and each scenario's 90% band for those to come."""
        observed = self._group("observed_data").to_dataarray("series")
        return plots.series(self._group("forecast")["reports"], observed)

    def plot_compartments(self) -> Figure:
        """Plot each scenario's compartments."""
        return plots.quantities(self._group("forecast")["quantities"], self._record("model"))

    @csv_file("forecast.csv")
    def _file(self) -> pd.DataFrame:
        return self.table

    def _page(self) -> Page:
        rows = [
            {"scenario": scenario, "of": name, "figure": figure, **band}
            for scenario, found in self.summary()["scenarios"].items()
            for figure in ("totals", "difference")
            for name, band in found.get(figure, {}).items()
        ]
        text = (
            "Scenarios share their parameters, starting states and random numbers, and a "
            "difference is taken draw by draw. A series' total leaves out its reports' scatter."
        )
        sections = [
            Section("Reports", ["Lines are medians, and bands hold 90%."], [self.plot()]),
            Section("Compartments", figures=[self.plot_compartments()]),
            Section("Totals", [text], table=pd.DataFrame(rows)),
            description.section(self._record("model")),
        ]
        return Page("Forecast", self.headline(), sections, self._record("converged"))


def _days(fit: xr.DataTree, count: int) -> Day:
    """Each series goes on reporting as often as it last did."""
    first = fit["estimates"].sizes["date"]
    last_rows, steps = np.transpose(json.loads(fit.attrs["schedule"]))
    since = first + np.arange(count)[:, None] - last_rows
    covariates = held(fit["final_state"]["covariates"].to_numpy(), count + 1)[1:]
    return days_for(first, covariates, (since - 1) % steps == 0, since % steps == 0)


def forecast(
    fit: xr.DataTree, built: Built, days: int, scenarios: Mapping[str, Mapping[str, Any]], seed: int
) -> Forecast:
    require_whole(days, "The number of days", 1, _MOST_DAYS)
    if BASELINE in scenarios or not all(isinstance(name, str) for name in scenarios):
        raise InputError(f"Name each scenario with a text other than {BASELINE}.")
    systems = {BASELINE: built.system} | {
        name: in_scenario(built, each) for name, each in scenarios.items()
    }
    course_key, report_key = jax.random.split(seed_key(seed))
    inputs, dates = _days(fit, days), following(fit["estimates"].indexes["date"][-1], 1, days)
    like = jax.eval_shape(lambda params: (params, initial(built.system, params)), built.central)
    rows = fit["final_state"]["state"].to_numpy()
    ends, keys = labels.from_rows(rows, like), list(jax.random.split(course_key, len(rows)))
    params, states = ([pick(each, draw) for draw in range(len(rows))] for each in ends)

    found, warnings = [], []
    for name, system in systems.items():
        courses = labels.courses_of(
            partial(simulate_course, system, days=inputs), keys, params, states
        )
        require_no_fault(system, courses.states.fault, dates, f" That is in the forecast's {name}.")
        means, quantities = (
            labels.means(system, courses, inputs.reported),
            labels.quantities(system, courses),
        )
        totals = {
            report.name: np.nansum(means[report.name], 1)
            for place, report in enumerate(system.series)
            if report.flows and inputs.reported[:, place].any()
        }
        for flow in system.flows:
            totals[f"{flow.name}_true" if flow.name in means else flow.name] = quantities[
                flow.name
            ].sum(1)
        reports = labels.reports(report_key, system, courses, inputs.reported)
        parts = {
            "reports": labels.bands(reports, dates, "series"),
            "quantities": labels.bands(quantities, dates),
            "totals": (("total", "course"), np.array(list(totals.values()))),
        }
        found.append(xr.Dataset(parts, {"total": list(totals), "scenario": name}))
        if name != BASELINE and found[-1].drop_vars("scenario").equals(
            found[0].drop_vars("scenario")
        ):
            warnings.append(f"The {name} changes nothing in these days. Check what it sets.")
    if built.system.covariates and (known := fit["final_state"].sizes["day"] - 1) < days:
        warnings.append(
            f"The table has covariates for {known} of the {days} days. Their last values then "
            "hold. To choose them, use --set, or add rows with no reports before fitting."
        )
    if failures := json.loads(fit.attrs["failures"]):
        warnings.append(f"The fit has not converged: {'; '.join(failures)}.")
    warn_all(warnings)
    changes = {name: {key: each.text for key, each in systems[name].changes} for name in scenarios}
    settings = {"start": dates.astype(str)[0], "days": days, "scenarios": changes, "seed": seed}
    groups = {
        "forecast": xr.concat(found, "scenario"),
        "observed_data": fit["observed_data"].to_dataset(),
    }
    model = json.loads(fit.attrs["model"])
    return Forecast(make_tree(groups, settings, warnings, model=model, converged=not failures))
