"""Forecasts as the forecast hubs write them."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.data.cases import spelt_as
from epimodels.data.table import column_name, header_of, read_table
from epimodels.errors import InputError
from epimodels.forecasting.scores import LEVELS
from epimodels.forecasting.tables import dates_in, names_in, numbers_in

OURS, NO_CHANGE = "epimodels", "no change"
TASK = ("reference_date", "target", "location", "horizon")
_OTHER_NAMES = {"model_id": "model", "series": "target", "origin": "reference_date"}
_DATES = ["reference_date", "target_end_date"]
_KEYS = ["model", "target", "location", *_DATES]
_WIDE = {column_name(f"q{level:g}"): level for level in LEVELS}


def hub_table(forecasts: xr.DataArray) -> pd.DataFrame:
    """Return a row for each quantile of each forecast that was made."""
    rows = forecasts.to_dataframe("value").dropna(subset="value").reset_index()
    rows = rows.rename(columns={"quantile": "output_type_id"}).assign(output_type="quantile")
    task = ["location", "target", "reference_date", "horizon", "target_end_date"]
    return rows[[*task, "output_type", "output_type_id", "value"]]


def read_rivals(paths: Sequence[Path]) -> pd.DataFrame:
    """Read files of forecasts. One that names no model is given its own name, less any date."""
    tables = []
    for path in paths:
        header = header_of(path, "target_end_date")
        dates = [name for name in ("target_end_date", "reference_date", "origin") if name in header]
        table = _by_level(read_table(path, ["value", *_WIDE], dates=dates), str(path))
        name = re.sub(r"^\d{4}-\d\d-\d\d-|(\.[a-z]+)+$", "", path.name)
        tables.append(table if "model" in table else table.assign(model=name))
    return pd.concat(tables, ignore_index=True)


def _by_level(table: pd.DataFrame, source: str) -> pd.DataFrame:
    """Give each of the 23 levels a column, and the other columns the hubverse's names."""
    table = table.rename(columns=column_name)
    table = table.rename(
        columns={old: new for old, new in _OTHER_NAMES.items() if new not in table}
    )
    wide = set(_WIDE) <= set(table)
    needed = _DATES if wide else [*_DATES, "output_type_id", "value"]
    if absent := [name for name in needed if name not in table]:
        raise InputError(
            f"{source} has no column named {absent[0]}. Rivals' forecasts need the columns of "
            "forecasts.csv, or a column for each level from q0.01 to q0.99."
        )
    if not wide and "output_type" in table:
        table = table[names_in(table["output_type"]).str.lower() == "quantile"]
    keys = [name for name in _KEYS if name in table]
    table = table.assign(
        **{name: (dates_in if name in _DATES else names_in)(table[name]) for name in keys}
    )
    if wide:
        return table[keys].join(table[list(_WIDE)].apply(numbers_in))
    level = (
        numbers_in(table["output_type_id"])
        .round(4)
        .map({share: name for name, share in _WIDE.items()})
    )
    table = table.assign(level=level, value=numbers_in(table["value"])).dropna(subset="level")
    _require_once(table, [*keys, "level"])
    values = table.pivot(index=keys, columns="level", values="value")
    return values.reindex(columns=list(_WIDE)).reset_index()


def _require_once(table: pd.DataFrame, keys: list[str]) -> None:
    if (twice := table.duplicated(keys)).any():
        row = table[twice].iloc[0]
        raise InputError(
            f"The rivals have more than one forecast from {row['reference_date']:%Y-%m-%d} for "
            f"{row['target_end_date']:%Y-%m-%d} in a region. Name each in a column, model."
        )


def _positions(table: pd.DataFrame, column: str, ours: list[str]) -> np.ndarray:
    """Find each row's series or region among ours. If each side has one series, they match."""
    if column not in table or (column == "target" and table[column].nunique() == len(ours) == 1):
        if len(ours) > 1:
            raise InputError(f"The rivals' forecasts need a column named {column}.")
        return np.zeros(len(table), int)
    spellings = {name: spelt_as(name, ours) for name in table[column].unique()}
    return pd.Index(ours).get_indexer(table[column].map(spellings))


def rival_forecasts(
    table: pd.DataFrame, ours: xr.DataArray
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Lay each rival's quantiles out like ours, NaN where it has none. Also return warnings."""
    if not isinstance(table, pd.DataFrame):
        raise InputError("The rivals' forecasts must be a DataFrame.")
    table = _by_level(table.reset_index(drop=True), "The table of rivals")
    table = table if "model" in table else table.assign(model="rival")
    _require_once(table, [name for name in _KEYS if name in table])
    days = (table["target_end_date"] - table["reference_date"]).dt.days
    horizon = np.ceil(days / 7).where(table["target_end_date"].dt.day_of_week == 5)
    places = np.array(
        [
            ours.indexes["reference_date"].get_indexer(table["reference_date"]),
            _positions(table, "target", list(ours.indexes["target"])),
            _positions(table, "location", list(ours.indexes["location"])),
            ours.indexes["horizon"].get_indexer(horizon),
        ]
    )
    values = table[list(_WIDE)].to_numpy(float)
    matched, whole = (places >= 0).all(axis=0), np.isfinite(values).all(axis=1)
    found, warnings = {}, []
    for model in table["model"].unique():
        own = (table["model"] == model).to_numpy() & matched
        if partial := (own & ~whole).sum():
            warnings.append(f"{partial} forecasts of {model} lack some of the 23 levels: unscored.")
        if not own.any():
            warnings.append(
                f"No forecast of {model} has this backtest's origins, series, regions and weeks, "
                "so it is not scored. Its reference_date must be an origin, its target a series."
            )
        if (own := own & whole).any():
            name = f"{model} (rival)" if model in (OURS, NO_CHANGE) else model
            found[name] = np.full(ours.shape, np.nan)
            found[name][tuple(places[:, own])] = values[own]
    return found, warnings
