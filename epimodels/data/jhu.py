"""Johns Hopkins University's global time series and its table of populations."""

import re
from pathlib import Path

import pandas as pd

from epimodels.data.cells import parse_dates, parse_numbers
from epimodels.data.table import as_cells, column_name, read_columns, read_rows
from epimodels.errors import InputError

FILES = {
    name: f"time_series_covid19_{name}_global.csv" for name in ("confirmed", "deaths", "recovered")
}
POPULATIONS = "UID_ISO_FIPS_LookUp_Table.csv"


def read_totals(path: Path) -> pd.DataFrame:
    """Return running totals with a row a date and a column a country, provinces summed."""
    rows, delimiter = read_rows(path, "country_region")
    header = rows.pop(next(iter(rows)))
    cells = as_cells(rows, header)
    dated = [name for name in header if re.search(r"\d", name)]
    if not dated or cells.empty:
        raise InputError(f"{path} needs a row a region and a column a date, as published.")
    country = next(cells[name] for name in header if column_name(name) == "country_region")
    # One long column parses far faster than hundreds of short ones.
    long = cells[dated].stack()
    long.index = [f"{line} under {date}" for line, date in long.index]
    counts = parse_numbers(long.to_frame("the count"), comma_separated=delimiter == ",")
    wide = pd.DataFrame(counts.to_numpy().reshape(len(cells), -1), country.str.strip())
    places = [f"column {header.index(name) + 1} of {path}" for name in dated]
    dates = parse_dates(pd.Series(dated, places, name="the header"))
    totals = wide.groupby(level=0).sum(skipna=False).T
    return totals.set_axis(pd.DatetimeIndex(dates, name="date")).sort_index()


def read_populations(path: Path) -> dict[str, float]:
    table = read_columns(path, ["population"], (), ["country_region", "province_state"])
    countries = table[table["province_state"] == ""].set_index("country_region")
    return countries["population"].dropna().to_dict()
