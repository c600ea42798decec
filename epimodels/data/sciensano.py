"""Belgian surveillance files, in the layouts in which they are published."""

from pathlib import Path

import pandas as pd

from epimodels.data.cells import parse_dates, parse_numbers
from epimodels.data.layout import open_sheet
from epimodels.data.names import loosely
from epimodels.data.table import header_of, read_columns
from epimodels.errors import InputError


def _every_day(events: pd.Series) -> pd.Series:
    """Fill in the days on which nothing happened, for which Sciensano writes no row."""
    return events.asfreq("D", fill_value=0)


def read_events(path: Path, column: str) -> pd.Series:
    """Sum deaths or cases over regions, ages and sexes. Rows without a date are left out."""
    return _every_day(read_columns(path, [column]).groupby("date")[column].sum())


def read_occupancy(path: Path) -> pd.Series:
    return read_columns(path, ["total_in"]).groupby("date")["total_in"].sum(min_count=1)


def read_hospital_deaths(path: Path) -> pd.Series:
    """Read BIOMATH's deaths by place, whose three header rows give place, quantity and keys."""
    sheet, _ = open_sheet(path, ["place"], {})
    levels = zip(sheet.header, *sheet.cells.iloc[:2].to_numpy(), strict=True)
    names = [" ".join(" ".join(map(str, parts)).lower().split()) for parts in levels]
    cells = sheet.cells.iloc[2:].set_axis(names, axis="columns")
    if not {"place quantity age_class", "date", "hospital incidence"} <= set(cells.columns):
        raise InputError(f"{path} lacks the three header rows of the published file.")
    cells = cells[cells["place quantity age_class"].map(loosely) == "all"]
    deaths = parse_numbers(cells[["hospital incidence"]])["hospital incidence"]
    return _every_day(deaths.set_axis(pd.DatetimeIndex(parse_dates(cells["date"]))).sort_index())


def read_surveys(path: Path) -> pd.Series:
    """Return seroprevalence, as a share, on every day of each collection period.

    BIOMATH's table gives only each period's middle, so its periods are taken to last a week.
    """
    if "collection_midpoint" in header_of(path, "start", "collection_midpoint"):
        table, half = read_columns(path, ["mean"], ["collection_midpoint"]), pd.Timedelta(days=3)
        middles = zip(table["collection_midpoint"], table["mean"], strict=True)
        periods = [(middle - half, middle + half, share) for middle, share in middles]
    else:
        table = read_columns(path, ["seroprevalence_pct"], ("start", "end"), in_percent=True)
        periods = [(row.start, row.end, row.seroprevalence_pct / 100) for row in table.itertuples()]
    if not all(start <= end for start, end, _ in periods):  # also false for a missing date
        raise InputError(f"Each row of {path} needs the dates of its survey, with the start first.")
    daily = pd.concat(pd.Series(share, pd.date_range(start, end)) for start, end, share in periods)
    if daily.index.has_duplicates:
        day = daily.index[daily.index.duplicated()][0]
        raise InputError(f"Two surveys in {path} cover {day:%Y-%m-%d}. Shorten one of them.")
    return daily
