"""Run a model forward from its initial sizes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.compartments import description, labels, plots
from epimodels.compartments.building import Spec, build, with_values
from epimodels.compartments.faults import require_no_fault
from epimodels.compartments.model import Course, simulate_course
from epimodels.compartments.observations import (
    MOST_DAYS,
    Moment,
    covariates_in,
    days_for,
    following,
    held,
)
from epimodels.compartments.reproduction import reproduction_at, roles_in
from epimodels.compartments.structure import System
from epimodels.data.daily import as_date
from epimodels.data.names import column_name
from epimodels.errors import InputError, require_whole, warn_all
from epimodels.report.page import Page, Section, rounded
from epimodels.report.style import Figure
from epimodels.runs.result import Result, csv_file, make_tree, seed_key

_MOST_VALUES = 100_000_000
_STEP_ERROR = 1e-3  # of a compartment's greatest size


class Simulation(Result):
    """Simulated reports, with the compartments and flows behind them."""

    kind = "compartments-simulation"

    @property
    def table(self) -> pd.DataFrame:
        """A row a day, as `fit` takes it. A quantity named like a series ends in `_true`."""
        found = self._group("simulated")
        truth, given = (
            found[name].to_series().unstack(dim, sort=False) if name in found else pd.DataFrame()
            for name, dim in (("truth", "quantity"), ("reports", "series"))
        )
        truth.columns = [f"{name}_true" if column_name(name) in given else name for name in truth]
        table = truth if given.empty else given.join(truth)
        table = table.reset_index().rename_axis(columns=None)
        if not pd.api.types.is_datetime64_any_dtype(table["date"]):
            table = table.rename(columns={"date": "day"})
        return table if self.settings["replicates"] > 1 else table.drop(columns="replicate")

    def summary(self) -> dict[str, Any]:
        """Return R0, and as means over the replicates the last sizes and each flow's total."""
        truth, model = self._group("simulated")["truth"].mean("replicate"), self._record("model")
        return self._summary(
            **{name: self.settings[name] for name in ("days", "replicates", "params")},
            R0=self._record("R0"),
            final={name: truth.sel(quantity=name)[-1].item() for name in model["compartments"]},
            totals={name: truth.sel(quantity=name).sum().item() for name, *_ in model["flows"]},
        )

    def headline(self) -> str:
        """Give R0 and the last day's compartments."""
        figures = self.summary()
        sizes = ", ".join(f"{name} = {rounded(size)}" for name, size in figures["final"].items())
        average = f", on average over {figures['replicates']:,} runs" * (figures["replicates"] > 1)
        reproduction = "" if figures["R0"] is None else f"R0 is {figures['R0']:.3g}. "
        return f"{reproduction}On day {figures['days']:,} of the simulation{average}: {sizes}."

    def plot(self) -> Figure:
        """Plot the compartments, with a 90% band over any replicates."""
        return plots.quantities(self._group("simulated")["truth"], self._record("model"))

    def plot_flows(self) -> Figure:
        """Draw the flow diagram."""
        return plots.diagram(self._record("model"))

    @csv_file("simulated.csv")
    def _file(self) -> pd.DataFrame:
        return self.table

    def _page(self) -> Page:
        sections, found = [Section("Compartments", figures=[self.plot()])], self._group("simulated")
        if "reports" in found:
            sections.append(
                Section("Reports and covariates", figures=[plots.series(found["reports"])])
            )
        sections.append(description.section(self._record("model")))
        return Page("Simulation", self.headline(), sections)


def _covariates(
    system: System, table: pd.DataFrame | None, days: int, start: Moment
) -> tuple[pd.DataFrame, list[str]]:
    if table is None and system.covariates:
        raise InputError(
            f"The spec uses the covariates {', '.join(system.covariates)}. Give a table of their "
            "values by date, with --covariates."
        )
    if table is None:
        first = as_date(start or "2020-01-01", "start")  # type: ignore[arg-type]
        return pd.DataFrame(index=pd.date_range(first, periods=days, name="date")), []
    known, warnings = covariates_in(table, system, start)
    if len(known) < days:
        warnings.append(f"The covariates end after {len(known)} days. Their last values then hold.")
    dates = following(known.index[0], 0, days)
    return pd.DataFrame(held(known.to_numpy(), days), dates, known.columns), warnings


def _step_error(coarse: Course, fine: Course) -> list[str]:
    errors = {
        name: np.abs(coarse.states.people[name][0] - size).max() / max(np.max(size), 1e-300)
        for name, size in fine.states.people.items()
    }
    worst = max(errors, key=lambda name: errors[name])
    text = (
        f"Halving the step moves {worst} by {errors[worst]:.1%} of its peak. Raise steps_per_day."
    )
    return [text] if errors[worst] > _STEP_ERROR else []


def simulate(
    spec: Spec,
    days: int = 100,
    *,
    set: Mapping[str, str | float] | None = None,
    replicates: int = 1,
    every: int = 1,
    covariates: pd.DataFrame | None = None,
    start: Moment = None,
    seed: int = 0,
) -> Simulation:
    """Simulate a model, with each parameter that has a prior at its mean.

    Args:
        spec: a `Model`, or the path of a spec file.
        days: the number of days.
        set: other values for parameters.
        replicates: the number of independent runs.
        every: the days between reports, such as 7.
        covariates: a table of the model's covariates by date.
        start: the first day. By default 2020-01-01, or the covariates' first row.
        seed: the random seed.

    Returns:
        The runs. Their `table` can be fitted as it is.

    Raises:
        InputError: if the spec or an option cannot be used, or a rate turns negative.
    """
    built = build(spec)
    system, params = built.system, with_values(built, set)
    require_whole(days, "The number of days", 1, MOST_DAYS)
    require_whole(every, "every", 1, days)
    width = (len(system.initial) + len(system.flows)) * (len(system.strata) + 1)
    require_whole(replicates, "The number of replicates", 1, max(1, _MOST_VALUES // (days * width)))
    known, warnings = _covariates(system, covariates, days, start)
    phase = np.tile(np.arange(days)[:, None] % every, len(system.series))
    inputs = days_for(0, known.to_numpy(), phase == 0, phase == every - 1)

    course_key, report_key = jax.random.split(seed_key(seed))
    keys = [jax.random.fold_in(course_key, replicate) for replicate in range(replicates)]
    courses = labels.courses_of(
        lambda key: simulate_course(system, key, params, None, inputs), keys
    )
    require_no_fault(system, courses.states.fault, known.index)
    if not system.binomial:
        finer = replace(system, steps=2 * system.steps)
        warnings += _step_error(courses, simulate_course(finer, keys[0], params, None, inputs))
    warn_all(warnings)

    found = {"truth": labels.as_array(labels.quantities(system, courses), known.index)}
    columns = labels.reports(report_key, system, courses, inputs.reported)
    columns |= {name: np.tile(values, (replicates, 1)) for name, values in known.items()}
    if columns:
        found["reports"] = labels.as_array(columns, known.index, "series")
    simulated = xr.Dataset(found, {"replicate": np.arange(1, replicates + 1)})
    settings = {
        "days": days,
        "replicates": replicates,
        "every": every,
        "params": params,
        "seed": seed,
    }
    roles = roles_in(built, params, inputs)
    records: dict[str, Any] = {
        "model": description.describe(built, roles, params),
        "R0": reproduction_at(system, roles, params, inputs),
        "spec": built.stored,
    }
    return Simulation(make_tree({"simulated": simulated}, settings, warnings, **records))
