"""RIVM's estimate of the number of infectious people."""

from pathlib import Path

import pandas as pd

from epimodels.data.daily import daily_table
from epimodels.data.table import read_columns


def read_prevalence(path: Path) -> pd.Series:
    return daily_table(read_columns(path, ["prev_avg"]), ["prev_avg"])[0]["prev_avg"]
