import numpy as np
import pandas as pd
import pytest

from epimodels import InputError
from epimodels.macro.series import prepare_series

QUARTERS = pd.period_range("1999Q3", periods=8, freq="Q")
VALUES = pd.DataFrame({"x": np.arange(8.0) ** 2})


@pytest.mark.parametrize(
    "table",
    [
        VALUES.set_axis(QUARTERS),
        VALUES.set_axis(QUARTERS.to_timestamp()),
        VALUES.assign(date=QUARTERS.astype(str)),
        VALUES.assign(Quarter=QUARTERS.strftime("%Y-Q%q")),
        VALUES.assign(observation_date=QUARTERS.to_timestamp().strftime("%Y-%m")),
        VALUES.assign(year=QUARTERS.year, period=QUARTERS.quarter),
        VALUES.assign(year=QUARTERS.year, quarter=QUARTERS.strftime("Q%q")),
    ],
)
def test_quarters_however_they_are_written(table):
    series, warnings = prepare_series(table[::-1], ["x"], {})
    assert series["x"].to_dict() == dict(zip(QUARTERS.to_timestamp(), VALUES["x"], strict=True))
    assert warnings == []


@pytest.mark.parametrize("frequency", ["D", "B", "W", "ME", "QE", "YS"])
def test_a_gap_is_found_at_every_frequency(frequency):
    table = VALUES.assign(date=pd.date_range("2020-01-01", periods=8, freq=frequency))
    assert len(prepare_series(table, ["x"], {})[0]) == 8
    with pytest.raises(InputError, match=f"between {table['date'][3]:%Y-%m-%d} and"):
        prepare_series(table.drop(index=4), ["x"], {})
    assert len(prepare_series(table.drop(index=4), ["x"], {"time": "none"})[0]) == 7


def test_rows_that_are_dropped_or_undated_are_reported():
    series, warnings = prepare_series(VALUES.assign(y=VALUES["x"].shift(2)), ["x", "y"], {})
    assert len(series) == 6
    assert "no dates" in warnings[0]
    assert "the other 2 are left out" in warnings[1]


def test_an_empty_row_in_an_undated_table_is_a_gap():
    with pytest.raises(InputError, match="gap"):
        prepare_series(VALUES.drop(index=3).reindex(range(8)), ["x"], {})


def test_span_and_transformations():
    table = VALUES.assign(year=range(2000, 2008))
    series, _ = prepare_series(
        table, ["x"], {"start": 2001, "end": "2003", "log_percent": "x", "multiply": 2}
    )
    np.testing.assert_allclose(series["x"], 200 * np.log([1, 4, 9]))


@pytest.mark.parametrize(
    "times",
    [
        QUARTERS.astype(str),
        QUARTERS.year + (QUARTERS.quarter - 1) / 4,
        pd.date_range("2015-01-03", periods=8, freq="4W"),
        pd.date_range("2020-12-06", periods=8, freq="W").strftime("%G-W%V"),
        pd.date_range("2019-01-01", periods=8, freq="BME"),
    ],
)
def test_times_under_any_header_put_the_rows_in_order(times):
    series, warnings = prepare_series(VALUES.assign(TIME_PERIOD=times)[::-1], ["x"], {})
    assert (series["x"].tolist(), warnings) == (VALUES["x"].tolist(), [])


def test_time_never_runs_backwards_silently():
    table = VALUES.assign(Jahr=range(2000, 2008))[::-1]
    with pytest.raises(InputError, match='time = "jahr"'):
        prepare_series(table, ["x"], {})
    assert prepare_series(table, ["x"], {"time": "jahr"})[0]["x"].is_monotonic_increasing
    assert "runs backwards" in prepare_series(table, ["x"], {"time": "none"})[1][0]
    with pytest.raises(InputError, match="label runs backwards"):
        prepare_series(VALUES.assign(label=QUARTERS.strftime("%Y/part %q"))[::-1], ["x"], {})


def test_uneven_dates_under_another_header_leave_the_rows_as_they_come():
    table = VALUES.assign(meeting=pd.Timestamp("2020") + pd.to_timedelta(VALUES["x"] * 9, "D"))
    series, warnings = prepare_series(table, ["x"], {})
    assert series.index.tolist() == list(range(1, 9))
    assert "odd steps in meeting" in warnings[0]


def test_headers_that_differ_in_a_sign_are_told_apart():
    table = VALUES.assign(**{"x (%)": -VALUES["x"], "year": range(2000, 2008)})
    assert "'x (%)' is named x_percent" in prepare_series(table, ["x"], {})[1][0]
    assert prepare_series(table, ["x_percent"], {})[0]["x_percent"].max() == 0
