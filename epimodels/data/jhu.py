"""Johns Hopkins University's global time series and its table of populations."""

from pathlib import Path

import pandas as pd
import pycountry

from epimodels.data.table import read_columns
from epimodels.data.wide import read_wide
from epimodels.errors import require_known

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


def read_provinces(path: Path, country: str) -> dict[str, float]:
    """Return the populations of a country's states or provinces, by name and by ISO 3166-2 code."""
    text = ["country_region", "province_state", "admin2", "iso2"]
    table = read_columns(path, ["population"], (), text)
    require_known([country], set(table["country_region"]), f"country in {path},")
    own = table[(table["country_region"] == country) & (table["admin2"] == "")]
    sizes = own.set_index("province_state")["population"].dropna().to_dict()
    parts = pycountry.subdivisions.get(country_code=own["iso2"].mode()[0]) or ()
    return sizes | {
        part.code.partition("-")[2]: sizes[part.name] for part in parts if part.name in sizes
    }
