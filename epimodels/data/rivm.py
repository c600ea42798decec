"""RIVM's estimate of the number of infectious people."""

import json
from pathlib import Path

import pandas as pd

from epimodels.data.daily import daily_table
from epimodels.data.text import read_text
from epimodels.errors import InputError


def read_prevalence(path: Path) -> pd.Series:
    text = read_text(path)
    try:
        records = pd.DataFrame(json.loads(text))[["Date", "prev_avg"]]
    except (KeyError, ValueError) as error:
        raise InputError(f"{path} must be RIVM's JSON list, with Date and prev_avg.") from error
    return daily_table(records, ["prev_avg"])[0]["prev_avg"]
