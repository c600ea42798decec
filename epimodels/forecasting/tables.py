"""A user's table as reports that each became known on some day."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from epimodels.data.cells import parse_dates, parse_numbers
from epimodels.data.table import Layout, column_name, header_of, read_table, require_unique
from epimodels.errors import InputError, require_known

SERIES = ("onsets", "cases", "admissions", "deaths")
ONE_REGION = "all"  # the location of a table that names none


class Reports(NamedTuple):
    """Every value that the table has held.

    Attributes:
        rows: `location`, `series`, `value`, and `date` and `as_of` in days since 1970, in order of
            `as_of`. A value of NaN withdraws the one before it.
        dated: whether the table has `as_of`. If not, a value counts as known from the next day.
    """

    rows: pd.DataFrame
    dated: bool

    def known(self, origin: int) -> pd.DataFrame:
        """Return the rows that could be seen at `origin`, whose own day is not yet over."""
        return self.rows[(self.rows["as_of"] <= origin) & (self.rows["date"] < origin)]


def day_numbers(dates: pd.Series | pd.Timestamp) -> np.ndarray:
    return np.asarray(dates, "datetime64[D]").astype(np.int64)


def as_dates(days: np.ndarray | int) -> np.ndarray:
    return np.asarray(days).astype("datetime64[D]")


def dates_in(column: pd.Series) -> pd.Series:
    if pd.api.types.is_datetime64_any_dtype(column):
        return column.dt.tz_localize(None).dt.normalize()
    return parse_dates(column.map(str, na_action="ignore").fillna(""))


def numbers_in(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column):
        return column.astype(float)
    return parse_numbers(column.map(str, na_action="ignore").fillna("").to_frame()).iloc[:, 0]


def names_in(column: pd.Series) -> pd.Series:
    return column.map(str, na_action="ignore").fillna("").astype(str).str.strip()


def read_counts(
    path: Path, series: Sequence[str] | None = None, **layout: Unpack[Layout]
) -> pd.DataFrame:
    """Read a file for `reports_from`. Regions' codes stay text."""
    numbers = ["value", *(_chosen(series) or SERIES)]
    try:
        header = header_of(path, "date", "target_end_date", *numbers, **layout)
    except InputError:
        header = []  # the reader finds the dates, or gives the cause
    date = "target_end_date" if "target_end_date" in header and "date" not in header else "date"
    return read_table(path, numbers, dates=[date, *["as_of"] * ("as_of" in header)], **layout)


def _chosen(series: Sequence[str] | str | None) -> list[str]:
    entries = ",".join([series] if isinstance(series, str) else series or ()).split(",")
    return list(dict.fromkeys(column_name(entry) for entry in entries if entry.strip()))


def _long(frame: pd.DataFrame, keys: list[str], chosen: list[str]) -> pd.DataFrame:
    """Return a row for each value, with its series' name as the table has it."""
    if {"series", "value"} <= set(frame):
        rows = frame[keys].assign(
            series=names_in(frame["series"]), value=numbers_in(frame["value"])
        )
        plain = {name: column_name(name) for name in rows["series"].value_counts().index}
        commonest = {key: name for name, key in reversed(plain.items())}  # Cases is cases
        rows["series"] = rows["series"].map(plain).map(commonest)
        require_known(chosen, list(plain.values()), "series")
        return rows[rows["series"].map(plain).isin(chosen)] if chosen else rows
    require_known(chosen, [name for name in frame if name not in keys], "column")
    names = chosen or [name for name in SERIES if name in frame] or ["value"]
    if names[0] not in frame:
        raise InputError(
            f"The table has none of the columns {', '.join(SERIES)}, nor series and value. Name "
            f"those to forecast with --series. It has: {', '.join(frame)}."
        )
    require_unique(list(frame), names, "The table")
    parts = [frame[keys].assign(series=name, value=numbers_in(frame[name])) for name in names]
    # Beside other series, an empty cell is no news. It withdraws nothing.
    return pd.concat(parts).dropna(subset="value") if len(parts) > 1 else parts[0]


def _check(rows: pd.DataFrame, keys: list[str]) -> None:
    if rows["value"].isna().all():
        raise InputError("The table has no values.")
    if np.isinf(rows["value"]).any():
        raise InputError("The table has an infinite value. Correct it, or leave it empty.")
    for key in ("series", *keys):
        if (rows[key].isna() | (rows[key] == "")).any():
            raise InputError(f"A row has a value but no {key}. Add it, or drop the row.")
    if (twice := rows.duplicated(["series", *keys])).any():
        row = rows[twice].iloc[0]
        raise InputError(
            f"There is more than one value of {row['series']} for {row['date']:%Y-%m-%d} in "
            f"{row['location']}. Name the regions' column with --region, choose rows with --where, "
            "or sum over groups such as ages."
        )


def reports_from(
    table: pd.DataFrame, region: str | None = None, series: Sequence[str] | None = None
) -> Reports:
    """Check a wide or long table, with or without regions and `as_of`."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            "The table must be a DataFrame. Read a file with epimodels.data.read_table."
        )
    frame = table.rename(columns=column_name)
    if "date" not in frame:
        frame = frame.rename(columns={"target_end_date": "date"})
    if "date" not in frame:
        if not isinstance(frame.index, pd.DatetimeIndex) and frame.index.name != "date":
            raise InputError("The table needs a column named date, or dates as its index.")
        frame = frame.reset_index(names="date")
    frame = frame.reset_index(drop=True)
    place = column_name(region) if region else "location" if "location" in frame else None
    require_known([place] if place else [], list(frame), "column")
    days = [name for name in ("date", "as_of") if name in frame]
    require_unique(list(frame), [*days, "series", "value", place or ""], "The table")
    frame = frame.assign(
        location=names_in(frame[place]) if place else ONE_REGION,
        **{name: dates_in(frame[name]) for name in days},
    )
    keys = ["location", *days]
    rows = _long(frame, keys, _chosen(series))
    rows = rows[rows["value"].notna() | rows[days].notna().all(axis="columns")]
    _check(rows, keys)
    rows = rows.assign(**{name: day_numbers(rows[name]) for name in days})
    if "as_of" not in days:
        rows = rows.dropna(subset="value").assign(as_of=lambda kept: kept["date"] + 1)
    rows = rows.sort_values(["as_of", "series", "location", "date"], ignore_index=True)
    return Reports(rows[["location", "series", "date", "as_of", "value"]], "as_of" in days)
