"""The result of fitting the behavioural SIR."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.behavioral import narrative, plots
from epimodels.report.page import Page
from epimodels.report.style import Figure
from epimodels.runs.posterior import Sampled, median_and_band
from epimodels.runs.result import csv_file
from inference.mcmc.diagnostics import summarise


class Fit(Sampled):
    """Rolling estimates, and a posterior with counterfactuals. See `docs/behavioral.md`."""

    kind = "behavioral-fit"

    @property
    def converged(self) -> bool:
        """Whether NUTS converged or, without a Bayesian model, every window's search."""
        if "posterior" in self.data:
            return not self._failures()
        return bool(self.data["windows"].dataset["converged"].all())

    @property
    def table(self) -> pd.DataFrame:
        """A row a window. An estimate that the data do not pin down is NaN, and named in `weak`."""
        rolled = self.data["windows"].to_dataset()
        weak = rolled["weak"].to_pandas()
        table = rolled[["start", "weekly_deaths_error", "converged"]].to_dataframe()
        errors = rolled["own_error"].to_pandas().mask(weak).add_suffix("_se")
        table = table.join([rolled["estimate"].to_pandas().mask(weak), errors])
        names = [" ".join(weak.columns[row]) for row in weak.to_numpy()]
        return table.assign(weak=names).rename_axis(index="middle", columns=None)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """The posterior's means, intervals and diagnostics; a drifting coefficient by date."""
        scalars: dict[str, np.ndarray] = {}
        for name, draws in self._group("posterior").items():
            if "date" in draws.dims:
                days = draws.indexes["date"]
                scalars |= {f"{name}[{day:%Y-%m-%d}]": draws.sel(date=day).values for day in days}
            else:
                scalars[str(name)] = draws.values
        return summarise(scalars)

    def summary(self) -> dict[str, Any]:
        rolled, windows = self.data["windows"].dataset, self.table
        errors = windows["weekly_deaths_error"]
        return self._summary(
            converged=self.converged,
            start=self.settings["start"],
            end=self.settings["end"],
            weekly_deaths_error={"median": errors.median(), "max": errors.max()},
            weak_windows=(windows["weak"] != "").sum(),
            hac_standard_errors=rolled["pooled_error"].to_series().to_dict(),
            windows=[
                row | {name: row[name].date() for name in ("middle", "start")}
                for row in windows.reset_index().to_dict("records")
            ],
            **(self._posterior_summary() if "posterior" in self.data else {}),
        )

    def headline(self) -> str:
        return narrative.headline(self.summary(), self.settings)

    def plot_windows(self) -> Figure:
        """Plot weekly deaths and activity against each window's fit (the paper's figure 1)."""
        return plots.window_fits(self.data)

    def plot_coefficients(self) -> Figure:
        """Plot the rolling estimates (figures 2 to 5)."""
        return plots.rolling_coefficients(self.data)

    def plot_posterior(self) -> Figure:
        """Plot the Bayesian model's fit and coefficients."""
        self._group("posterior")
        return plots.posterior(self.data)

    def plot_counterfactuals(self) -> Figure:
        """Plot deaths and activity had behaviour not responded, or not adapted."""
        return plots.counterfactuals(self._group("scenarios"))

    def _group(self, name: str, remedy: str = 'It was fitted with bayes = "none".') -> xr.Dataset:
        return super()._group(name, remedy)

    def _failures(self) -> list[str]:
        return super()._failures() if "posterior" in self.data else []

    def _posterior_summary(self) -> dict[str, Any]:
        paths = self._group("scenarios")
        deaths, activity = paths["deaths"].sum("date"), paths["activity"].mean("date")
        scenarios = {
            name: {
                "deaths": median_and_band(deaths.loc[name]),
                "extra_deaths": median_and_band(deaths.loc[name] - deaths.loc["fitted"]),
                "extra_activity": median_and_band(activity.loc[name] - activity.loc["fitted"]),
            }
            for name in paths.indexes["scenario"].drop("fitted")
        }
        return {
            "fitted_deaths": median_and_band(deaths.loc["fitted"]),
            "counterfactuals": scenarios,
            "sampler": self._sampler(),
            "parameters": self.parameters.to_dict("index"),
        }

    def _page(self) -> Page:
        return narrative.page(self.data, self.summary(), self.settings, self.table)

    @csv_file("windows.csv")
    def _windows_file(self) -> pd.DataFrame:
        return self.table.reset_index()
