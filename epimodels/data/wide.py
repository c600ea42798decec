"""Publishers' tables with a row a place and a column a date."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from epimodels.data.cells import TEXT, as_arrow, parse_dates, parse_numbers
from epimodels.data.layout import open_sheet
from epimodels.data.names import loosely
from epimodels.data.typed import as_texts
from epimodels.errors import InputError


def read_wide(path: Path, key: str, only: Collection[str] | None = None) -> pd.DataFrame:
    """Return a row a date and a column for each value of `key`, whose rows are summed."""
    sheet, names = open_sheet(path, [key], {})
    if key not in names:
        raise InputError(f"{path} has no column named {key}. Use the file as published.")
    cells = sheet.cells
    places = pd.Series(as_arrow(cells[names.index(key)]).to_pylist(), dtype=str).str.strip()
    places = places.groupby(places.map(loosely)).transform(
        lambda alike: alike.value_counts().idxmax()
    )
    rows = np.flatnonzero((places != "") if only is None else places.isin(only))
    dated = {at: name for at, name in enumerate(sheet.header) if len(re.findall(r"\d", name)) >= 4}
    if not dated or not len(rows):
        raise InputError(f"{path} needs a row a region and a column a date, as published.")
    # One long column parses far faster than hundreds of short ones.
    chunks = [chunk for at in dated for chunk in as_arrow(as_texts(cells[at])).take(rows).chunks]
    lines = cells.index[np.tile(rows, len(dated))]
    long = pd.DataFrame({"a value": pd.array(pa.concat_arrays(chunks), TEXT)}, lines)
    counts = parse_numbers(long, comma_separated=sheet.comma_separated).to_numpy()
    wide = pd.DataFrame(counts.reshape(len(dated), -1).T, places.iloc[rows])
    headers = pd.Index(list(dated.values()), name=f"the column {{}} of {path}")
    dates = parse_dates(pd.Series(headers, headers, name="the header"))
    incomplete = wide.isna().groupby(level=0).any()
    totals = wide.groupby(level=0).sum().mask(incomplete).T
    return totals.set_axis(pd.DatetimeIndex(dates, name="date")).sort_index()
