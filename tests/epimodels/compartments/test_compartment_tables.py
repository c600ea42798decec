"""Which days each value of a table covers."""

import numpy as np
import pandas as pd
import pytest

from epimodels import InputError
from epimodels.compartments import Flow, Model, Series
from epimodels.compartments.building import build
from epimodels.compartments.observations import observe, read_observations

_ = np.nan


def system(covariates=(), **series):
    flows, cases = [Flow("S", "I", 0.1, "onsets")], Series("onsets", **series)
    return build(Model({"S": 9, "I": 0}, {}, flows, {"cases": cases}, covariates=covariates)).system


def spans(observations):
    """Return the first and last day of each value."""
    days, inputs = observations.table.index, observations.data.inputs
    firsts = np.maximum.accumulate(np.where(inputs.fresh[:, 0], np.arange(len(days)), 0))
    return [(days[firsts[day]], days[day]) for day in np.flatnonzero(inputs.reported)]


@pytest.mark.parametrize(
    ("days", "cases", "options", "expected", "warning"),
    [
        ([1, 2, 3], [1, 1, 1], {}, [(1, 1), (2, 2), (3, 3)], None),
        ([1, 2, 3, 4], [1, 1, _, 1], {}, [(1, 1), (2, 2), (4, 4)], "count as missing"),
        ([1, 2, 3, 4], [1, 1, _, 1], {"blank": "carried"}, [(1, 1), (2, 2), (3, 4)], None),
        ([1, 2, 3, 5], [1, 1, 1, 1], {}, [(1, 1), (2, 2), (3, 3), (4, 5)], "on day 5"),
        ([7, 14, 21], [1, 1, 1], {}, [(7, 7), (8, 14), (15, 21)], "6 days earlier"),
        ([7, 14, 21], [1, 1, 1], {"start": 1}, [(1, 7), (8, 14), (15, 21)], None),
        ([7, 14, 21], [1, 1, 1], {"start": 10}, [(15, 21)], None),
        ([7, 14, 21], [1, 1, 1], {"start": 1, "end": 20}, [(1, 7), (8, 14)], None),
        (range(1, 13), [_, _, _, 1, _, 1, _, 1, _, _, _, 1], {},
         [(3, 4), (5, 6), (7, 8), (11, 12)], "over 2 days"),
        (range(1, 8), [_, 1, _, _, 1, _, 1], {}, [(1, 2), (3, 5), (6, 7)], "the value before"),
    ],
)  # fmt: skip
def test_a_value_is_the_total_since_its_series_last_row(days, cases, options, expected, warning):
    table = pd.DataFrame({"day": days, "cases": cases})[::-1]
    found = observe(
        table, system(blank=options.get("blank")), options.get("start"), options.get("end")
    )
    assert spans(found) == expected
    assert [warning in each for each in found.warnings] == [True] * bool(warning)


def test_a_dated_file_is_cut_at_its_end(tmp_path):
    (path := tmp_path / "table.csv").write_text("date,cases\n2021-03-01,1\n2021-03-02,2\n")
    found = observe(read_observations(path, system()), system(), None, "2021-03-01")
    assert found.data.observed.tolist() == [[1]]


def test_rows_after_the_last_report_give_the_forecasts_covariates():
    table = pd.DataFrame({"day": [0, 1, 3, 4], "cases": [1, 2, _, _], "Doses": [_, 5, 7, 8]})
    found = observe(table, system(["doses"]), None, None)
    assert (found.data.inputs.covariates.tolist(), found.later.tolist()) == (
        [[5], [5]],
        [[5], [7], [8]],
    )


@pytest.mark.parametrize(
    "text",
    [
        "date,cases\n2021-03-01,1\n2021-03-02,\n2021-03-03,3\n",
        "Day;Cases;note\n1;1;a\n2;NA;\n3;3;\n;;\n",
        "date,series,value\n2021-03-01,cases,1\n2021-03-02,deaths,9\n2021-03-03,cases,3\n",
    ],
)
def test_files_are_wide_or_long_with_dates_or_days(text, tmp_path):
    (path := tmp_path / "table.csv").write_text(text)
    found = observe(read_observations(path, system()), system(), None, None)
    np.testing.assert_array_equal(found.data.observed[:, 0], [1, _, 3])


@pytest.mark.parametrize(
    ("column", "distribution", "message"),
    [
        ({"cases": [1, -2]}, "poisson", "-2 on 2021-03-02"),
        ({"cases": [1.5, 2]}, "negative binomial", "1.5 on 2021-03-01"),
        ({"cases": [1, 0]}, "log-normal", "0 on 2021-03-02"),
        ({"case": [1, 2]}, "poisson", "Did you mean case"),
    ],
)
def test_an_impossible_value_is_named_with_its_date(column, distribution, message):
    table = pd.DataFrame({"date": ["2021-03-01", "2021-03-02"], **column})
    with pytest.raises(InputError, match=message):
        observe(table, system(distribution=distribution), None, None)
