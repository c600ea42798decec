"""Mobility indices by region, from Google's file, Our World in Data's or a plain table."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from epimodels.data.cases import spelt_as
from epimodels.data.table import header_of, read_columns, read_table
from epimodels.errors import InputError

_PLACES = ["transit_stations", "workplaces"]
_GOOGLE = [f"{place}_percent_change_from_baseline" for place in _PLACES]


def _index(region: pd.Series, date: pd.Series, changes: pd.DataFrame) -> pd.DataFrame:
    level = 100 + changes.mean(axis="columns", skipna=False)
    return pd.DataFrame({"region": region, "date": date, "google": level})


def _read(path: Path) -> pd.DataFrame:
    header = header_of(path, "date", "day")
    if "sub_region_1" in header:
        table = read_columns(path, _GOOGLE, text=["country_region", "sub_region_1"])
        table = table[(table.filter(["sub_region_1", "metro_area"]) == "").all(axis="columns")]
        return _index(table["country_region"], table["date"], table[_GOOGLE])
    if "entity" in header and "workplaces" in header:
        date = "date" if "date" in header else "day"
        table = read_columns(path, _PLACES, (date,), ["entity"])
        # These are trailing 7-day means, which lag their middle by three days.
        return _index(table["entity"], table[date] - pd.Timedelta(days=3), table[_PLACES])
    return read_table(path, [name for name in header if name != "region"])


def read_indices(paths: Sequence[Path], regions: list[str]) -> pd.DataFrame:
    """Return `region`, `date` and a column an index. A file that names no region serves all."""
    parts = []
    for path in paths:
        table = _read(path)
        if "region" in table:
            names = {name: spelt_as(name, regions) for name in table["region"].unique()}
            table = table.assign(region=table["region"].map(names)).dropna(subset="region")
        else:
            table = pd.concat([table.assign(region=name) for name in regions])
        if table.empty:
            raise InputError(f"{path} has no rows for {', '.join(regions[:5]) or 'this table'}.")
        if table.duplicated(["region", "date"]).any():
            raise InputError(f"{path} has a date more than once for one region.")
        parts.append(table.set_index(["region", "date"]))
    joined = pd.concat(parts, axis="columns").sort_index()
    if joined.columns.has_duplicates:
        name = joined.columns[joined.columns.duplicated()][0]
        raise InputError(f"Two mobility files have an index named {name}. Rename one.")
    return joined.reset_index()
