"""Tables as they come, and the correction for late reports."""

import numpy as np
import pandas as pd
import pytest

from epimodels import InputError
from epimodels.renewal import nowcast
from epimodels.renewal.disease import disease_from
from epimodels.renewal.observations import observe
from epimodels.renewal.problem import set_up
from epimodels.renewal.tables import read_surveillance, surveillance

DAYS = pd.date_range("2021-01-04", periods=200, name="date")
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"cases": RNG.poisson(100, 200), "deaths": RNG.poisson(20, 200)}, DAYS, dtype=float
)
DELAYS = np.array([0.3, 0.25, 0.15, 0.1, 0.1, 0.05, 0.05])


def triangle(rate, seed=0):
    """Nothing is reported on Sundays: it waits for Monday. Also return the final counts."""
    rng = np.random.default_rng(seed)
    cells = np.pad(rng.poisson(rate * DELAYS, (len(DAYS), len(DELAYS))), ((0, 0), (0, 1)))
    dates, delays = np.indices(cells.shape)
    waiting = cells * ((dates + delays) % 7 == 6)
    cells = cells - waiting + np.roll(waiting, 1, axis=1)
    long = pd.DataFrame({"reference_date": DAYS[dates.ravel()], "delay": delays.ravel()})
    long["count"] = cells.ravel()
    return long[(dates + delays < len(DAYS)).ravel()], cells.sum(1)


def test_long_and_numbered_tables_read_as_the_wide_one(tmp_path):
    long = TABLE.reset_index().melt("date", var_name="series")
    long.sample(frac=1, random_state=0).to_csv(file := tmp_path / "long.csv", index=False)
    numbered = TABLE.reset_index(drop=True).reset_index(names="day").assign(date=None)
    numbered.to_csv(other := tmp_path / "numbered.csv", index=False)
    found, undated = (surveillance(read_surveillance(path)) for path in (file, other))
    assert found.dated
    assert not undated.dated
    assert found.table.index.equals(DAYS)
    for table in (found.table, undated.table):
        assert np.array_equal(table[list(TABLE)], TABLE)
    assert list(surveillance(long, ["admissions=deaths"]).table) == ["admissions"]


def test_sound_data_draw_no_warning_and_zeros_count():
    table = TABLE.assign(deaths=np.random.default_rng(1).poisson(0.3, 200))
    found = observe(surveillance(table))
    assert found.warnings == []
    assert found.reports["deaths"]["count"].tolist() == table["deaths"].tolist()


def test_faults_are_neither_zeros_nor_surges_and_are_named():
    table = TABLE.assign(hospitalized=TABLE["deaths"].cumsum())
    table.loc[DAYS[32], "cases"] += table["cases"][DAYS[30:32]].sum()
    table.loc[DAYS[30:32], "cases"] = 0
    table.loc[DAYS[60], "deaths"], table.loc[DAYS[90], "deaths"] = -15, 900
    found = observe(surveillance(table))
    assert list(found.reports) == ["deaths", "cases"]
    assert found.reports["cases"].loc[DAYS[32]].tolist() == [TABLE["cases"][30:33].sum(), 3]
    assert found.reports["deaths"]["count"].between(1, 50).all()
    for text in ("running total", *DAYS[[32, 60, 90]].astype(str)):
        assert text in " ".join(found.warnings)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (0 * TABLE, {}, "no epidemic to fit"),
        (TABLE[:5], {}, "7 to 4,000 days"),
        (TABLE.assign(seroprevalence=14.0), {}, "write 14% as 0.14"),
        (TABLE.assign(cases_imported=TABLE["cases"] + 1), {}, "must include the imported"),
        (TABLE, {"series": ["admissions"]}, "admissions"),
        (TABLE, {"as_of": "2021-03-01"}, "needs a table with as_of"),
        (pd.concat(2 * [triangle(9)[0]]), {}, "more than one row"),
    ],
)
def test_bad_tables_name_their_cause(table, options, message):
    with pytest.raises(InputError, match=message):
        observe(surveillance(table, **options))


def test_triangles_and_vintages_say_the_same_and_as_of_hides_later_reports():
    long = triangle(200)[0]
    wide = long.pivot(index="reference_date", columns="delay", values="count").add_prefix("d")
    vintages = long.assign(
        as_of=long["reference_date"] + pd.to_timedelta(long["delay"], "D"),
        cases=long.groupby("reference_date")["count"].cumsum(),
    )[["reference_date", "as_of", "cases"]]
    today = DAYS[150]
    altered = vintages.assign(cases=vintages["cases"].where(vintages["as_of"] <= today, 1e6))
    first, *others = (
        observe(surveillance(table, as_of=today)) for table in (long, wide.reset_index(), altered)
    )
    assert first.days[-1] == today
    for found in others:
        assert found.reports["cases"].equals(first.reports["cases"])
        assert np.allclose(found.outstanding["cases"], first.outstanding["cases"])


def test_completeness_follows_the_delay_and_the_weekday():
    long = triangle(20_000)[0]
    for today, lost in ((DAYS[192], 0), (DAYS[195], 1)):  # a Thursday, and a Sunday
        late = observe(surveillance(long, as_of=today)).outstanding["cases"]
        known = np.append(np.zeros(lost), DELAYS.cumsum())[:3]
        np.testing.assert_allclose(late.completeness[::-1][:3], known, atol=0.02)


def test_nowcast_bands_cover_the_final_counts():
    inside, widths = [], []
    for seed in range(12):
        long, final = triangle(60, seed)
        found = observe(surveillance(long))
        late, reported = found.outstanding["cases"], found.reports["cases"]["count"][-7:]
        expected, rng = np.full((2000, 7), 60.0), np.random.default_rng(seed)
        drawn = nowcast.final_counts(rng, reported.to_numpy(), expected, 0 * expected + 100, late)
        low, high = np.quantile(drawn[:, -4:], [0.05, 0.95], axis=0)
        inside += list((low <= final[-4:]) & (final[-4:] <= high))
        widths.append(high[-1] - low[-1])
    assert np.mean(widths) < 40  # Poisson's own band for the 42 still to come is 21 wide
    assert np.mean(inside) > 0.9 - 3 * np.sqrt(0.09 / len(inside))


def test_a_complete_triangle_ends_at_its_last_date():
    long = triangle(200)[0]
    found = observe(surveillance(long[long["reference_date"] <= DAYS[150]]))
    assert found.days[-1] == DAYS[150]
    assert found.reports["cases"]["count"].min() > 100


def test_totals_so_far_are_not_added_up_and_one_report_date_makes_no_triangle():
    long = triangle(200)[0]
    so_far = long.assign(count=long.groupby("reference_date")["count"].cumsum())
    found = surveillance(so_far)
    assert found.table.equals(surveillance(long).table)
    assert "total so far" in found.warnings[0]
    assert surveillance(TABLE.assign(report_date=DAYS[-1])).table[list(TABLE)].equals(TABLE)


def test_a_weekly_triangle_may_count_its_delays_in_weeks():
    weeks = pd.DataFrame({"date": DAYS[::7], "d0": 500.0, "d1": 300.0, "d2": 200.0})
    weeks.iloc[-1, 2:] = weeks.iloc[-2, 3] = np.nan
    late = observe(surveillance(weeks)).outstanding["cases"]
    assert late.completeness[DAYS[::7][-2:]].tolist() == pytest.approx([0.8, 0.5], abs=0.01)


def test_the_last_month_counts_though_it_is_dated_by_its_first_day():
    months = pd.date_range("2021-01-01", periods=8, freq="MS")
    found = observe(surveillance(pd.DataFrame({"cases": 3000.0 + 90 * (np.arange(8) % 3)}, months)))
    assert found.reports["cases"]["days"].tolist() == list(months.days_in_month)


def test_steady_imports_stay_steady_to_the_last_day():
    table = TABLE.assign(cases=TABLE["cases"] + 40, cases_imported=40)
    setup = set_up(observe(surveillance(table)), disease_from("covid-19", None), None)
    assert setup.problem.imports[: len(setup.dates)][-150:] == pytest.approx(40)
