"""The SIR-macro model's results. See `docs/sir-macro.md`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.report.page import Page
from epimodels.report.style import Figure
from epimodels.runs.result import Result, csv_file
from epimodels.sir_macro import narrative, plots
from epimodels.sir_macro.paths import figures, figures_by

_LEVERS = ["lockdown_tax", "tax_per_index", "transmission_per_index", "misfit", "converged"]


class Solution(Result):
    """An equilibrium, which is the first scenario, and the others that it is compared with."""

    kind = "sir-macro"

    @property
    def converged(self) -> bool:
        """Whether the search for a policy converged. An equilibrium that is not found raises."""
        return self.settings["converged"]

    @property
    def table(self) -> pd.DataFrame:
        """A row a period. Its `tax` and `transmission` can go back in as a policy."""
        first = self.data["paths"].to_dataset().isel(scenario=0, drop=True)
        return first[[name for name, values in first.items() if values.ndim]].to_dataframe()

    def summary(self) -> dict[str, Any]:
        paths, settings = self.data["paths"].to_dataset(), self.settings
        (name, own), *others = figures_by(paths, settings["step_days"]).items()
        frontier = self.data["frontier"].to_dataset() if "frontier" in self.data else None
        return self._summary(
            scenario=name,
            **own,
            converged=self.converged,
            residual=paths["residual"].values.max(),
            compared_with=dict(others),
            frontier=[
                figures(point, settings["step_days"])
                | {key: point[key].item() for key in ("price", "converged")}
                for point in (frontier.sel(price=price) for price in frontier["price"])
            ]
            if frontier
            else [],
        )

    def headline(self) -> str:
        return narrative.solution_headline(self.summary(), self.settings)

    def plot_paths(self) -> Figure:
        """Plot prevalence, consumption, deaths and the tax in each scenario."""
        return plots.paths(self.data["paths"].to_dataset())

    def plot_frontier(self) -> Figure:
        """Plot deaths against output."""
        self._group("frontier", "Use optimal_policy(frontier=True).")
        return plots.frontier(self.data)

    def _page(self) -> Page:
        return narrative.solution_page(self.data, self.summary(), self.settings)

    def _main_table(self) -> pd.DataFrame:
        return narrative.scenario_table(
            figures_by(self._group("paths"), self.settings["step_days"])
        )

    @csv_file("path.csv")
    def _path_file(self) -> pd.DataFrame:
        return self.table.reset_index()


class Analysis(Result):
    """The model fitted to a country, and its counterfactual policies."""

    kind = "sir-macro-analysis"

    @property
    def converged(self) -> bool:
        """Whether all four fits converged."""
        return bool(self._group("steps")["converged"].all())

    def summary(self) -> dict[str, Any]:
        layers, observed = self._figures("layers"), self.data["observed_data"].dataset
        fitted = self.data["steps"].to_dataset()[_LEVERS].to_dataframe().to_dict("index")

        def share_of_policy(name: str) -> float:
            none, behaviour, both = (layer[name] for layer in layers.values())
            return (both - behaviour) / (both - none)

        return self._summary(
            converged=self.converged,
            observed_activity=observed["activity"].mean().item(),
            adaptation=observed["adaptation"].mean().item(),
            **layers,
            share_of_policy={
                series: share_of_policy(f"mean_{series}") for series in ("infected", "consumption")
            },
            regressions=self._record("regressions"),
            marginal_effects=self._record("marginal_effects"),
            steps={name: fitted[name] | step for name, step in self._figures("steps").items()},
            counterfactuals={
                name: scenario | self._doubts(name)
                for name, scenario in self._figures("counterfactuals").items()
            },
            sensitivity=self._figures("sensitivity"),
        )

    def headline(self) -> str:
        return narrative.analysis_headline(self.summary())

    def plot_steps(self) -> Figure:
        """Plot the four fits against the data (the paper's figures 7 and 8)."""
        return plots.steps(self.data)

    def plot_counterfactuals(self) -> Figure:
        """Plot each other index, with its prevalence and activity (figures 4, 5, 9 and 10)."""
        self._group("counterfactuals", "Add another index to the table, such as index_sweden.")
        return plots.counterfactuals(self.data)

    def _main_table(self) -> pd.DataFrame:
        return narrative.scenario_table(self._figures("layers") | self._figures("counterfactuals"))

    def _figures(self, group: str) -> dict[str, dict[str, Any]]:
        return figures_by(self.data[group].to_dataset(), 1) if group in self.data else {}

    def _doubts(self, name: str) -> dict[str, Any]:
        def of(group: str) -> xr.Dataset:
            return self.data[group].to_dataset().sel(scenario=name)

        def band(values: xr.DataArray) -> dict[str, float]:
            # Each draw is the middle of an equal slice of probability.
            return dict(
                zip(("q05", "q95"), np.quantile(values, [0.05, 0.95], method="hazen"), strict=True)
            )

        draws = of("counterfactual_draws")
        return {
            "ever_infected_interval": band(draws["ever_infected"]),
            "mean_consumption_interval": band(draws["consumption"].mean("date")),
            **{
                f"ever_infected_{group}": of(group)["ever_infected"].item()
                for group in ("from_lockdown", "no_reaction")
            },
        }

    def _page(self) -> Page:
        return narrative.analysis_page(self.data, self.summary(), self.settings)
