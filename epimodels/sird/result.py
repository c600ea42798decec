"""A fitted SIRD."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.report.page import Page
from epimodels.report.style import Figure
from epimodels.runs.posterior import Sampled, median_and_band
from epimodels.sird import narrative, plots
from epimodels.sird.forecasting import Drift, Forecast, forecast_from
from inference.mcmc.arviz_compat import r_hat
from inference.mcmc.diagnostics import summarise

_PATH_R_HAT = 1.05  # looser than for parameters: it is the worst of many days, from fewer draws


def _interval(draws: xr.DataArray) -> dict[str, float]:
    return {"mean": float(draws.mean()), **median_and_band(draws)}


class Fit(Sampled):
    """The posterior of the parameters and the daily states. `docs/outputs.md` lists the groups."""

    kind = "sird-fit"

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """Each parameter's mean, SD, 90% interval, Monte Carlo error, R-hat and bulk ESS."""
        posterior = self.data["posterior"].dataset
        return summarise({str(name): draws.to_numpy() for name, draws in posterior.items()})

    def forecast(
        self, days: int = 28, *, contact_change: float = 0.0, drift: Drift = "recent", seed: int = 0
    ) -> Forecast:
        """Predict the observed series.

        Args:
            days: the number of days after the last modelled day.
            contact_change: a lasting change in the contact rate from the first day; -0.3 is a cut
                of 30%.
            drift: `recent` moves the rates as they moved in the last 12 weeks, with Re returning
                toward 1. `walk` goes on with the model's random walks, whose bands are far wider.
            seed: the random seed.

        Returns:
            Draws and bands of the reported deaths, hospital occupancy and cases, in people.

        Raises:
            InputError: if an argument is out of range.
        """
        return forecast_from(
            self.data, self.settings, self.converged, days, contact_change, drift, seed
        )

    def summary(self) -> dict[str, Any]:
        last_day = self.data["smoothed"].dataset.isel(date=-1)
        ever_infected: dict[str, Any] = _interval(1 - last_day["susceptible"])
        if narrative.withholds_level(self.data, self.settings):
            ever_infected = dict.fromkeys(ever_infected)
        stats = self.data["sample_stats"]
        return self._summary(
            converged=self.converged,
            method=self.settings["method"],
            start=self.settings["start"],
            end=self.settings["end"],
            ever_infected=ever_infected["mean"],
            ever_infected_interval={name: ever_infected[name] for name in ("q05", "q95")},
            Re=_interval(last_day["Re"])
            | {"probability_above_1": float((last_day["Re"] > 1).mean())},
            parameters=self.parameters.to_dict("index"),
            noise=self.settings["noise"],
            sampler={
                **self._sampler(),
                "acceptance_rate": float(stats["acceptance_rate"].mean()),
                **stats.attrs,
            },
            rests_on_prior=narrative.resting_on_prior(self.data, self.settings),
        )

    def headline(self) -> str:
        return narrative.headline(self.summary(), self.settings)

    def plot_fit(self) -> Figure:
        """Plot the data against forecasts made a day ahead (the paper's figure 2)."""
        return plots.one_step_ahead(self.data)

    def plot_reproduction(self) -> Figure:
        """Plot R0 and Re (figure 3)."""
        return plots.reproduction(self.data)

    def plot_infections(self) -> Figure:
        """Plot the susceptible share and true new cases (figure 4)."""
        return plots.infections(self.data, self.settings["case_lag"])

    def plot_detection(self) -> Figure:
        """Plot the share of cases that is reported (figure 5)."""
        return plots.detection(self.data, self.settings["case_lag"])

    def plot_priors(self) -> Figure:
        """Plot each prior against its posterior (figures A.1 to A.4)."""
        return plots.priors(self.data)

    def plot_death_rates(self) -> Figure:
        """Plot the daily death probabilities (figure A.5)."""
        return plots.death_rates(self.data)

    def plot_compartments(self) -> Figure:
        """Plot the compartments and the admission share (figure A.6)."""
        return plots.compartments(self.data)

    def plot_traces(self) -> Figure:
        """Plot each chain's draws of the parameters."""
        return plots.traces(self.data)

    def _page(self) -> Page:
        return narrative.page(self.data, self.summary(), self.settings, self._failures())

    def _sampling_warnings(self) -> list[str]:
        if failures := self._failures():
            return [
                f"The fit has not converged: {'; '.join(failures)}. Raise --max-draws and "
                "--warmup, raise --target-accept against divergences, or narrow the priors."
            ]
        if self.data["sample_stats"].attrs["relocated_chains"]:
            return [
                "Late in the warm-up a chain was far from the others, and was moved to join them. "
                "The posterior may have a second mode: compare a fit with another --seed."
            ]
        reproduction = self.data["smoothed"].dataset["Re"]
        worst = max(r_hat(day) for day in np.moveaxis(reproduction.to_numpy(), -1, 0))
        if worst > _PATH_R_HAT:
            return [f"The chains disagree on Re on some days (R-hat {worst:.2f}). Raise --draws."]
        return []
