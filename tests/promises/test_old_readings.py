"""A checkpoint holds a hash of its table, so an old one needs the table as it was read then."""

import numpy as np
import pandas as pd
import pytest

from epimodels import InputError
from epimodels.sird.observations import prepare

DAYS = pd.date_range("2020-03-02", periods=70, name="date")
# Weekends are 0, and Monday has their deaths.
DEATHS = pd.Series(np.tile([150.0, 52, 48, 51, 49, 0, 0], 10), DAYS)


def test_a_running_total_keeps_its_plain_differences_with_a_warning():
    table, options = DEATHS.cumsum().to_frame("deaths"), {"counts": {"deaths": "cumulative"}}
    old, new = (prepare(table, 1e7, old_run, **options) for old_run in (True, False))
    assert old.table["deaths"][1:].tolist() == DEATHS[1:].tolist()
    assert new.table["deaths"].max() < 60
    assert "--overwrite" in " ".join(old.warnings)
    assert "read_as" not in old.settings


def test_counts_that_are_now_refused_still_go_on():
    table = DEATHS.where(DAYS.day_of_week.isin([0, 3])).to_frame("deaths")
    with pytest.raises(InputError, match="--counts"):
        prepare(table, 1e7)
    assert prepare(table, 1e7, True).table["deaths"].equals(table["deaths"])
