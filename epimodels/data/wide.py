"""Tables with a row a place and a column a date."""

import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from epimodels.data.cells import parse_dates, parse_numbers
from epimodels.data.table import as_cells, column_name, read_rows
from epimodels.errors import InputError


def read_wide(path: Path, key: str, only: Collection[str] | None = None) -> pd.DataFrame:
    """Return a row a date and a column for each value of `key`, whose rows are summed."""
    rows, delimiter = read_rows(path, key)
    header = rows.pop(next(iter(rows)))
    cells = as_cells(rows, header, object)  # as text, each of a thousand columns would be a block
    places = next(cells[name] for name in header if column_name(name) == key).str.strip()
    if only is not None:
        cells, places = cells[places.isin(only)], places[places.isin(only)]
    dated = [name for name in header if len(re.findall(r"\d", name)) >= 4]
    if not dated or cells.empty:
        raise InputError(f"{path} needs a row a region and a column a date, as published.")
    # One long column parses far faster than hundreds of short ones.
    long = cells[dated].stack().astype(str)
    long.index = [f"{line} under {date}" for line, date in long.index]
    counts = parse_numbers(long.to_frame("the value"), comma_separated=delimiter == ",")
    wide = pd.DataFrame(counts.to_numpy().reshape(len(cells), -1), places.rename(None))
    columns = [f"the column {name} of {path}" for name in dated]
    dates = parse_dates(pd.Series(dated, columns, name="the header"))
    totals = wide.groupby(level=0).sum(skipna=False).T
    return totals.set_axis(pd.DatetimeIndex(dates, name="date")).sort_index()
