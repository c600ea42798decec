"""An audit's design from a table of units."""

from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from epimodels.data.cells import numbered, parse_dates, parse_numbers
from epimodels.data.daily import as_date
from epimodels.data.table import Layout, read_table
from epimodels.errors import InputError


def read_units(path: Path, start: str | None, **layout: Unpack[Layout]) -> dict[str, Any]:
    """Read `population`, `adoption` and any `initial_infected`. An empty adoption means never.

    Args:
        path: the file.
        start: the date of period 0, if adoptions are dates and periods are days.
        layout: see `Layout`.
    """
    table = read_table(path, ["population", "initial_infected"], dates=(), **layout)
    for name in ("population", "adoption"):
        if name not in table:
            raise InputError(f"{path} has no column named {name}.")
    cells = numbered(table, f"row {{}} of {path}")["adoption"]
    if start:
        periods = (parse_dates(cells, layout.get("date_format")) - as_date(start, "start")).dt.days
    elif cells.str.contains(r"\d[-/.]\d+[-/.]\d").any():
        raise InputError(f"{path} has adoption dates. Give --start, the date of period 0.")
    else:
        periods = parse_numbers(cells.to_frame())["adoption"]
    design = {
        "populations": table["population"].tolist(),
        "adoption": [
            None if pd.isna(period) else int(period) if period % 1 == 0 else period
            for period in periods
        ],
    }
    return design | {name: table[name].tolist() for name in table if name == "initial_infected"}
