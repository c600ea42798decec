import numpy as np
import pandas as pd
import pytest

from epimodels.panel.table import arrange

ROLES = ("unit", "time", "y", "d", [])


def panel(times):
    index = pd.MultiIndex.from_product([["a", "b"], times], names=["unit", "time"])
    treated = np.arange(len(index)) >= len(index) - 3
    return pd.DataFrame({"y": np.arange(len(index)), "d": treated.astype(float)}, index)


@pytest.mark.parametrize("frequency", ["D", "B", "W", "4W", "MS", "BME", "BMS", "BQE", "YE"])
def test_periods_follow_one_another_at_any_frequency(frequency):
    grids = arrange(panel(pd.date_range("2019-01-01", periods=12, freq=frequency)), *ROLES)
    assert grids.outcome.tolist() == np.arange(24).reshape(2, 12).tolist()
    assert grids.warnings == ()


def test_weekends_can_count_as_time_passing():
    table = panel(pd.bdate_range("2021-03-01", periods=10))
    assert len(arrange(table, *ROLES, every_day=True).periods) == 12


def test_a_row_without_a_treatment_is_left_out():
    table = panel(range(5))
    table.loc[("b", 3), "d"] = np.nan
    grids = arrange(table, *ROLES)
    assert grids.seen[1].tolist() == [True, True, True, False, True]
    assert "1 rows have no d" in grids.warnings[0]


def test_a_header_with_a_sign_is_its_own_column():
    table = panel(range(5)).assign(**{"y (%)": 7.0})
    assert (arrange(table, "unit", "time", "y (%)", "d", []).outcome == 7).all()
