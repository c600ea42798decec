"""Series on policy, mobility, activity and weather, in their publishers' layouts."""

from pathlib import Path

import pandas as pd

from epimodels.data.table import header_of, read_columns
from epimodels.errors import InputError

_AWAY_FROM_HOME = [
    f"{place}_percent_change_from_baseline"
    for place in ("retail_and_recreation", "grocery_and_pharmacy", "transit_stations", "workplaces")
]


def _one_a_date(path: Path, rows: pd.DataFrame, date: str) -> pd.DataFrame:
    if rows.empty or rows[date].duplicated().any():
        raise InputError(
            f"{path} does not have one row a date for the country. Use the file as published."
        )
    return rows.set_index(date).sort_index()


def read_stringency(path: Path, country: str) -> pd.Series:
    """Read the Oxford index from Our World in Data's file."""
    table = read_columns(path, ["stringency_index"], ("day",), ["entity"], in_percent=True)
    return _one_a_date(path, table[table["entity"] == country], "day")["stringency_index"]


def read_mobility(path: Path, country: str) -> pd.Series:
    """Return the national mean of Google's four categories other than parks and homes."""
    parts = ["sub_region_1", "metro_area"]
    table = read_columns(path, _AWAY_FROM_HOME, text=["country_region", *parts], in_percent=True)
    national = table[
        (table["country_region"] == country) & (table[parts] == "").all(axis="columns")
    ]
    return _one_a_date(path, national, "date")[_AWAY_FROM_HOME].mean(axis="columns", skipna=False)


def read_weekly_tracker(path: Path, country: str) -> pd.Series:
    """Read the OECD's estimate of GDP growth on the year before, in per cent."""
    table = read_columns(path, ["tracker_yoy"], text=["region"], in_percent=True)
    return _one_a_date(path, table[table["region"] == country], "date")["tracker_yoy"]


def read_temperature(path: Path) -> pd.Series:
    """Read daily means from Massonnet's extract of ERA5, whose header is in French."""
    return _one_a_date(path, read_columns(path, ["moyenne_c"], ("aaaa_mm_jj",)), "aaaa_mm_jj")[
        "moyenne_c"
    ]


def read_hours(path: Path) -> pd.Series:
    """Read the monthly index of aggregate weekly hours from FRED's file."""
    date = "observation_date" if "observation_date" in header_of(path, "awhi") else "date"
    return _one_a_date(path, read_columns(path, ["awhi"], (date,)), date)["awhi"]


def read_employment(path: Path) -> pd.Series:
    """Read Opportunity Insights' daily employment, as a level that is 1 in January 2020."""
    table = read_columns(path, ["year", "month", "day", "emp_combined"], ())
    table["date"] = pd.to_datetime(table[["year", "month", "day"]], errors="coerce")
    return 1 + _one_a_date(path, table.dropna(subset="date"), "date")["emp_combined"]
