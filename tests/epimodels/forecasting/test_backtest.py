import json

import numpy as np
import pandas as pd
import pytest

from epimodels import InputError, ResultWarning
from epimodels.cli import main
from epimodels.forecasting import Backtest, backtest, forecast
from epimodels.forecasting.request import Request

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning", "error::RuntimeWarning")
SHORT = {"disease": "covid-19", "first": "2021-04-05", "last": "2021-04-19", "progress": False}


def ours(result):
    return result.league().query("model == 'epimodels'").set_index("target")


def test_it_beats_no_change_with_honest_bands_and_cases_help_deaths(waves):
    table = waves(regions=24, weeks=64)
    span = {"disease": "covid-19", "first": "2021-10-04", "last": "2022-02-21", "progress": False}
    with pytest.warns(ResultWarning, match="flatters"):
        both = ours(backtest(table, **span))
    assert (both["relative_wis_log"] < 0.85).all()
    # 24 regions x 21 origins hold about 250 independent errors: a standard error of 2 points.
    np.testing.assert_allclose(both["coverage_90"], 0.9, atol=0.06)
    alone = ours(backtest(table, series=["deaths"], **span))
    assert both.loc["deaths", "wis_log"] < 0.8 * alone.loc["deaths", "wis_log"]


def test_it_finds_little_skill_in_a_random_walk(waves):
    table = waves(regions=24, weeks=50).drop(columns="deaths")
    steps = np.random.default_rng(0).normal(0, 0.1, (50, 24))
    table["cases"] = (5000 * np.exp(steps.cumsum(axis=0))).round().ravel()
    result = backtest(table, **SHORT | {"first": "2021-08-02", "last": "2021-11-15"})
    assert 0.95 < ours(result).loc["cases", "relative_wis_log"] < 1.2


def test_each_origin_is_the_forecast_made_then_whatever_came_later(waves, revised):
    table = revised(waves(regions=2, weeks=22))
    changed = table.assign(value=table["value"].where(table["as_of"] <= "2021-04-12", 5))
    expected = forecast(table, origin="2021-04-12", disease="covid-19").table
    for rows in (table, changed):
        found = backtest(rows, **SHORT).table
        found = found[found["reference_date"] == "2021-04-12"]
        pd.testing.assert_frame_equal(found.reset_index(drop=True), expected, check_exact=True)


def test_outcomes_are_the_reported_totals_from_sunday_to_saturday(waves, daily):
    weeks = waves(regions=1, weeks=18)
    days = daily(weeks)
    days.loc[days["date"] == "2021-04-14", "cases"] += 500_000
    weeks.loc[weeks["date"] == "2021-04-17", "cases"] += 500_000
    result = backtest(days[:-2], series=["cases"], **SHORT)
    scores = result.scores.query("model == 'epimodels'")
    expected = weeks.set_index("date")["cases"][scores["target_end_date"]]
    np.testing.assert_array_equal(scores["outcome"], expected)
    assert scores["target_end_date"].max() == pd.Timestamp("2021-04-24")
    assert "6 of the 12 forecasts are not scored" in " ".join(result.warnings)


def test_rivals_are_compared_on_their_own_tasks(waves):
    table = waves(regions=2, weeks=22)
    own = backtest(table, **SHORT).table
    twin = own[own["location"] == "02"].assign(model_id="twin", location=2)
    high = own.assign(model_id="high", value=3 * own["value"])[1:]
    lost = own.assign(model_id="lost", reference_date=own["reference_date"] - pd.Timedelta(days=1))
    rivals = pd.concat([twin, high, lost])
    result = backtest(table, rivals=rivals, **SHORT)
    league = result.league().query("target == 'cases'").set_index("model")
    assert league["n"].to_dict() == {"epimodels": 24, "no change": 24, "twin": 12, "high": 23}
    assert league.loc["twin", "ours_over_its"] == pytest.approx(1)
    assert league.loc["high", "ours_over_its"] < 0.5 < league.loc["high", "bias"]
    assert "No forecast of lost" in " ".join(result.warnings)
    assert "1 forecasts of high lack" in " ".join(result.warnings)


def test_origins_without_data_are_named(waves):
    result = backtest(
        waves(regions=2, weeks=9), **SHORT | {"first": "2020-12-21", "last": "2021-01-11"}
    )
    assert "at 2 of the origins (2020-12-21 to 2020-12-28)" in " ".join(result.warnings)
    assert result.table["reference_date"].nunique() == 2


def test_a_backtest_with_no_known_outcome_says_so_until_it_is_given_the_truth(waves, tmp_path):
    table = waves(regions=1, weeks=22).drop(columns="deaths")
    known = table[table["date"] < "2021-04-05"]
    result = backtest(known, **SHORT)
    assert result.headline().startswith("No forecast could be scored")
    assert len(pd.read_csv(result.save(tmp_path) / "forecasts.csv")) == 3 * 4 * 23
    assert ours(backtest(known, truth=table, **SHORT)).loc["cases", "n"] == 12


def test_an_interrupted_backtest_goes_on(waves, tmp_path, monkeypatch):
    table, original, calls = waves(regions=2, weeks=22), Request.forecast_from, []
    expected = backtest(table, **SHORT).table

    def interrupted(request, seen, origin):
        calls.append(origin)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return original(request, seen, origin)

    monkeypatch.setattr(Request, "forecast_from", interrupted)
    with pytest.raises(KeyboardInterrupt):
        backtest(table, checkpoint=tmp_path, **SHORT)
    pd.testing.assert_frame_equal(backtest(table, checkpoint=tmp_path, **SHORT).table, expected)
    assert len(calls) == 4
    with pytest.raises(InputError, match="other data"):
        backtest(table.assign(cases=table["cases"] + 1), checkpoint=tmp_path, **SHORT)


def test_the_commands_write_the_hubs_format_and_read_it_back(waves, revised, tmp_path, capsys):
    table = revised(waves(regions=2, weeks=22).drop(columns="deaths"))
    table.rename(columns={"location": "fips"}).to_csv(file := tmp_path / "counts.csv", index=False)
    (people := tmp_path / "people.csv").write_text("fips,population\n01,5000000\n02,9000000\n")
    shared = [str(file), "--disease", "covid-19", "--region", "fips", "--populations", str(people)]
    assert main(["forecast", *shared, "--origin", "2021-04-12", "--out", str(tmp_path / "a")]) == 0
    rival = tmp_path / "a" / "forecasts.csv"
    assert (
        rival.read_text()
        .splitlines()[1]
        .startswith("01,cases,2021-04-12,1,2021-04-17,quantile,0.01,")
    )
    capsys.readouterr()
    dates = ["--first", "2021-04-05", "--last", "2021-04-19"]
    out = ["--rivals", str(rival), "--out", str(tmp_path / "b"), "--json"]
    assert main(["backtest", *shared, *dates, *out]) == 0
    summary = json.loads(capsys.readouterr().out)
    (same,) = (row for row in summary["league"] if row["model"] == "forecasts")
    assert (same["n"], same["ours_over_its"]) == (8, pytest.approx(1))
    assert Backtest.load(tmp_path / "b").summary() == summary
    assert (tmp_path / "b" / "report.html").read_text().count("<img") == 2
