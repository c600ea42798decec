"""A fitted structural VAR."""

from typing import Any

import pandas as pd
import xarray as xr

from epimodels.errors import require_known
from epimodels.macro import plots
from epimodels.macro.bands import HEADINGS, nested, quantiles
from epimodels.report.page import Page, Section, with_verdict
from epimodels.report.style import Figure
from epimodels.runs.posterior import Bayesian
from epimodels.runs.result import csv_file


def rule_quantiles(posterior: xr.Dataset, shock: str) -> xr.DataArray:
    return quantiles(posterior[f"rule_{shock}"]).rename({f"rule_{shock}_term": "variable"})


def rule_table(posterior: xr.Dataset, shock: str) -> pd.DataFrame:
    table = rule_quantiles(posterior, shock).T.to_pandas().map("{:.3g}".format)
    return table.rename(columns=HEADINGS).reset_index(names="coefficient on")


def search_summary(search: dict[str, Any]) -> dict[str, Any]:
    return {
        "tries": search["tries"],
        "accepted": search["accepted"],
        "acceptance_rate": search["accepted"] / search["tries"],
        "weights_ess": search["weights_ess"],
        **{name: search[name] for name in ("met_signs", "first_stage") if name in search},
    }


def search_in_words(search: dict[str, Any]) -> list[str]:
    verdict = (
        f"It has not converged: {'; '.join(search['failures'])}."
        if search["failures"]
        else "It converged."
    )
    if "first_stage" in search:
        strength = (
            "The shock is the one that the instrument is correlated with. Over {observations:,} "
            "periods, the first variable's surprise has a slope of {slope:.3g} on it, with an F of "
            "{f:.1f}, a robust F of {robust_f:.1f} and an R² of {r_squared:.1%}."
        )
        return [f"{strength.format(**search['first_stage'])} {verdict}"]
    if not search["restrictions"]:
        return [
            "The shocks are recursive: each moves only its own and later variables on impact. "
            f"{verdict}"
        ]
    return [
        search["restrictions"],
        f"{search['accepted']:,} of {search['tries']:,} tries met them "
        f"({search['accepted'] / search['tries']:.2%}). After importance weighting, which only "
        f"zero and narrative restrictions need, these are worth {search['weights_ess']:,.0f} "
        f"draws. {verdict}",
    ]


class Svar(Bayesian):
    """Draws of responses, decompositions and equations. `docs/svar.md` lists the groups."""

    kind = "svar"

    @property
    def converged(self) -> bool:
        """Whether the search found enough distinct draws, and any NUTS chains mixed."""
        return not self._record("search")["failures"]

    @property
    def table(self) -> pd.DataFrame:
        """Quantiles of the responses, cumulative responses and variance shares."""
        names = ["response", "cumulative_response", "variance_share"]
        bands = self._posterior[names].map(quantiles).to_dataarray("quantity")
        return (
            bands.to_series()
            .unstack("statistic", sort=False)
            .rename_axis(columns=None)
            .reset_index()
        )

    def summary(self) -> dict[str, Any]:
        posterior, search = self._posterior, self._record("search")
        dims = ("shock", "variable", "statistic")
        extras = {}
        if "robust" in self.data:
            extras["robust"] = dict(self.data["robust"].attrs)
        for name in ("tightness", "degrees_of_freedom"):
            if "reduced_form" in self.data and name in self.data["reduced_form"].dataset:
                extras[name] = nested(
                    quantiles(self.data["reduced_form"].dataset[name]), "statistic"
                )
        return self._summary(
            converged=self.converged,
            observations=self.data["history"].sizes["time"],
            draws=posterior.sizes["draw"],
            **search_summary(search),
            policy_rule={
                shock: nested(rule_quantiles(posterior, shock), *dims[1:])
                for shock in search["rules"]
            },
            responses=nested(quantiles(posterior["response"]), *dims),
            variance_share=nested(quantiles(posterior["variance_share"].isel(horizon=-1)), *dims),
            **extras,
        )

    def headline(self) -> str:
        shock = self._shock(None)
        bands = quantiles(self._posterior["response"].sel(shock=shock))
        peaks = bands.isel(horizon=abs(bands.sel(statistic="median", drop=True)).argmax("horizon"))
        found = [
            "{} {median:+.3g} ({q16:.3g} to {q84:.3g}) at horizon {}".format(
                name, peak["horizon"].item(), **peak.to_series()
            )
            for name, peak in zip(
                bands.indexes["variable"], peaks.transpose("variable", ...), strict=True
            )
        ]
        text = (
            f"After {self._size(shock)}, the largest median responses (68% bands) are: "
            f"{'; '.join(found)}."
        )
        return with_verdict(text, self.converged)

    def plot_responses(self, shock: str | None = None, *, cumulative: bool = False) -> Figure:
        """Plot the responses to a shock, with 68% and 90% bands.

        Args:
            shock: its name. By default the first.
            cumulative: plot the responses summed from horizon 0.

        Raises:
            InputError: if there is no such shock.
        """
        name = "cumulative_response" if cumulative else "response"
        return plots.responses(self._by_variable(quantiles(self._posterior[name]), shock))

    def plot_variance(self, shock: str | None = None) -> Figure:
        """Plot a shock's share of each variable's forecast error variance.

        Args:
            shock: its name. By default the first.

        Raises:
            InputError: if there is no such shock.
        """
        shares = 100 * quantiles(self._posterior["variance_share"])
        return plots.responses(self._by_variable(shares, shock, "% of the variance"))

    def plot_history(self) -> Figure:
        """Plot what each shock added to each variable, period by period."""
        return plots.history(self.data["history"].dataset["contribution"].sel(statistic="mean"))

    def plot_robust(self, shock: str | None = None) -> Figure:
        """Plot the responses beside bounds that hold for any prior over rotations.

        Args:
            shock: its name. By default the first.

        Raises:
            InputError: if there is no such shock, or the fit had no `robust_draws`.
        """
        bounds = self._group("robust", "Fit it with robust_draws = 1000.")["response"]
        bands = self._by_variable(quantiles(self._posterior["response"]), shock)
        return plots.responses(bands, robust=self._by_variable(bounds, shock))

    @property
    def _posterior(self) -> xr.Dataset:
        return self.data["posterior"].to_dataset()

    def _shock(self, shock: str | None) -> str:
        shocks = list(self._posterior.indexes["shock"])
        require_known([shock or shocks[0]], shocks, "shock")
        return shock or shocks[0]

    def _size(self, shock: str) -> str:
        if shock not in self.settings["impact"]:
            return f"the shock '{shock}', of one SD"
        return "the shock '{}', scaled to move {} by {:g} on impact".format(
            shock, *self.settings["impact"][shock]
        )

    def _by_variable(self, values: xr.DataArray, shock: str | None, unit: str = "") -> plots.Panels:
        return plots.by_variable(values.sel(shock=self._shock(shock)), unit)

    @csv_file("responses.csv")
    def _responses_file(self) -> pd.DataFrame:
        return self.table

    def _page(self) -> Page:
        search, shocks = self._record("search"), self._posterior.indexes["shock"]
        units = "Responses are in each variable's own units, after any transformation."
        sections = [
            Section(f"Responses to {self._size(shock)}", [units], [self.plot_responses(shock)])
            for shock in shocks
        ]
        for shock, name in search["rules"].items():
            text = f"How {name} reacts within the period to one more unit of each other variable."
            sections.append(
                Section(f"The rule for {name}", [text], table=rule_table(self._posterior, shock))
            )
        if "robust" in self.data:
            text = plots.describe_robust(self.data["robust"].attrs)
            sections += [
                Section(f"Robust bounds: {shock}", [text], [self.plot_robust(shock)])
                for shock in shocks
            ]
        for shock in shocks:
            sections += [
                Section(
                    f"Cumulative responses: {shock}",
                    [],
                    [self.plot_responses(shock, cumulative=True)],
                ),
                Section(f"Variance explained: {shock}", [], [self.plot_variance(shock)]),
            ]
        text = (
            "Posterior means. They add up to the data, less what the start and the exogenous terms "
            "explain."
        )
        sections += [
            Section("What moved each variable?", [text], [self.plot_history()]),
            Section("Identification and sampling", search_in_words(search)),
        ]
        title = f"Structural VAR: {self.settings.get('source', 'your data')}"
        return Page(title, self.headline(), sections, self.converged)
