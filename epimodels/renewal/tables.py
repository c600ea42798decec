"""Bring the shapes in which surveillance data come to one row a day, and to their revisions."""

import datetime as dt
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from epimodels.data.daily import as_date, daily_table
from epimodels.data.day_numbers import dates_in, numbers_in, with_dates
from epimodels.data.frames import as_table
from epimodels.data.table import Layout, column_name, header_of, read_table
from epimodels.errors import InputError, require_known
from epimodels.renewal.disease import SERIES

COLUMNS = (*SERIES, "cases_imported", "seroprevalence_n")
_DATES = ("date", "reference_date", "as_of", "report_date")


class Surveillance(NamedTuple):
    """A table as it stands today, and as it stood before.

    Attributes:
        table: the latest values, on an unbroken index of days.
        revisions: for a series, each date's `value` from each `as_of` on, in that order.
        dated: whether the index holds real dates, and not days counted from `DAY_ZERO`.
    """

    table: pd.DataFrame
    revisions: dict[str, pd.DataFrame]
    dated: bool
    warnings: list[str]


def _sources(series: Sequence[str] | str | None) -> dict[str, str]:
    """Read entries such as `cases` or `cases=confirmed`, which commas may separate."""
    entries = ",".join([series] if isinstance(series, str) else series or ()).split(",")
    pairs = [[column_name(part) for part in entry.split("=", 1)] for entry in entries if entry]
    require_known([pair[0] for pair in pairs], COLUMNS, "series")
    return {pair[0]: pair[-1] for pair in pairs}


def read_surveillance(
    path: Path, series: Sequence[str] | None = None, **layout: Unpack[Layout]
) -> pd.DataFrame:
    """Read a file in any of the shapes that `surveillance` takes."""
    numbers = [*(_sources(series).values() or SERIES), *COLUMNS[len(SERIES) :], "value", "count"]
    try:
        header = header_of(path, *_DATES, "day", *numbers, **layout)
    except InputError:
        header = []  # the reader gives the cause
    dates = [name for name in _DATES if name in header]
    numbered = "day" in header and "month" not in header
    if not numbered and {"date", "reference_date"}.isdisjoint(dates):
        dates.insert(0, "date")
    return read_table(path, numbers, dates=dates, **layout)


def _widened(frame: pd.DataFrame) -> pd.DataFrame:
    """Give each series of a long table its column, and mark the cells that had a row."""
    keys = [key for key in ("date", "as_of", "delay", "report_date") if key in frame]
    frame = frame.assign(series=frame["series"].map(column_name), value=numbers_in(frame["value"]))
    _require_one_row(frame, [*keys, "series"])
    withdrawn = frame["value"].fillna(-np.inf) if "as_of" in frame else frame["value"]
    wide = frame.assign(value=withdrawn).pivot(index=keys, columns="series", values="value")
    return wide.rename_axis(columns=None).reset_index()


def _lengthened(frame: pd.DataFrame) -> pd.DataFrame:
    """Give each cell of a triangle its row, if it has columns such as d0, d1, d2 or value_0d."""
    matches = {name: re.fullmatch(r"(?:value|delay|d)?_?(\d+)d?", name) for name in frame}
    delays = {name: int(match[1]) for name, match in matches.items() if match}
    if "date" not in frame or len(delays) < 3 or min(delays.values()) > 0:
        return frame
    cells = frame.melt("date", list(delays), "delay", "count")
    return cells.assign(delay=cells["delay"].map(delays))


def _require_one_row(frame: pd.DataFrame, keys: list[str]) -> None:
    if (twice := frame.duplicated(keys)).any():
        cells = ", ".join(f"{key} {frame[key][twice].iloc[0]}" for key in keys)
        raise InputError(
            f"There is more than one row for {cells.removesuffix(' 00:00:00')}. Choose one region "
            "with --where, or fit each with --region."
        )


def _delays(frame: pd.DataFrame, dates: pd.Series, step: int, known: pd.Series) -> pd.Series:
    """Return each cell's delay in days. A weekly triangle's edge shows if it counts in weeks."""
    if "delay" not in frame:
        return (dates_in(frame["report_date"]) - dates).dt.days
    delays = numbers_in(frame["delay"])
    edge = delays[known].groupby(dates).max().tail(2).to_numpy()
    return delays * step if len(edge) == 2 and edge[0] - edge[1] == 1 else delays


def _triangle_as_revisions(frame: pd.DataFrame, names: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """Add up the new reports of each delay. A cell that has no row had none."""
    dates, values = dates_in(frame["date"]), frame[names].apply(numbers_in)
    if dates.isna().any():
        raise InputError("Each row of a triangle needs a date. Add it, or drop the row.")
    step = np.gcd.reduce((dates - dates.min()).dt.days.to_numpy()) or 1
    delays = _delays(frame, dates, step, known := values.notna().any(axis="columns"))
    if not (delays >= 0).all() or (delays % 1).any():
        raise InputError("Each row of a triangle needs a delay of 0 or more whole days.")
    cells = values.assign(date=dates, delay=delays.astype(int))
    _require_one_row(cells, ["date", "delay"])
    grid = pd.MultiIndex.from_product(
        [pd.date_range(dates.min(), dates.max(), freq=f"{step}D"), np.union1d(cells["delay"], [0])],
        names=["date", "delay"],
    )
    cells, warnings = cells.set_index(["date", "delay"]).sort_index(), []
    changes = np.sign(cells.groupby("date").diff().to_numpy())
    if (changes == 1).sum() > 9 * max((changes == -1).sum(), 1):  # new reports would die away
        totals = cells.reindex(grid).groupby("date").ffill().fillna(0).reset_index()
        warnings.append("The counts rise with the delay, so each is read as the total so far.")
    else:
        totals = cells.reindex(grid).fillna(0).groupby("date").cumsum().reset_index()
    totals["as_of"] = totals["date"] + pd.to_timedelta(totals.pop("delay"), "D")
    today = (dates + pd.to_timedelta(delays, "D"))[known].max()
    return totals[totals["as_of"] <= today], warnings


def _revisions(
    frame: pd.DataFrame, names: list[str], as_of: str | dt.date | None
) -> dict[str, pd.DataFrame]:
    rows = (
        frame[names]
        .apply(numbers_in)
        .assign(**{key: dates_in(frame[key]) for key in ("date", "as_of")})
    )
    if rows[["date", "as_of"]].isna().any(axis=None):
        raise InputError("Each row needs both a date and an as_of. Add them, or drop the row.")
    _require_one_row(rows, ["date", "as_of"])
    if as_of is not None and (rows := rows[rows["as_of"] <= as_date(as_of, "as_of")]).empty:
        raise InputError(f"Nothing had been reported by {as_of}. Choose a later --as-of.")
    rows = rows.sort_values(["date", "as_of"])
    return {
        name: rows[["date", "as_of"]]
        .assign(value=rows[name].replace(-np.inf, np.nan))[rows[name].notna()]
        .reset_index(drop=True)
        for name in names
    }


def surveillance(
    frame: pd.DataFrame, series: Sequence[str] | None = None, as_of: str | dt.date | None = None
) -> Surveillance:
    """Read a wide or long table, with or without `as_of`, or a reporting triangle.

    Args:
        frame: the user's table.
        series: those to use, as `cases` or `cases=its_name_in_the_table`; by default all.
        as_of: see only what had been reported by this date.
    """
    frame, dated = with_dates(as_table(frame).reset_index(drop=True))
    if {"date", "series", "value"} <= set(frame):
        frame = _widened(frame)
    elif set(frame).isdisjoint(SERIES):
        frame = _lengthened(frame)
    sources = _sources(series)
    if set(frame).isdisjoint([*SERIES, *sources.values()]) and len(sources) <= 1:
        only = next(iter(sources.values()), "cases")
        frame = frame.rename(columns={"count" if "count" in frame else "value": only})
    if sources:
        require_known(sources.values(), list(frame), "column or series")
        unchosen = [name for name in SERIES if name in frame and name not in sources]
        chosen = {name: frame[source] for name, source in sources.items()}
        frame = frame.drop(columns=[*unchosen, *sources.values()]).assign(**chosen)

    names, revisions = [name for name in COLUMNS if name in frame], {}
    notes: list[str] = []
    late = not {"delay", "report_date"}.isdisjoint(frame) and "as_of" not in frame
    if names and late and "date" in frame and frame["date"].duplicated().any():
        frame, notes = _triangle_as_revisions(frame, names)
    if names and {"date", "as_of"} <= set(frame):
        revisions = _revisions(frame, names, as_of)
        latest = {
            name: rows.drop_duplicates("date", keep="last").set_index("date")["value"]
            for name, rows in revisions.items()
        }
        frame = pd.DataFrame(latest).reset_index(names="date")
    elif as_of is not None:
        raise InputError("--as-of needs a table with as_of, or a triangle. Use --end instead.")
    table, warnings = daily_table(frame, COLUMNS)
    # How each series is read says what became of the dates that have no row.
    warnings = [warning for warning in warnings if "dates have no row" not in warning]
    return Surveillance(table, revisions, dated, notes + warnings)
