"""The result of a lockdown analysis."""

from typing import Any

from epimodels.errors import InputError
from epimodels.lockdown import narrative, plots
from epimodels.lockdown.costs import regime_gap, trade_off
from epimodels.macro.bands import nested
from epimodels.macro.svar_result import rule_quantiles, search_summary
from epimodels.report.page import Page
from epimodels.report.style import Figure
from epimodels.result import Result
from inference.arviz_compat import to_arviz


class Lockdown(Result):
    """The effects of a tightening, and of a rise in transmission. See `docs/lockdown.md`."""

    kind = "lockdown"

    @property
    def converged(self) -> bool:
        return not self._record("search")["failures"]

    def to_arviz(self) -> Any:
        """Return the posterior in the form that the installed ArviZ takes."""
        return to_arviz(self.data)

    def summary(self) -> dict[str, Any]:
        posterior, settings = self.data["posterior"].to_dataset(), self.settings
        parts = {
            "state_draws": lambda group: trade_off(group, settings),
            "projections": lambda group: regime_gap(group, settings),
            "higher_threshold": lambda group: regime_gap(group, settings),
            "gdp_regression": lambda group: group.attrs,
            "robust": lambda group: group.attrs,
        }
        return self._summary(
            converged=self.converged,
            **trade_off(posterior, settings),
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

    def plot_stringency(self) -> Figure:
        """Plot the index and the thresholds between regimes (figure 7)."""
        return plots.stringency(self.data)

    def plot_reproduction_shock(self, *, higher_threshold: bool = False) -> Figure:
        """Plot the responses to a rise in transmission, by regime (figures 8 and A.10)."""
        self._require(group := "higher_threshold" if higher_threshold else "projections")
        return plots.reproduction_shock(self.data[group].to_dataset())

    def plot_gdp_regression(self) -> Figure:
        """Plot the activity index in GDP units (figure A.7)."""
        self._require("gdp_regression")
        return plots.gdp_regression(self.data)

    def plot_state_draws(self) -> Figure:
        """Plot the responses pooled over draws of the epidemic's states (figure A.8)."""
        self._require("state_draws")
        return plots.state_draws(self.data)

    def plot_robust(self) -> Figure:
        """Plot the prior-robust bounds (figure A.9)."""
        self._require("robust")
        return plots.robust(self.data)

    def _require(self, group: str) -> None:
        if group not in self.data:
            raise InputError(f"This analysis has no {group}; see its settings and warnings.")

    def _page(self) -> Page:
        return narrative.page(self.data, self.summary(), self.settings, self._record("search"))
