"""Johns Hopkins University's global time series and its table of populations."""

from pathlib import Path

import pandas as pd

from epimodels.data.table import read_columns
from epimodels.data.wide import read_wide

FILES = {
    name: f"time_series_covid19_{name}_global.csv" for name in ("confirmed", "deaths", "recovered")
}
POPULATIONS = "UID_ISO_FIPS_LookUp_Table.csv"


def read_totals(path: Path) -> pd.DataFrame:
    """Return running totals with a row a date and a column a country, provinces summed."""
    return read_wide(path, "country_region")


def read_populations(path: Path) -> dict[str, float]:
    table = read_columns(path, ["population"], (), ["country_region", "province_state"])
    countries = table[table["province_state"] == ""].set_index("country_region")
    return countries["population"].dropna().to_dict()
