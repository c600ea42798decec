"""A fitted renewal model."""

from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from epimodels.renewal import labels, narrative, plots
from epimodels.report.page import Page
from epimodels.report.style import Figure
from epimodels.runs.posterior import Sampled
from epimodels.runs.result import csv_file
from inference.mcmc.diagnostics import summarise

_BANDS = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


def by_quantile(values: xr.DataArray, levels: dict[str, float]) -> pd.DataFrame:
    """Return a row for each cell that has values, and a column for each quantile."""
    chosen = values.sel(quantile=list(levels.values()))
    cells = chosen.stack(cell=[dim for dim in values.dims if dim != "quantile"])
    return pd.DataFrame(
        cells.transpose("cell", "quantile").values, cells.indexes["cell"], list(levels)
    ).dropna()


def estimates_table(estimates: xr.Dataset) -> pd.DataFrame:
    table = by_quantile(estimates.to_dataarray("quantity"), _BANDS).reset_index()
    return table[[*(key for key in ("region", "date", "quantity") if key in table), *_BANDS]]


class Fit(Sampled):
    """The posterior of Re and of the infections. `docs/renewal.md` lists its groups and keys."""

    kind = "renewal-fit"

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """Means, intervals and diagnostics of the parameters, and of Re and infections by date."""
        return summarise(labels.watched(self._group("posterior")))

    @property
    def table(self) -> pd.DataFrame:
        """Each quantity's quantiles by date. `partial` marks the days that rest on partial data."""
        table, dates = estimates_table(self._group("estimates")), self.data["estimates"]["date"]
        partial = dates.to_numpy()[self._record("basis")["informed_days"] :]
        return table.assign(partial=table["date"].isin(partial))

    @property
    def nowcast(self) -> pd.DataFrame:
        """What the latest reports will be once complete, alone and as totals of seven days."""
        found = self._group("nowcast", "It needs a table with as_of, or a reporting triangle.")
        table = by_quantile(found["final"], labels.LEVELS)
        reported = found["reported"].to_series().reorder_levels(table.index.names)
        table = reported.to_frame().join(table, how="right").reset_index()
        return table[["date", "series", "window", "reported", *labels.LEVELS]]

    def summary(self) -> dict[str, Any]:
        """Return the last day's figures, and as `last_informed` those before the partial days."""
        basis, estimates = self._record("basis"), self._group("estimates")
        reproduction = self._group("posterior")["Re"].to_numpy()

        def on(day: int) -> dict[str, Any]:
            bands = estimates.isel(date=day).sel(quantile=[0.05, 0.5, 0.95])
            names = ("Re", "growth_rate", "infections", "ever_infected")
            return {
                "date": estimates.indexes["date"].astype(str)[day],
                "probability_growing": (reproduction[..., day] > 1).mean(),
                **{
                    name: dict(zip(("q05", "median", "q95"), bands[name].values, strict=True))
                    if name in bands
                    else None
                    for name in names
                },
            }

        sampler = self.data["sample_stats"].attrs
        return self._summary(
            converged=self.converged,
            **{key: self.settings[key] for key in ("method", "start", "end", "series")},
            **on(-1),
            partial_from=basis["partial_from"],
            last_informed=on(max(basis["informed_days"] - 1, 0)),
            level=basis["level"],
            parameters=self.parameters.to_dict("index"),
            sampler=self._sampler() | sampler if self.settings["method"] == "nuts" else sampler,
        )

    def headline(self) -> str:
        """Say whether the epidemic is growing, and how many have been infected."""
        return narrative.headline(self.summary(), self._record("basis"))

    def plot_reproduction(self) -> Figure:
        """Plot Re and the growth rate."""
        return plots.reproduction(self.data, self._record("basis"))

    def plot_infections(self) -> Figure:
        """Plot the infections, the share ever infected and any drifting shares."""
        return plots.infections(self.data, self._record("basis"))

    def plot_fit(self) -> Figure:
        """Plot each series' reports against what the model expects."""
        return plots.reports(self.data)

    def plot_nowcast(self) -> Figure:
        """Plot the latest weeks' totals as reported, and as they will be."""
        return plots.nowcast(self.nowcast)

    def _failures(self) -> list[str]:
        return self._record("failures")

    @csv_file("estimates.csv")
    def _estimates_file(self) -> pd.DataFrame:
        return self.table

    @csv_file("nowcast.csv")
    def _nowcast_file(self) -> pd.DataFrame | None:
        return self.nowcast if "nowcast" in self.data else None

    def _page(self) -> Page:
        figures = {
            "reproduction": self.plot_reproduction(),
            "infections": self.plot_infections(),
            "fit": self.plot_fit(),
            **({"nowcast": self.plot_nowcast()} if "nowcast" in self.data else {}),
        }
        records = self._record("basis"), self._record("assumptions")
        return narrative.page(self.summary(), self.settings, *records, self.parameters, figures)
