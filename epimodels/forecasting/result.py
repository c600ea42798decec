"""A forecast, and a backtest with its scores."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from epimodels.errors import require_known
from epimodels.forecasting import plots
from epimodels.forecasting.hubverse import NO_CHANGE, OURS, hub_table
from epimodels.report.page import Page, Section, interval
from epimodels.report.style import Figure
from epimodels.runs.result import Result, csv_file

_MEANS = ["wis", "wis_log", "coverage_50", "coverage_90", "bias"]
_SHOWN = {0.05: "q05", 0.25: "q25", 0.5: "median", 0.75: "q75", 0.95: "q95"}
_BACKTEST_REGIONS = 16  # in the report's fan charts


class _Forecasts(Result):
    """What a forecast and a backtest share."""

    @property
    def table(self) -> pd.DataFrame:
        """A row for each quantile of each forecast, in the hubverse's columns."""
        return hub_table(self._group("forecasts")["value"])

    def plot(self, series: str | None = None) -> Figure:
        """Draw fan charts over the data, for up to 60 regions.

        Args:
            series: the one to draw. By default the first.
        """
        require_known([name := series or self._series[0]], self._series, "series")
        return self._fans(name, plots.MOST_REGIONS)

    @property
    def _series(self) -> list[str]:
        known = self._group("forecasts")["weeks_known"].any(["reference_date", "location"])
        return known["target"][known].to_numpy().tolist()

    def _fans(self, name: str, most: int) -> Figure:
        groups = (
            self._group(group)["value"].sel(target=name) for group in ("forecasts", "reported")
        )
        forecasts, reported = groups
        return plots.fans(forecasts, reported, most)

    def _fan_sections(self, most: int) -> list[Section]:
        text = "Dots are the reported weekly totals. Lines are medians, and bands hold 50% and 90%."
        if self.data["forecasts"].sizes["location"] > most:
            text += f" At most {most} regions are drawn; forecasts.csv has all."
        return [
            Section(f"Forecasts of {name}", [text], [self._fans(name, most)])
            for name in self._series
        ]

    def _data_sections(self) -> list[Section]:
        sections = []
        if lacks := self._record("lacks"):
            sections.append(Section("What would help?", [f"The table lacks {'; '.join(lacks)}."]))
        if readings := self._record("readings"):
            sections.append(Section("How were the counts read?", table=pd.DataFrame(readings)))
        return sections

    @csv_file("forecasts.csv")
    def _forecasts_file(self) -> pd.DataFrame:
        return _with_text_dates(self.table)


def _with_text_dates(table: pd.DataFrame) -> pd.DataFrame:
    dates = table.select_dtypes("datetime")
    return table.assign(**{name: dates[name].dt.strftime("%Y-%m-%d") for name in dates})


class Forecast(_Forecasts):
    """The coming weeks' totals, as quantiles."""

    kind = "hub-forecast"

    def summary(self) -> dict[str, Any]:
        """Return the origin, each forecast's median and bands, and what the table lacks."""
        return self._summary(
            origin=self.settings["origin"],
            forecasts=self._main_table().to_dict("records"),
            lacks=self._record("lacks"),
        )

    def headline(self) -> str:
        """Give each series' last week: its band in one region, or how many regions rise."""
        rows = self._main_table()
        end = rows["target_end_date"].max()
        lines = [f"From {self.settings['origin']}, for the week to {end}:"]
        for name, last in rows[rows["target_end_date"] == end].groupby("target"):
            if len(last) == 1:
                lines.append(f"{name} {interval(last.iloc[0])}.")
                continue
            reported = self._group("reported")["value"].sel(target=name).to_series()
            now = reported.groupby("location").last()[last["location"]].to_numpy()
            lines.append(
                f"{name} will probably be above the last whole week's in "
                f"{(last['q25'] > now).sum()} of {len(last)} regions, and below it in "
                f"{(last['q75'] < now).sum()}."
            )
        return "\n".join(lines)

    def _main_table(self) -> pd.DataFrame:
        rows = _with_text_dates(self.table)
        task = ["target", "location", "horizon", "target_end_date"]
        wide = rows.pivot(index=task, columns="output_type_id", values="value")
        return wide[list(_SHOWN)].rename(columns=_SHOWN).rename_axis(columns=None).reset_index()

    def _page(self) -> Page:
        figures = Section("The figures", table=self._main_table().round(1))
        sections = [*self._fan_sections(plots.MOST_REGIONS), figures, *self._data_sections()]
        return Page("The coming weeks", self.headline(), sections)


class Backtest(_Forecasts):
    """Forecasts from past origins, and how they and their rivals scored."""

    kind = "backtest"

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each model's forecast of each task whose outcome is known."""
        rows = self._group("scores").to_dataframe().dropna(subset="wis").reset_index()
        task = ["location", "target", "reference_date", "horizon", "target_end_date"]
        return rows[["model", *task, "outcome", *_MEANS]]

    def league(self, by: str | Sequence[str] = ()) -> pd.DataFrame:
        """Return each model's mean scores in each series, the best in logs first.

        Args:
            by: also split by any of `horizon`, `location` and `reference_date`.

        Returns:
            `n` counts a model's scored forecasts. On those same forecasts, `relative_wis` is its
            WIS over that of no change, and `ours_over_its` is our WIS over its own. Each has a
            twin in logs. A ratio is NaN if its divisor is 0.

        Raises:
            InputError: for another name in `by`.
        """
        by = [by] if isinstance(by, str) else list(by)
        require_known(by, ("horizon", "location", "reference_date"), "split")
        scores = self._group("scores")[_MEANS]
        pairs = {"relative_wis": NO_CHANGE, "ours_over_its": OURS}
        for name, model in pairs.items():
            for scale in ("", "_log"):
                scores[name + scale] = scores[f"wis{scale}"].sel(model=model, drop=True)
        rows = scores.reset_coords(drop=True).to_dataframe().dropna(subset="wis").reset_index()
        groups = rows.groupby(["target", *by, "model"])
        means = groups[list(scores)].mean()
        for scale in ("", "_log"):
            own, base, ours = (means[name + scale] for name in ("wis", *pairs))
            means[f"relative_wis{scale}"] = own / base.where(base > 0)
            means[f"ours_over_its{scale}"] = ours / own.where(own > 0)
        means.insert(0, "n", groups.size())
        order = ["target", *by, "relative_wis_log"]
        return means.reset_index().sort_values(order, ignore_index=True)

    def summary(self) -> dict[str, Any]:
        """Return the origins, and the league table: whole, by horizon and by region."""
        tables = {"league": (), "by_horizon": "horizon", "by_region": "location"}
        return self._summary(
            **{name: self.settings[name] for name in ("first", "last")},
            origins=self.data["forecasts"].sizes["reference_date"],
            **{name: self.league(by).to_dict("records") for name, by in tables.items()},
        )

    def headline(self) -> str:
        """Give each series' score against no change and the strongest rival, and its coverage."""
        lines = []
        for name, rows in self.league().groupby("target"):
            models = rows.set_index("model")
            ours, rivals = models.loc[OURS], models.drop([OURS, NO_CHANGE])
            line = (
                f"{name}: over {ours['n']:,.0f} forecasts, the WIS is {ours['relative_wis']:.2f} "
                f"times that of no change ({ours['relative_wis_log']:.2f} in logs), and the 90% "
                f"bands cover {ours['coverage_90']:.0%}."
            )
            if len(rivals):
                best = rivals.sort_values("ours_over_its_log").iloc[-1]
                line += (
                    f" It is {best['ours_over_its']:.2f} times that of the strongest rival, "
                    f"{best.name} ({best['ours_over_its_log']:.2f} in logs)."
                )
            lines.append(line)
        return "\n".join(lines) or "No forecast could be scored: no target week's total is known."

    def plot_calibration(self) -> Figure:
        """Draw the share of outcomes that each band held against the share that it should."""
        forecasts = self._group("forecasts")["value"].sel(target=self._series)
        return plots.calibration(forecasts, self._group("scores")["outcome"])

    @csv_file("league.csv")
    def _main_table(self) -> pd.DataFrame:
        return self.league()

    @csv_file("scores.csv")
    def _scores_file(self) -> pd.DataFrame:
        return _with_text_dates(self.scores)

    def _page(self) -> Page:
        scores = (
            "The weighted interval score (WIS) is an error, so lower is better. In logs, "
            "small regions and quiet weeks count as much as large ones. Bias runs from -1, always "
            "too low, to 1. A rival may have forecast fewer tasks (n), so compare by the ratios, "
            "which are taken on its tasks: relative_wis is its score over that of no change, and "
            "ours_over_its is below 1 where epimodels did better."
        )
        bands = "A line below the diagonal means that the bands were too narrow."
        regions = self.league("location").query("model == @OURS")
        sections = [
            Section("The league table", [scores], table=self.league().round(3)),
            Section("Do the bands hold what they should?", [bands], [self.plot_calibration()]),
            *self._fan_sections(_BACKTEST_REGIONS),
            Section("By horizon", table=self.league("horizon").round(3)),
            Section("By region", table=regions.filter(regex="^(?!ours|model)").round(3)),
            *self._data_sections(),
        ]
        return Page("How good were the forecasts?", self.headline(), sections)
