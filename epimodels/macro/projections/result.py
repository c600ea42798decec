"""Estimated local projections."""

from typing import Any

import pandas as pd
import xarray as xr

from epimodels.errors import InputError, require_known
from epimodels.macro import plots
from epimodels.macro.bands import nested
from epimodels.report.page import Page, Section
from epimodels.report.style import Figure
from epimodels.runs.result import Result, csv_file

_Z90 = 1.6448536269514722


def describe_sets(sets: xr.Dataset) -> list[str]:
    how = (
        "are exact"
        if "exact" in sets.indexes["method"]
        else "come from random rotations, and are a little too narrow"
    )
    counts = " and ".join(f"{count:,}" for count in sets["accepted"].to_numpy())
    return [
        "Each band holds every response that the restrictions allow at the estimated coefficients. "
        f"It is not a confidence band: sampling error comes on top. The bounds {how}. Of "
        f"{sets.attrs['rotations']:,} random rotations, {counts} passed.",
        sets.attrs["restrictions"],
    ]


class Projections(Result):
    """Responses with Newey-West errors, and identified sets if there were restrictions."""

    kind = "lp"

    @property
    def table(self) -> pd.DataFrame:
        """Estimates and standard errors, by regime, impulse, variable and horizon."""
        return self._estimates.to_dataframe(
            ["regime", "impulse", "variable", "horizon"]
        ).reset_index()

    def summary(self) -> dict[str, Any]:
        estimates = self._estimates
        figures: dict[str, Any] = {
            "observations": nested(estimates["observations"][0], "regime"),
            "state_threshold": self.settings["state_threshold"],
        }
        for key, name in (
            ("responses", "response"),
            ("cumulative_responses", "cumulative_response"),
            ("multipliers", "multiplier"),
        ):
            if name not in estimates:
                continue
            pair = estimates[[name, f"{name}_se"]].rename({name: "estimate", f"{name}_se": "se"})
            figures[key] = nested(
                pair.to_dataarray("figure"), "regime", "impulse", "variable", "figure"
            )
        for name in ("first_stage_f", "multiplier_f"):
            if name in estimates:
                figures[name] = nested(estimates[name], "regime")
        if "identified_set" in self.data:
            figures["identified_set"] = nested(
                self._best_sets("response"), "regime", "variable", "end"
            )
        return self._summary(**figures)

    def headline(self) -> str:
        if "identified_set" in self.data:
            shown = self._best_sets("response")
            lead = (
                "the restrictions allow these responses to the shock "
                f"'{self.data['identified_set'].attrs['shock']}'"
            )
        elif per := self.settings.get("multiplier"):
            shown = self._bands("multiplier", None)
            shown = (
                shown.drop_sel(variable=per, errors="ignore")
                if shown.sizes["variable"] > 1
                else shown
            )
            lead = f"these are the 90% intervals for the cumulative multiplier of {per}"
        else:
            shown = self._bands("response", None)
            lead = (
                "these are the 90% intervals for the response to one more unit of "
                f"{shown['impulse'].item()}"
            )
        last = shown.isel(horizon=-1).sel(end=["lower", "upper"])
        regimes = [
            ("" if regime == "all" else f"In the {regime} regime: ")
            + "; ".join(
                "{} {lower:.3g} to {upper:.3g}".format(name, **ends) for name, ends in found.items()
            )
            for regime, found in nested(last, "regime", "variable", "end").items()
        ]
        return f"At horizon {last['horizon'].item()}, {lead}. {'. '.join(regimes)}."

    def plot_responses(self, impulse: str | None = None, *, cumulative: bool = False) -> Figure:
        """Plot the responses to one unit of an impulse, with 90% bands.

        Args:
            impulse: the shock's column or, without one, any variable. By default the first.
            cumulative: plot the responses summed from horizon 0.

        Raises:
            InputError: if there is no such impulse.
        """
        bands = self._bands("cumulative_response" if cumulative else "response", impulse)
        return plots.ranges(plots.by_variable(bands), "estimate and 90% band")

    def plot_multipliers(self) -> Figure:
        """Plot each variable's cumulative multiplier, with 90% bands.

        Raises:
            InputError: if no `multiplier` was asked for.
        """
        if "multiplier" not in self._estimates:
            raise InputError('This result has no multipliers. Give multiplier = "COLUMN".')
        bands = self._bands("multiplier", None)
        unit = f"per unit of {self.settings['multiplier']}"
        return plots.ranges(plots.by_variable(bands, unit), "estimate and 90% band")

    def plot_identified_set(self, *, cumulative: bool = False) -> Figure:
        """Plot the range of responses that the restrictions allow.

        Args:
            cumulative: plot the responses summed from horizon 0.

        Raises:
            InputError: if there were no restrictions.
        """
        sets = self._best_sets("cumulative_response" if cumulative else "response")
        return plots.ranges(plots.by_variable(sets), "identified set")

    @property
    def _estimates(self) -> xr.Dataset:
        return self.data["estimates"].to_dataset()

    def _best_sets(self, name: str) -> xr.DataArray:
        return self._group("identified_set", "Give restrictions.")[name].isel(method=0)

    def _bands(self, name: str, impulse: str | None) -> xr.DataArray:
        impulses = list(self._estimates.indexes["impulse"])
        require_known([impulse or impulses[0]], impulses, "impulse")
        own = self._estimates.sel(impulse=impulse or impulses[0])
        steps = xr.DataArray([-_Z90, 0, _Z90], {"end": ["lower", "estimate", "upper"]})
        return own[name] + steps * own[f"{name}_se"]

    @csv_file("responses.csv")
    def _responses_file(self) -> pd.DataFrame:
        return self.table

    @csv_file("identified_set.csv")
    def _identified_set_file(self) -> pd.DataFrame | None:
        if "identified_set" not in self.data:
            return None
        sets = self.data["identified_set"].to_dataset().drop_vars("accepted")
        return sets.to_dataframe().reset_index()

    def _page(self) -> Page:
        settings, sections = self.settings, []
        if "identified_set" in self.data:
            text = describe_sets(self.data["identified_set"].to_dataset())
            sections += [
                Section("Identified set", text, [self.plot_identified_set()]),
                Section(
                    "Cumulative identified set", [], [self.plot_identified_set(cumulative=True)]
                ),
            ]
        if per := settings.get("multiplier"):
            text = [
                f"Each variable's sum up to the horizon, regressed on that of {per}, which is "
                f"instrumented by {', '.join(settings['instruments'] or [settings['shock']])}."
            ]
            sections.append(Section("Cumulative multipliers", text, [self.plot_multipliers()]))
        for name in self._estimates.indexes["impulse"]:
            held = [] if settings["shock"] else ["The other variables are held fixed on impact."]
            sections.append(
                Section(f"Responses to one unit of {name}", held, [self.plot_responses(name)])
            )
            if settings["shock"]:
                sections.append(
                    Section(
                        "Cumulative responses", [], [self.plot_responses(name, cumulative=True)]
                    )
                )
        method = "two-stage least squares" if settings["instruments"] else "least squares"
        text = [f"Each horizon is estimated by {method}, with Newey-West errors."]
        if settings.get("small_sample"):
            text.append("The variances are multiplied by n / (n - k).")
        if settings["state"]:
            text.append(
                f"A period is in the high regime if {settings['state']} was above "
                f"{settings['state_threshold']:.5g} in the period before."
            )
        by_horizon = self._estimates.drop_dims(["impulse", "variable"]).to_dataframe().reset_index()
        sections.append(Section("Estimation", text, table=by_horizon))
        return Page(
            f"Local projections: {settings.get('source', 'your data')}", self.headline(), sections
        )
