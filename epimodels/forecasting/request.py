"""A user's table and options, checked, and the forecast that they give at any origin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypedDict, get_args

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.data.cases import spelt_as
from epimodels.data.intervals import Kind
from epimodels.data.table import column_name
from epimodels.errors import InputError, require_known, require_population, require_whole
from epimodels.forecasting.hubverse import TASK
from epimodels.forecasting.model import Assumptions, predict
from epimodels.forecasting.notes import some
from epimodels.forecasting.observations import Snapshot, saturday_of, snapshot
from epimodels.forecasting.projection import Generation
from epimodels.forecasting.scores import LEVELS, no_change
from epimodels.forecasting.tables import SERIES, Reports, as_dates, reports_from
from epimodels.renewal.disease import Name, disease_from
from inference import NumericalError

_RENEWAL_SHARES = {"all": 0.5, "renewal": 1.0, "regressions": 0.0}
_INFECTIONS_A_CASE = 3.0


class Options(TypedDict, total=False):
    """The keywords that `forecast` and `backtest` share.

    Attributes:
        disease: sets the generation time, and the delays by which one series leads another.
        spec: a disease of your own, or changes to a named one, as for the renewal model.
        region: the column that names each row's region. By default `location`, if there is one.
        populations: each region's number of people.
        population: the number of people, if there is one region.
        series: those to use and forecast. By default every series of a long table, and the
            columns onsets, cases, admissions and deaths of an ordinary one.
        counts: what a series' values are, as in deaths=cumulative. By default the values decide.
        weeks: how many weeks to forecast, up to 12. By default 4.
        seasonal: draw each region towards its level in the same weeks of earlier years. Always on
            for influenza.
        members: the renewal projection, the regressions or, by default, all.
    """

    disease: Name | None
    spec: Mapping[str, Any] | None
    region: str | None
    populations: Mapping[str, float] | pd.Series | None
    population: float | None
    series: Sequence[str] | None
    counts: Mapping[str, Kind] | None
    weeks: int
    seasonal: bool
    members: Literal["all", "renewal", "regressions"]


@dataclass(frozen=True)
class Request:
    """`series` and `regions` only label the output: a forecast sees those known at its origin."""

    reports: Reports
    series: list[str]
    regions: list[str]
    assumed: Assumptions
    settings: dict[str, Any]
    warnings: list[str]

    def population_of(self, regions: list[str]) -> np.ndarray:
        return np.array([self.settings["populations"].get(name, np.nan) for name in regions])

    def next_origin(self) -> int:
        """Return the first day on which everything is known, and a weekly table's week is over."""
        rows = self.reports.rows
        dates = np.unique(rows["date"][rows["value"].notna()])
        weekly = len(dates) > 1 and not (np.diff(dates) % 7).any()
        return int(max((saturday_of(dates[-1]) if weekly else dates[-1]) + 1, rows["as_of"].max()))

    def seen_at(self, origin: int) -> Snapshot:
        return snapshot(self.reports.known(origin), origin, self.settings["counts"])

    def truth_from(self, table: pd.DataFrame) -> Snapshot:
        """Read a table of outcomes, with its series and regions spelt as ours."""
        reports = reports_from(table, self.settings["region"], self.settings["series"])
        for column, ours in (("series", self.series), ("location", self.regions)):
            names = reports.rows[column]
            spellings = {name: spelt_as(name, ours) for name in names.unique()}
            if not any(spellings.values()):
                raise InputError(f"The truth has no {column} of the table's: {some(ours)}.")
            rows = reports.rows.assign(**{column: names.map(spellings)}).dropna(subset=column)
            reports = reports._replace(rows=rows)
        final = replace(self, reports=reports)
        return final.seen_at(final.next_origin())

    def blank(self) -> dict[str, np.ndarray]:
        """Return an origin's arrays, by series and region, with no forecast in them."""
        shape = len(self.series), len(self.regions)
        quantiles = *shape, self.settings["weeks"], len(LEVELS)
        return {
            "value": np.full(quantiles, np.nan),
            "no_change": np.full(quantiles, np.nan),
            "weeks_known": np.zeros(shape, int),
            "days_old": np.zeros(shape, int),
        }

    def forecast_from(self, seen: Snapshot, origin: int) -> dict[str, np.ndarray]:
        found, ends = self.blank(), saturday_of(origin) + 7 * np.arange(self.settings["weeks"])
        if not seen.series:
            return found
        places = pd.Index(self.regions).get_indexer(seen.regions)
        predicted = predict(seen.series, self.population_of(seen.regions), ends, self.assumed)
        for name, weekly in seen.series.items():
            has = np.flatnonzero(weekly.column >= 0)
            if not np.isfinite(predicted[name][has]).all():
                raise NumericalError(f"The forecast of {name} from {as_dates(origin)} overflowed.")
            place = self.series.index(name), places[has]
            found["value"][place] = predicted[name][has].round(3)
            found["no_change"][place] = [_unchanged(seen, name, row, ends) for row in has.tolist()]
            found["weeks_known"][place] = np.isfinite(weekly.totals[has]).sum(axis=1)
            found["days_old"][place] = origin - weekly.last_day[has]
        return found

    def labelled(self, steps: list[dict[str, np.ndarray]], origins: np.ndarray) -> xr.Dataset:
        """Stack the origins. As in the hubs, the horizon is 0 only for a week that ends on one."""
        weeks, axes = np.arange(self.settings["weeks"]), (*TASK, "quantile")
        ends = saturday_of(origins)[:, None] + 7 * weeks
        labels = {
            "reference_date": as_dates(origins).astype("datetime64[ns]"),
            "target": self.series,
            "location": self.regions,
            "horizon": weeks + (ends[0, 0] > origins[0]),
            "quantile": LEVELS,
            "target_end_date": (
                ("reference_date", "horizon"),
                as_dates(ends).astype("datetime64[ns]"),
            ),
        }
        arrays = {name: np.stack([step[name] for step in steps]) for name in steps[0]}
        return xr.Dataset(
            {name: (axes[: values.ndim], values) for name, values in arrays.items()}, labels
        )


def _unchanged(seen: Snapshot, name: str, row: int, ends: np.ndarray) -> np.ndarray:
    """Repeat the last whole week as it was reported or, if there is none, as it was filled in."""
    reported, weekly = seen.reported[name], seen.series[name]
    totals = reported.to_numpy()[row]
    if not len(known := np.flatnonzero(np.isfinite(totals))):
        return no_change(weekly.totals[row, [weekly.column[row]]], 0 * ends)
    ahead = (as_dates(ends) - reported.columns.to_numpy()[known[-1]]) // np.timedelta64(7, "D")
    return no_change(totals[known[0] : known[-1] + 1], ahead)


def _populations(options: Options, regions: list[str]) -> tuple[dict[str, float], list[str]]:
    one, many = options.get("population"), options.get("populations")
    if one is not None:
        if many is not None or len(regions) > 1:
            raise InputError("--population is one region's. For several, give --populations alone.")
        return {regions[0]: require_population(one)}, []
    if many is None:
        return {}, []
    if not isinstance(many, Mapping | pd.Series):
        raise InputError(
            "populations must map each region to its people, as "
            'table.set_index("location")["population"] does.'
        )
    given = {str(name): size for name, size in many.items() if pd.notna(size)}
    spellings = {region: spelt_as(region, list(given)) for region in regions}
    found = {
        region: require_population(given[spelt]) for region, spelt in spellings.items() if spelt
    }
    unsized = [region for region in regions if region not in found]
    warning = f"There is no population for {some(unsized)}, whose forecasts do without one."
    return found, [warning] * bool(unsized)


def _assumptions(options: Options, series: list[str]) -> Assumptions:
    disease = disease_from(options.get("disease"), options.get("spec"))
    require_known([members := options.get("members", "all")], _RENEWAL_SHARES, "members")
    kinds = {name: kind for name in series if (kind := column_name(name)) in SERIES}
    lags = {name: disease.series[kind].delay for name, kind in kinds.items()}
    return Assumptions(
        Generation(disease.generation.mean / 7, max(disease.generation.sd, 0.1) / 7),
        {name: (lag.mean / 7, lag.sd / 7) for name, lag in lags.items() if lag},
        {name: _INFECTIONS_A_CASE for name, kind in kinds.items() if kind in ("cases", "onsets")},
        bool(options.get("seasonal")) or options.get("disease") == "influenza",
        _RENEWAL_SHARES[members],
    )


def request_from(table: pd.DataFrame, options: Options) -> Request:
    require_known(options, Options.__annotations__, "option")
    require_whole(weeks := options.get("weeks", 4), "The number of weeks", 1, 12)
    reports = reports_from(table, options.get("region"), options.get("series"))
    series, regions = (sorted(reports.rows[name].unique()) for name in ("series", "location"))
    counts = {column_name(name): kind for name, kind in (options.get("counts") or {}).items()}
    require_known(counts, [column_name(name) for name in series], "series")
    require_known(counts.values(), get_args(Kind), "kind of counts")
    populations, warnings = _populations(options, regions)
    assumed = _assumptions(options, series)
    settings = {
        **{name: options.get(name) for name in ("disease", "spec", "region", "series")},
        "populations": populations,
        "counts": counts,
        "weeks": weeks,
        "seasonal": assumed.seasonal,
        "members": options.get("members", "all"),
    }
    return Request(reports, series, regions, assumed, settings, warnings)
