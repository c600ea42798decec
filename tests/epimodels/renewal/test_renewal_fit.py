"""Whole fits. All have the same padded shapes, and so share their compiled programs."""

import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import ranks
from renewal_trials import DAYS, POPULATION, renewal_trial

from epimodels import InputError, renewal
from epimodels.cli import main
from inference.mcmc.arviz_compat import arviz

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
QUICK = {"disease": "covid-19", "method": "laplace", "draws": 100, "progress": False}
COMMAND = ["renewal", "fit", "--disease", "covid-19"]


@pytest.fixture(scope="module")
def table():
    return renewal.simulate((1.6, 1.6, 0.7, 0.8, 1.3, 1.3), DAYS, initial=1000)


@pytest.fixture(scope="module")
def command(table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("renewal")
    table.to_csv(file := folder / "counts.csv", index=False)
    return [*COMMAND, str(file), "--population", "5e6", "--out", str(folder / "run")]


@pytest.fixture(scope="module")
def fit(command):
    assert main(command) == 0
    return renewal.Fit.load(command[-1])


def bands(fit, quantity):
    return fit.table.query("quantity == @quantity")[["q05", "median", "q95"]].to_numpy().T


def test_fit_recovers_the_truth(fit, table):
    assert fit.converged
    for quantity in ("Re", "infections"):
        low, median, high = bands(fit, quantity)
        truth = table[f"true_{quantity}"]
        assert truth.between(low, high).mean() > 0.85
        assert np.abs(np.log(median / truth)).median() < 0.15
    weekdays = fit.data["posterior"]["weekday_cases"].mean(("chain", "draw"))
    assert weekdays.sel(weekday=["Tuesday", "Sunday"]).values == pytest.approx(
        [1.27, 0.58], abs=0.1
    )
    growth, reproduction = bands(fit, "growth_rate")[1], bands(fit, "Re")[1]
    assert np.polyfit(growth, np.log(reproduction), 1)[0] == pytest.approx(5.2, rel=0.15)
    summary = fit.summary()
    assert summary["last_informed"]["probability_growing"] > 0.75
    assert summary["partial_from"] == "2020-05-19"  # 80% of cases are in within 12 days
    assert fit.table.groupby("quantity")["partial"].sum().eq(11).all()


def test_run_folder_has_the_estimates_and_arviz_can_compare(fit, command):
    estimates = pd.read_csv(f"{command[-1]}/estimates.csv")
    wanted = {"Re", "growth_rate", "infections", "ever_infected", "cases", "deaths"}
    assert wanted <= set(estimates["quantity"])
    assert estimates.eval("q05 <= median <= q95").all()
    loo = arviz.loo(arviz.from_netcdf(f"{command[-1]}/results.nc"), pointwise=True)
    assert (loo.pareto_k < 0.7).mean() > 0.95
    counts, replicas = (
        fit.data[name]["count"] for name in ("observed_data", "posterior_predictive")
    )
    low, high = replicas.quantile([0.05, 0.95], ("chain", "draw"))
    assert 0.85 < ((low <= counts) & (counts <= high)).mean() < 0.99


def test_readme_example_runs(fit, table, tmp_path, monkeypatch):
    code = (Path(__file__).parents[3] / "README.md").read_text("utf-8").split("```python")[1]
    monkeypatch.chdir(tmp_path)
    table.to_csv("data.csv", index=False)
    exec(code.split("```")[0], {})
    assert renewal.Fit.load("runs/mine").converged


def test_laplace_agrees_with_nuts_and_a_day_more_compiles_nothing(fit, table, caplog):
    quick = renewal.fit(table[:-1], POPULATION, **QUICK | {"draws": 500})
    with jax.log_compiles():
        quick = renewal.fit(table, POPULATION, **QUICK | {"draws": 500})
    assert "Compiling" not in caplog.text
    assert quick.converged
    gaps = (quick.parameters["mean"] - fit.parameters["mean"]) / fit.parameters["sd"]
    assert gaps.abs().max() < 0.5


def test_laplace_says_when_not_to_trust_it(table):
    few = table.assign(cases=np.isin(np.arange(DAYS), [40, 41, 47]) * 1.0, deaths=0.0)
    quick = renewal.fit(few, POPULATION, **QUICK)
    assert not quick.converged
    assert quick.headline().startswith("Laplace's approximation FAILED")


def test_resuming_extends_a_run_and_keeps_its_draws(fit, command):
    draws = fit.data["posterior"].sizes["draw"]
    assert main([*command, "--resume", "--draws", str(draws + 50)]) == 0
    longer = renewal.Fit.load(command[-1]).data["posterior"]["Re"]
    assert longer.sizes["draw"] == draws + 50
    assert np.array_equal(longer[:, :draws], fit.data["posterior"]["Re"])


def test_steady_counts_are_not_called_growing_and_give_no_share_without_a_level(table):
    rng = np.random.default_rng(0)
    flat = table.assign(cases=rng.poisson(200, DAYS), deaths=rng.poisson(4, DAYS))
    series = {"cases": {"delay": {"mean": 8, "sd": 4}}, "deaths": {"delay": {"mean": 23, "sd": 8}}}
    spec = {"generation": {"mean": 5, "sd": 2}, "series": series}
    quick = renewal.fit(flat, 1e9, **QUICK | {"disease": None, "spec": spec})
    assert bands(quick, "Re")[1] == pytest.approx(1, abs=0.1)
    assert 0.1 < quick.summary()["probability_growing"] < 0.9
    assert quick.summary()["ever_infected"] is None
    assert "no share infected" in quick.headline()
    assert np.median(bands(quick, "infections")[1]) == pytest.approx(200, rel=0.1)


def test_weekly_totals_give_the_daily_answer(fit, table):
    weekly = table.assign(cases=table["cases"].rolling(7).sum().where(table.index % 7 == 5))
    weekly.loc[:20, "cases"] = table["cases"][:20]
    low, _, high = bands(fit, "Re")
    median = bands(renewal.fit(weekly, POPULATION, **QUICK), "Re")[1]
    assert ((low < median) & (median < high)).mean() > 0.95


def test_late_reports_do_not_pull_re_down(fit, table, tmp_path):
    rng, shares = np.random.default_rng(0), np.full(12, 1 / 12)
    known = rng.multinomial(table["cases"].astype(int), shares).cumsum(1)
    rows = table[["date", "deaths"]].loc[table.index.repeat(12)].assign(cases=known.ravel())
    rows["as_of"] = rows["date"] + pd.to_timedelta(np.tile(np.arange(12), DAYS), "D")
    rows = rows[rows["as_of"] <= table["date"].max()]
    naive = rows.drop_duplicates("date", keep="last").drop(columns="as_of")
    corrected, naive = (renewal.fit(given, POPULATION, **QUICK) for given in (rows, naive))
    whole = fit.summary()["last_informed"]["Re"]
    assert bands(naive, "Re")[1, -12] < whole["q05"] < bands(corrected, "Re")[1, -12] < whole["q95"]
    week = corrected.nowcast.query("window == 'week'").iloc[-1]
    assert week["reported"] < 0.4 * week["q025"]
    assert week["q025"] < table["cases"][-7:].sum() < week["q975"]
    assert (corrected.save(tmp_path) / "nowcast.csv").exists()


def test_a_series_that_is_published_later_is_nowcast_at_its_level(table):
    steady = table[["date"]].assign(cases=1000, deaths=100)
    first = steady.assign(as_of=steady["date"], deaths=np.nan)
    later = [
        steady.assign(as_of=steady["date"] + pd.Timedelta(days=days), deaths=deaths)
        for days, deaths in ((3, 90), (5, 100))
    ]
    rows, today = pd.concat([first, *later]), table["date"].max()
    late = renewal.fit(rows, POPULATION, as_of=today, **QUICK).nowcast.query("window == 'report'")
    assert late["median"].to_numpy() == pytest.approx(100, rel=0.15)
    assert late["date"].max() == today
    earlier = renewal.fit(rows, POPULATION, as_of=today, end=table["date"].iloc[-8], **QUICK)
    assert "nowcast" not in earlier.data


def test_regions_match_their_own_fits_and_one_failure_stops_no_other(table, tmp_path, capsys):
    parts = {"01": table, "=B": table[20:], "none": table.assign(cases=0, deaths=0)}
    pd.concat(parts, names=["place"]).to_csv(file := tmp_path / "all.csv")
    (sizes := tmp_path / "sizes.csv").write_text("place,population\n01,5000000\n=B,9000000\n")
    options = f"--region place --populations {sizes} --method laplace --draws 100 --json"
    assert main([*COMMAND, str(file), "--out", str(tmp_path / "run"), *options.split()]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert not summary["converged"]
    assert "no epidemic" in summary["failed"]["none"]
    alone = renewal.fit(table, POPULATION, **QUICK).summary()
    assert summary["regions"]["01"]["ever_infected"] == pytest.approx(alone["ever_infected"])
    assert "'=B" in (tmp_path / "run" / "regions.csv").read_text()
    assert set(renewal.Regions.load(tmp_path / "run").table["region"]) == {"01", "=B"}


@pytest.mark.parametrize(
    ("population", "options", "message"),
    [
        (None, {"disease": None}, "--disease.*--spec"),
        (None, {"disease": "covid"}, "Did you mean covid-19"),
        (None, {"disease": None, "spec": {"generation": [0, 1]}}, r"\[series.deaths\]"),
        (1000, {}, "no reinfection"),
        (None, {"metod": "nuts"}, "Did you mean method"),
    ],
)
def test_bad_options_name_their_cause(table, population, options, message):
    with pytest.raises(InputError, match=message):
        renewal.fit(table, population, **QUICK | options)


@pytest.mark.slow
def test_truth_ranks_uniformly_among_the_draws():
    found = pd.DataFrame([renewal_trial(seed)[0] for seed in range(40)])
    assert ranks.overall_p_value(found) > 0.001
    assert ranks.coverage(found).mean() == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / (3 * 40)))


@pytest.mark.slow
def test_new_york(data_dir, tmp_path):
    options = (
        "--where state=NY --population 19453561 --column deaths=deathIncrease "
        "--column cases=positiveIncrease --start 2020-03-15 --end 2020-12-31"
    )
    file = data_dir / "us" / "all-states-history.csv"
    assert main([*COMMAND, str(file), "--out", str(tmp_path), *options.split()]) == 0
    fit = renewal.Fit.load(tmp_path)
    assert fit.converged
    infected = fit.data["estimates"]["ever_infected"].sel(date="2020-04-10")
    assert infected.sel(quantile=0.05) < 0.14 < infected.sel(quantile=0.95)
    low, median, high = bands(fit, "Re")
    assert np.median(high / low) <= 1.5
    changes = pd.Series(np.diff(np.log(median)))
    assert changes.groupby(changes.index % 7).mean().abs().max() < 0.02
