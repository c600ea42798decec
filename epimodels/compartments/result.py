"""A fitted compartment model."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from epimodels.compartments import description, forecasting, labels, plots
from epimodels.compartments.building import Spec, build
from epimodels.compartments.priors import Prior
from epimodels.errors import InputError
from epimodels.report.page import Page, Section, with_verdict
from epimodels.report.style import Figure
from epimodels.runs.posterior import Sampled, median_and_band
from epimodels.runs.result import csv_file
from inference.mcmc.diagnostics import summarise

_NAMED = 6  # parameters in the headline
_COLUMNS = ["mean", "sd", "q05", "q95", "mcse_mean", "r_hat", "ess_bulk"]


def _with_interval(figure: Mapping[str, float]) -> str:
    """Write enough digits to tell the mean from the interval's ends."""
    for digits in range(3, 8):
        texts = [f"{float(f'{figure[key]:.{digits}g}'):,.10g}" for key in ("mean", "q05", "q95")]
        if len(set(texts)) == 3:
            break
    return "{} ({} to {})".format(*texts)


class Fit(Sampled):
    """The posterior of a compartment model. `docs/compartments.md` lists its groups and keys."""

    kind = "compartments-fit"

    def __init__(self, data: xr.DataTree, spec: Spec | None = None) -> None:
        super().__init__(data)
        self._spec = spec or self._record("spec")

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """Means, intervals and diagnostics of the parameters that have priors."""
        draws = self._group("posterior")
        return summarise({name: draws[name].to_numpy() for name in self._record("priors")}).reindex(
            columns=_COLUMNS
        )

    @property
    def table(self) -> pd.DataFrame:
        """The quantiles of each compartment, flow and walk by date."""
        return labels.band_table(self._group("estimates")["quantities"])

    def summary(self) -> dict[str, Any]:
        """Return R0, the parameters, the last day's compartments and the sampler's statistics."""
        numbers = self._group("reproduction")["R0"]
        last = self._group("estimates")["quantities"].isel(date=-1).sel(quantile=[0.05, 0.5, 0.95])
        return self._summary(
            converged=self.converged,
            **{key: self.settings[key] for key in ("method", "start", "end")},
            R0={"mean": numbers.mean().item(), **median_and_band(numbers)}
            if numbers.notnull().all()
            else None,
            parameters=self.parameters.to_dict("index"),
            final={
                name: dict(
                    zip(("q05", "median", "q95"), last.sel(quantity=name).values, strict=True)
                )
                for name in self._record("model")["compartments"]
            },
            sampler=self._sampler() | self.data["sample_stats"].attrs,
        )

    def headline(self) -> str:
        """Give R0 and the first few parameters, with their 90% intervals."""
        figures = self.summary()
        shown = {"R0": figures["R0"]} if figures["R0"] else {}
        shown |= dict(list(figures["parameters"].items())[:_NAMED])
        parts = [f"{name} {_with_interval(figure)}" for name, figure in shown.items()]
        return with_verdict(
            f"Means and 90% intervals: {', '.join(parts) or 'see the table'}.", self.converged
        )

    def forecast(
        self,
        days: int = 28,
        *,
        set: Mapping[str, str | float] | None = None,
        scenarios: Mapping[str, Mapping[str, str | float]] | None = None,
        spec: Spec | None = None,
        seed: int = 0,
    ) -> forecasting.Forecast:
        """Run the model on from the last day, as it is and in any scenarios, on the same draws.

        Args:
            days: the number of days.
            set: one scenario's changes to parameters, walks or covariates. In an expression, such
                as `0.7 * beta`, the changed name has its value without the change.
            scenarios: several such, by name.
            spec: the fit's model, if it has Python functions and the fit was loaded from a folder.
            seed: the random seed.

        Returns:
            The `baseline`, and each scenario with its difference from that.

        Raises:
            InputError: if a change cannot be used, or makes a rate negative.
        """
        if (given := spec or self._spec) is None:
            raise InputError(
                "This fit's model has Python functions, which a run folder cannot hold. Forecast "
                "in Python, with Fit.load(RUN).forecast(spec=model)."
            )
        built = build(given)
        if spec is not None and built.fingerprint != self.settings["spec"]:
            raise InputError("That is not the model that was fitted. Give changes with set.")
        changes = {**({"scenario": set} if set else {}), **(scenarios or {})}
        return forecasting.forecast(self.data, built, days, changes, seed)

    def plot_fit(self) -> Figure:
        """Plot each series against the model's 90% band for it."""
        observed = self._group("observed_data").to_dataarray("series")
        return plots.series(self._group("estimates")["reports"], observed)

    def plot_compartments(self) -> Figure:
        """Plot the compartments and any random walks."""
        return plots.quantities(self._group("estimates")["quantities"], self._record("model"))

    def plot_priors(self) -> Figure:
        """Plot each parameter's posterior against its prior."""
        priors = {name: Prior(**given) for name, given in self._record("priors").items()}
        return plots.priors(self._group("posterior"), priors)

    def plot_flows(self) -> Figure:
        """Draw the flow diagram."""
        return plots.diagram(self._record("model"))

    def _failures(self) -> list[str]:
        return self._record("failures")

    @csv_file("estimates.csv")
    def _file(self) -> pd.DataFrame:
        return self.table

    def _page(self) -> Page:
        bands = "Lines are medians, and bands hold 90%."
        sampler = self.summary()["sampler"]
        sections = [
            Section(
                "The fit", [f"{bands} Most dots should lie inside the band."], [self.plot_fit()]
            ),
            Section("Compartments", figures=[self.plot_compartments()]),
            Section(
                "Parameters",
                ["A posterior that looks like its prior has learnt little from the data."],
                [self.plot_priors()] if len(self.parameters) else [],
                self.parameters.reset_index(names="parameter"),
            ),
            description.section(self._record("model")),
            Section("The sampler", table=pd.DataFrame([sampler])),
        ]
        return Page("Compartment model", self.headline(), sections, self.converged)
