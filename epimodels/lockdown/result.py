"""The result of a lockdown analysis."""

from typing import Any

import pandas as pd

from epimodels.lockdown import narrative, plots
from epimodels.lockdown.costs import regime_gap, trade_off
from epimodels.lockdown.placebos import against_placebos
from epimodels.macro.bands import nested
from epimodels.macro.var.result import rule_quantiles, search_summary
from epimodels.report.page import Page
from epimodels.report.style import Figure
from epimodels.runs.posterior import Bayesian


class Lockdown(Bayesian):
    """The effects of a tightening, and of a rise in transmission. See `docs/lockdown.md`."""

    kind = "lockdown"

    @property
    def converged(self) -> bool:
        """Whether the SIRD fit converged, and the SVAR's search found enough distinct draws."""
        return not self._record("search")["failures"]

    def summary(self) -> dict[str, Any]:
        posterior, settings = self.data["posterior"].to_dataset(), self.settings
        parts = {
            "state_draws": lambda group: trade_off(group, settings),
            "projections": lambda group: regime_gap(group, settings),
            "higher_threshold": lambda group: regime_gap(group, settings),
            "gdp_regression": lambda group: group.attrs,
            "robust": lambda group: group.attrs,
        }
        figures = trade_off(posterior, settings)
        if "placebo" in self.data:
            placebos = self.data["placebo"].dataset["deaths_averted"].to_numpy()
            figures |= against_placebos(figures["deaths_averted"]["median"], placebos)
        if "sensitivity" in self.data:
            varied = self.data["sensitivity"].dataset["deaths_averted"]
            figures["sensitivity"] = nested(varied, *map(str, varied.dims))
        return self._summary(
            converged=self.converged,
            start=settings["start"],
            end=settings["end"],
            **figures,
            life_value=settings["life_value"],
            policy_rule=nested(rule_quantiles(posterior, "stringency"), "variable", "statistic"),
            **search_summary(self._record("search")),
            **{
                name: part(self.data[name].to_dataset())
                for name, part in parts.items()
                if name in self.data
            },
        )

    def headline(self) -> str:
        return narrative.headline(self.summary())

    def plot_stringency_shock(self) -> Figure:
        """Plot the responses to an unexpected tightening (the paper's figure 6)."""
        return plots.stringency_shock(self.data)

    def plot_placebos(self) -> Figure:
        """Plot the deaths averted beside those that shuffled policies seem to avert."""
        self._group("placebo", "Run it with placebos = 99.")
        return plots.placebos(self.data)

    def plot_sensitivity(self) -> Figure:
        """Plot the deaths averted under each identification, lag length and prior."""
        return plots.sensitivity(self._group("sensitivity"), self.settings)

    def plot_stringency(self) -> Figure:
        """Plot the index and the thresholds between regimes (figure 7)."""
        return plots.stringency(self.data)

    def plot_reproduction_shock(self, *, higher_threshold: bool = False) -> Figure:
        """Plot the responses to a rise in transmission, by regime (figures 8 and A.10).

        Args:
            higher_threshold: split the regimes at the 60th percentile of stringency.

        Raises:
            InputError: if the data could not bear that split.
        """
        group = "higher_threshold" if higher_threshold else "projections"
        return plots.reproduction_shock(self._group(group))

    def plot_gdp_regression(self) -> Figure:
        """Plot the activity index in GDP units (figure A.7)."""
        self._group("gdp_regression")
        return plots.gdp_regression(self.data)

    def plot_state_draws(self) -> Figure:
        """Plot the responses pooled over draws of the epidemic's states (figure A.8)."""
        self._group("state_draws")
        return plots.state_draws(self.data)

    def plot_robust(self) -> Figure:
        """Plot the prior-robust bounds (figure A.9)."""
        self._group("robust")
        return plots.robust(self.data)

    def _main_table(self) -> pd.DataFrame:
        return narrative.trade_off_table(self.summary())

    def _page(self) -> Page:
        return narrative.page(self.data, self.summary(), self.settings, self._record("search"))
