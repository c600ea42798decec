"""Forecast from one origin, or from many and score the forecasts."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.data.daily import as_date
from epimodels.errors import InputError, warn_all
from epimodels.forecasting import notes
from epimodels.forecasting.hubverse import NO_CHANGE, OURS, TASK, rival_forecasts
from epimodels.forecasting.observations import Snapshot
from epimodels.forecasting.request import Options, Request, request_from
from epimodels.forecasting.result import Backtest, Forecast
from epimodels.forecasting.scores import score
from epimodels.forecasting.tables import Reports, as_dates, day_numbers
from epimodels.runs.checkpoint import Place, journal_in
from epimodels.runs.progress import progress_bar
from epimodels.runs.result import make_tree
from inference.mcmc.journal import once


def _day(date: str | dt.date, what: str) -> int:
    return int(day_numbers(as_date(date, what)))


def _require_data(known: pd.DataFrame, reports: Reports, origin: int) -> None:
    if known["value"].isna().all():
        first = max(reports.rows["as_of"].min(), reports.rows["date"].min() + 1)
        raise InputError(
            f"Nothing had been reported before {as_dates(origin)}. The first origin with data is "
            f"{as_dates(first)}." + " To use revised data, drop the column as_of." * reports.dated
        )


def _usable(seen: Snapshot) -> Snapshot:
    if not seen.series:
        raise InputError("No series has a usable count: each is negative or has been withdrawn.")
    return seen


def _reported(seen: Snapshot, request: Request) -> xr.Dataset:
    """Return the weekly totals by series, region and Saturday."""
    totals = {
        name: xr.DataArray(weeks, dims=("location", "date"))
        for name, weeks in seen.reported.items()
    }
    reported = xr.Dataset(totals).to_dataarray("target")
    return reported.reindex(target=request.series, location=request.regions).to_dataset(
        name="value"
    )


def _records(seen: Snapshot, request: Request) -> dict[str, Any]:
    readings = [
        {"series": name, "location": region, "note": " ".join(doubts)}
        for (name, region), doubts in seen.doubts.items()
        if doubts
    ]
    lacks = notes.lacks(seen, request.population_of(seen.regions), request.reports.dated)
    return {"readings": readings, "lacks": lacks}


def forecast(
    table: pd.DataFrame, *, origin: str | dt.date | None = None, **options: Unpack[Options]
) -> Forecast:
    """Forecast the reported totals of the coming weeks, Sunday to Saturday.

    Args:
        table: daily or weekly counts. Either `date` and a column for each series, or `date`,
            `series` and `value`; optionally with regions, and with `as_of`, the day on which a
            row became known.
        origin: the day on which the forecast is made. Nothing later is seen. By default the day
            after the data end, or the last `as_of` if that is later.
        options: see `Options`. The disease is needed.

    Returns:
        The 23 quantiles of each series, region and week.

    Raises:
        InputError: if the table or an option cannot be used, or nothing precedes the origin.
    """
    request = request_from(table, options)
    day = request.next_origin() if origin is None else _day(origin, "origin")
    _require_data(request.reports.known(day), request.reports, day)
    seen = _usable(request.seen_at(day))
    forecasts = request.labelled([request.forecast_from(seen, day)], np.array([day]))
    records = _records(seen, request)
    warnings = [*request.warnings, *notes.readings(seen), *notes.gaps(forecasts)]
    if len(seen.regions) == 1:
        warnings.append(f"The forecast lacks {'; '.join(records['lacks'])}.")
    groups = {"forecasts": forecasts.drop_vars("no_change"), "reported": _reported(seen, request)}
    settings = request.settings | {"origin": str(as_dates(day))}
    warn_all(warnings)
    return Forecast(make_tree(groups, settings, warnings, table, **records))


def _outcomes(truth: Snapshot, request: Request, forecasts: xr.Dataset) -> xr.DataArray:
    ends = forecasts["target_end_date"]
    totals = _reported(truth, request)["value"].reindex(date=np.unique(ends))
    return totals.sel(date=ends).drop_vars("date").transpose(*TASK)


def _scores(models: Mapping[str, np.ndarray], outcome: xr.DataArray) -> xr.Dataset:
    """Score every model on those of our forecasts' tasks that it shares."""
    totals = np.where(np.isfinite(models[OURS][..., 0]), outcome.to_numpy(), np.nan)
    found = [score(quantiles, totals) for quantiles in models.values()]
    columns = {name: (("model", *TASK), [one[name] for one in found]) for name in found[0]}
    return xr.Dataset(columns | {"outcome": outcome}, {"model": list(models)})


def _unscored(forecasts: xr.Dataset, outcome: xr.DataArray) -> list[str]:
    made = forecasts["value"].isel(quantile=0).notnull()
    if not (count := int((made & outcome.isnull()).sum())):
        return []
    return [
        f"{count:,} of the {int(made.sum()):,} forecasts are not scored, because their week's "
        "total is not known. They are in forecasts.csv all the same."
    ]


def backtest(
    table: pd.DataFrame,
    *,
    first: str | dt.date,
    last: str | dt.date,
    rivals: pd.DataFrame | None = None,
    truth: pd.DataFrame | None = None,
    checkpoint: Place = None,
    progress: bool = True,
    **options: Unpack[Options],
) -> Backtest:
    """Forecast from each week's origin with what was known then, and score the forecasts.

    Args:
        table: as for `forecast`.
        first: the first origin. The others follow every seven days.
        last: no origin is later than this.
        rivals: others' forecasts, with the columns of `forecasts.csv` and `model`, or with a
            column for each level, from `q0.01` to `q0.99`.
        truth: the counts to score against, laid out like `table`. By default its latest values.
        checkpoint: a folder that keeps each origin's forecast, so that a run can go on.
        progress: whether to show the progress on standard error.
        options: see `Options`. The disease is needed.

    Returns:
        The forecasts, and their scores beside those of no change and of the rivals.

    Raises:
        InputError: if a table or an option cannot be used, or nothing precedes the last origin.
    """
    request = request_from(table, options)
    origins = np.arange(_day(first, "first origin"), _day(last, "last origin") + 1, 7)
    if not len(origins):
        raise InputError(f"The first origin, {first}, is after the last, {last}.")
    _require_data(request.reports.known(origins[-1]), request.reports, origins[-1])
    if origins[-1] > (latest := request.next_origin()) + 366:
        raise InputError(f"The table ends on {as_dates(latest - 1)}. Choose an earlier --last.")
    seen = _usable(request.seen_at(latest))
    blank = request.labelled([request.blank()] * len(origins), origins)
    final = seen if truth is None else _usable(request.truth_from(truth))
    outcome = _outcomes(final, request, blank)
    others, unmatched = ({}, []) if rivals is None else rival_forecasts(rivals, blank["value"])

    def from_origin(origin: int) -> dict[str, np.ndarray]:
        return request.forecast_from(request.seen_at(origin), origin)

    steps = []
    with (
        journal_in(checkpoint, Backtest.kind, request.settings, request.reports.rows) as journal,
        progress_bar(progress) as show,
    ):
        for done, origin in enumerate(origins.tolist()):
            show("Forecasting from each origin", done, len(origins))
            steps.append(once(journal, str(as_dates(origin)), from_origin, origin))
    forecasts = request.labelled(steps, origins)
    models = {OURS: forecasts["value"].to_numpy(), NO_CHANGE: forecasts["no_change"].to_numpy()}

    revised = "The table has no as_of, so each origin saw revised data. That flatters the scores."
    warnings = [revised] * (not request.reports.dated)
    warnings += [*request.warnings, *notes.readings(seen), *notes.gaps(forecasts), *unmatched]
    warnings += _unscored(forecasts, outcome)
    groups = {
        "forecasts": forecasts.drop_vars("no_change"),
        "reported": _reported(seen, request),
        "scores": _scores(models | others, outcome),
    }
    dates = {"first": str(as_dates(origins[0])), "last": str(as_dates(origins[-1]))}
    warn_all(warnings)
    return Backtest(
        make_tree(groups, request.settings | dates, warnings, table, **_records(seen, request))
    )
