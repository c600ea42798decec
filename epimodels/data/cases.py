"""Active, closed and total cases by region, from a plain table, Worldometer's file or JHU's."""

import re
import unicodedata
from pathlib import Path
from typing import Unpack

import pandas as pd

from epimodels.data import jhu
from epimodels.data.table import Layout, header_of, read_columns, read_table
from epimodels.errors import InputError, require_known

_WORLDOMETER = {
    "active_cases": "active",
    "cumulative_total_cases": "total_cases",
    "cumulative_total_deaths": "total_deaths",
}
_SAME_PLACE = (
    ("us", "usa", "united states"),
    ("united kingdom", "uk"),
    ("korea, south", "south korea"),
)


def _key(name: str) -> str:
    name = unicodedata.normalize("NFC", str(name)).strip().casefold()
    if name.isdecimal():  # a spreadsheet strips a code's leading zeros
        return str(int(name))
    return next((names[0] for names in _SAME_PLACE if name in names), name)


def spelt_as(name: str, known: list[str]) -> str | None:
    """Return the known name that means the same place, whatever its case or publisher."""
    if name in known:
        return name
    key = _key(name)
    return next((other for other in known if _key(other) == key), None)


def choose_region(name: str, known: list[str]) -> str:
    found = spelt_as(name, known) or name
    require_known([found], known, "region")
    return found


def _jhu_files(path: Path) -> dict[str, Path]:
    """The three series are three files, whose names differ in one word."""
    word = re.compile("|".join(jhu.FILES), re.IGNORECASE)
    if not (own := word.search(path.name)):
        raise InputError(
            f"{path} has JHU's layout, but its name does not say whether it holds confirmed, "
            f"deaths or recovered. Name it as published, such as {jhu.FILES['confirmed']}."
        )
    files = {name: path.with_name(word.sub(name, path.name)) for name in jhu.FILES}
    files[own[0].lower()] = path
    if not files["confirmed"].is_file():
        raise InputError(f"{files['confirmed']} is missing. JHU's files must be in one folder.")
    return {name: file for name, file in files.items() if file.is_file()}


def _read_jhu(files: dict[str, Path]) -> pd.DataFrame:
    totals = {
        name: jhu.read_totals(file).rename_axis(columns="region").stack()
        for name, file in files.items()
    }
    long = pd.DataFrame(totals).reindex(columns=list(jhu.FILES)).dropna(subset="confirmed")
    series = {
        "total_cases": long["confirmed"],
        "closed": long["deaths"] + long["recovered"],
        "total_deaths": long["deaths"],
    }
    return pd.DataFrame(series).reset_index()


def case_files(path: str | Path, **layout: Unpack[Layout]) -> dict[str, Path]:
    """Return the files that `read_cases` reads."""
    header = header_of(path, "date", "country_region", **layout)
    wide = "date" not in header and "country_region" in header and header[-1][:1].isdigit()
    return _jhu_files(Path(path)) if wide else {"table": Path(path)}


def read_cases(path: str | Path, **layout: Unpack[Layout]) -> pd.DataFrame:
    """Return the table that `epimodels.implied_r` takes, with `region` if the file names any."""
    if "table" not in (files := case_files(path, **layout)):
        if any(layout.values()):
            raise InputError(f"{path} is read as JHU publishes it. Choose a country with --region.")
        return _read_jhu(files)
    table = read_table(path, ["closed", *_WORLDOMETER, *_WORLDOMETER.values()], **layout)
    if "cumulative_total_cases" in table:
        table = table.filter(["date", "country", *_WORLDOMETER]).rename(columns=_WORLDOMETER)
    return table if "region" in table else table.rename(columns={"country": "region"})


def _region_column(table: pd.DataFrame, regions: list[str], path: Path) -> str:
    """A file may name its regions in several ways, as by code and in full. Take the data's way."""
    if not (names := [name for name in table if name != "population"]):
        raise InputError(f"{path} needs a column of regions beside population.")
    wanted = {_key(region) for region in regions}
    return max(names, key=lambda name: (len(wanted & set(table[name].map(_key))), name == "region"))


def read_populations(path: Path, regions: list[str], within: str | None = None) -> dict[str, float]:
    """Return the number of people in each of `regions` that a file has.

    Args:
        path: JHU's look-up table, or a table with `population` and the regions under any header.
        regions: names or codes as the data have them. The code 01 also finds 1.
        within: the country in JHU's table whose states or provinces the regions are.

    Raises:
        InputError: if the file cannot be read, or has a region twice.
    """
    if "country_region" in header_of(path, "population"):
        known = jhu.read_provinces(path, within) if within else jhu.read_populations(path)
    else:
        table = read_columns(path, ["population"], ()).dropna(subset="population")
        names = table[_region_column(table, regions, path)].str.strip()
        if (repeated := names.duplicated()).any():
            raise InputError(f"{path} has {names[repeated].iloc[0]} more than once.")
        known = dict(zip(names, table["population"], strict=True))
    spellings = {region: spelt_as(region, list(known)) for region in regions}
    return {region: known[name] for region, name in spellings.items() if name}
