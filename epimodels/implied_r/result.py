"""The results for one region and for many."""

import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import pandas as pd
import xarray as xr

from epimodels.errors import InputError, require_known
from epimodels.implied_r import labels, narrative, plots, storage
from epimodels.report.page import Page
from epimodels.report.style import Figure
from epimodels.runs.result import Result, csv_file, make_tree

_IN_TABLE = (
    "active_cases",
    "start",
    "end",
    "closing_factor",
    "target_r",
    "initial_r",
    "response",
    "peak_date",
    "peak_active",
    "peak_is_past",
    "final_closed",
    "cases_per_million",
    "deaths_per_million",
)


def _interval(quantiles: xr.DataArray) -> dict[str, float]:
    return dict(zip(("q05", "median", "q95"), quantiles.values[::2], strict=True))


class Fit(Result):
    """One region's implied reproduction number and projections. See `docs/implied-r.md`."""

    kind = "implied-r-fit"

    @cached_property
    def backtest(self) -> pd.DataFrame:
        """Scores of the weekly quasi real-time projections, by days ahead."""
        return labels.backtest_scores(labels.backtest_cases(self._group("real_time")))

    @property
    def table(self) -> pd.DataFrame:
        """A row a day: the smoothed past, then the projection."""
        columns = ["r", "active", "closed", "exposed", "susceptible"]
        parts = [self._group(group)[columns].to_dataframe() for group in ("history", "projection")]
        return pd.concat([part.assign(projected=bool(i)) for i, part in enumerate(parts)])

    def summary(self) -> dict[str, Any]:
        return self._summary(**self._figures)

    def headline(self) -> str:
        return narrative.headline(self.summary(), self.settings)

    def plot_reproduction(self) -> Figure:
        """Plot the implied number with its trajectory, and the closing factor (figures 1, A.1)."""
        return plots.reproduction(self.data)

    def plot_projection(self) -> Figure:
        """Plot active and closed cases with their projections (figures 5 and 6)."""
        return plots.projection(self.data)

    def plot_real_time(self) -> Figure:
        """Plot the projections that earlier data would have given (figure 7)."""
        return plots.real_time(self.data)

    def plot_mobility(self) -> Figure:
        """Plot the mobility indices, and their correlation by lead (figure 8)."""
        self._group("mobility", "Give the fit a mobility index.")
        return plots.mobility(self.data)

    @cached_property
    def _figures(self) -> dict[str, Any]:
        settings, fitted = self.settings, self._group("calibration")
        past, future, bands = (self._group(group) for group in ("history", "projection", "bands"))
        active = pd.concat([past["active"].to_series(), future["active"].to_series()])
        highest_so_far, factor = past["active"].values.max(), fitted["closing_factor"].item()
        last = self._group("observed_data").isel(date=-1)
        leads = self._group("mobility") if "mobility" in self.data else None
        return {
            "active_cases": settings["active"],
            "start": settings["start"],
            "end": settings["end"],
            "initial_active": past["active"].values[0],
            "initial_closed": past["closed"].values[0],
            "recent_r": past["weekly_r"].values[-1],
            **{
                name: fitted[name].item()
                for name in ("closing_factor", "target_r", "initial_r", "response")
            },
            "peak_date": active.idxmax().date(),
            "peak_active": active.max(),
            "peak_is_past": active.idxmax() < past.indexes["date"][-1],
            "peak_active_interval": _interval(bands["highest_active"].clip(min=highest_so_far)),
            "final_closed": future["closed"].values[-1],
            "final_closed_interval": _interval(bands["final_closed"]),
            "final_closed_by_convergence": fitted["final_closed"].to_series().to_dict(),
            "estimated_illness_days": settings["illness_days"] / factor if factor > 0 else None,
            "estimated_convergence": {
                "estimate": fitted["estimated_convergence"].item(),
                "se": fitted["convergence_se"].item(),
            },
            **{
                f"{kind}_per_million": 1e6 * last[f"total_{kind}"].item() / settings["population"]
                for kind in ("cases", "deaths")
            },
            "backtest": self.backtest.to_dict("index"),
            "mobility": {
                name: {
                    "lead_days": leads["best_lead"].loc[name].item(),
                    "correlation": leads["correlation"].loc[:, name].max().item(),
                }
                for name in leads.indexes["index"]
            }
            if leads
            else {},
        }

    def _page(self) -> Page:
        sections = narrative.sections(self.data, self.summary(), self.backtest)
        title = "Implied reproduction number"
        region = self.settings.get("region")
        return Page(f"{title}: {region}" if region else title, self.headline(), sections)

    def _main_table(self) -> pd.DataFrame:
        return self.backtest.reset_index()

    @csv_file("daily.csv")
    def _daily_file(self) -> pd.DataFrame:
        return self.table.reset_index()


class Regions(Result):
    """Many regions' results. Index it by name to get a `Fit`."""

    kind = "implied-r-regions"

    def __init__(self, data: xr.DataTree) -> None:
        super().__init__(data)
        self._fits: dict[str, Fit] = {}

    @property
    def names(self) -> list[str]:
        return list(self._record("regions"))

    @property
    def skipped(self) -> dict[str, str]:
        """The regions that could not be fitted, each with the reason."""
        return self._record("skipped")

    @property
    def table(self) -> pd.DataFrame:
        """A row of headline figures for each fitted region."""
        figures = self._summaries
        rows = {name: {key: region[key] for key in _IN_TABLE} for name, region in figures.items()}
        table = pd.DataFrame.from_dict(rows, "index").rename_axis("region")
        return table.assign(warnings=[" ".join(region["warnings"]) for region in figures.values()])

    @cached_property
    def backtest(self) -> pd.DataFrame:
        """Scores of all regions' projections together, by days ahead."""
        cases = [labels.backtest_cases(self[name]._group("real_time")) for name in self.names]
        return labels.backtest_scores(pd.concat(cases))

    def __getitem__(self, name: str) -> Fit:
        if name not in self._fits:
            if name in self.skipped:
                raise InputError(f"{name} was not fitted. {self.skipped[name]}")
            require_known([name], self.names, "region")
            groups = storage.split(self.data, name)
            attributes = {
                record: json.dumps(value) for record, value in self._record("regions")[name].items()
            }
            root = xr.Dataset(attrs=attributes)
            self._fits[name] = Fit(xr.DataTree.from_dict({"/": root, **groups}))
        return self._fits[name]

    def summary(self) -> dict[str, Any]:
        backtest = self.backtest.to_dict("index")
        return self._summary(regions=self._summaries, skipped=self.skipped, backtest=backtest)

    def headline(self) -> str:
        return narrative.headline_of_many(self.summary())

    def plot(self) -> Figure:
        """Plot each region's latest reproduction number against its cases so far."""
        return plots.regions(self.table)

    @classmethod
    def _of(cls, fits: Sequence[Fit], skipped: Mapping[str, str], settings: dict) -> Self:
        by_name = {fit.settings["region"]: fit for fit in fits}
        records = {
            name: {record: fit._record(str(record)) for record in fit.data.attrs}
            for name, fit in by_name.items()
        }
        warnings = narrative.doubts_of_many(
            {name: fit.warnings for name, fit in by_name.items()}, skipped
        )
        groups = storage.join({name: fit.data for name, fit in by_name.items()})
        result = cls(make_tree(groups, settings, warnings, regions=records, skipped=skipped))
        result._fits = by_name
        return result

    @property
    def _summaries(self) -> dict[str, dict[str, Any]]:
        return {name: self[name].summary() for name in self.names}

    def _page(self) -> Page:
        sections = narrative.overview(self.table, self.backtest, self.skipped)
        if len(self.names) <= narrative.FEW_REGIONS:
            for name in self.names:
                own = self[name]._page().sections
                own[0] = own[0]._replace(paragraphs=[self[name].headline(), *own[0].paragraphs])
                sections += [
                    section._replace(title=f"{name}: {section.title.lower()}") for section in own
                ]
        return Page("Implied reproduction numbers", self.headline(), sections)

    def _main_table(self) -> pd.DataFrame:
        return self.table.drop(columns="warnings").reset_index()

    @csv_file("regions.csv")
    def _regions_file(self) -> pd.DataFrame:
        return self.table.reset_index()
