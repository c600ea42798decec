"""The example from the command line to ArviZ and a forecast, and fits of the same shape."""

import contextlib
import io
import json
import shutil
import signal
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import ranks
import trials
from monte_carlo import assert_mean
from scipy import stats
from waiting import wait_until

from epimodels import InputError, ResultWarning, sird
from epimodels.cli import main
from epimodels.sird.checks import check_size
from epimodels.sird.fitting import _truncation_for
from epimodels.sird.observations import prepare
from epimodels.studies import belgium
from inference import NumericalError
from inference.mcmc import Plan
from inference.mcmc.arviz_compat import arviz

BRIEF = {"warmup": 100, "draws": 50, "progress": False}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit") / "example"
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["sird", "fit", "example", "--out", str(folder), "--json"]) == 0
    assert json.loads(printed.getvalue()) == json.loads((folder / "summary.json").read_text())
    return folder


@pytest.fixture(scope="module")
def fit(run):
    return sird.Fit.load(run)


def test_example_converges_and_reloads_whole(run, fit):
    summary = json.loads((run / "summary.json").read_text())
    assert summary["converged"] is True
    assert summary == fit.summary()
    assert list(summary["parameters"]) == list(sird.default_priors())
    assert all(x["r_hat"] <= 1.01 and x["ess_bulk"] >= 400 for x in summary["parameters"].values())
    report = (run / "report.html").read_text()
    assert "These data are simulated" in report
    assert report.count("data:image/png") == 8


def test_fit_recovers_the_simulated_truth(fit, example):
    for name in ("Re", "new_cases", "susceptible", "detection_share", "hospital_death_rate"):
        low, high = fit.data["smoothed"].dataset[name].quantile([0.005, 0.995], ("chain", "draw"))
        truth = example.data["truth"].dataset[name]
        assert ((low <= truth) & (truth <= high)).mean() > 0.9, name
    reproduction = fit.data["smoothed"].dataset["Re"]
    assert (reproduction.sel(date="2020-03-08") > 1).mean() > 0.95
    assert (reproduction.sel(date="2020-04-10") < 1).mean() > 0.9


def test_predictions_cover_the_data(fit):
    observed = fit.data["observed_data"].dataset
    replicas = fit.data["posterior_predictive"].dataset.quantile([0.05, 0.95], ("chain", "draw"))
    for bands in (replicas, fit.data["one_step_ahead"].dataset):
        for name in ("deaths_hospital", "deaths_home", "hospitalized"):
            low, high = bands[name].sel(quantile=[0.05, 0.95])
            inside = (low <= observed[name]) & (observed[name] <= high)
            assert inside.mean() > 0.9 - 3 * np.sqrt(0.09 / inside.size)
            assert ((high - low) / observed[name]).median() < 2


def test_filtered_and_smoothed_meet_on_the_last_day(fit):
    smoothed = fit.data["smoothed"].dataset["in_hospital"].isel(date=-1)
    filtered = fit.data["filtered"].dataset["in_hospital"].isel(date=-1).sel(quantile=0.5)
    assert abs(filtered - smoothed.median()) < 0.5 * smoothed.std()


def test_results_open_in_arviz_as_they_are(run, fit):
    for data in (arviz.from_netcdf(run / "results.nc"), fit.to_arviz()):
        ess = arviz.ess(data)["removal_rate"].item()
        assert ess == pytest.approx(fit.parameters["ess_bulk"]["removal_rate"])
        assert len(arviz.summary(data)) == 16
        for group in ("prior", "sample_stats", "observed_data", "posterior_predictive"):
            assert len(data[group].data_vars) > 0


def test_log_likelihood_is_that_of_each_report_and_serves_loo(run, fit):
    pointwise = fit.data["log_likelihood"]["count"]
    beds = pointwise.isel(report=pointwise["series"] == "hospitalized")
    expected = stats.norm.logpdf(
        np.log(fit.data["observed_data"]["hospitalized"].to_numpy()),
        np.log(fit.settings["population"] * fit.data["smoothed"]["in_hospital"].to_numpy()),
        fit.settings["noise"]["noise_hospitalized"],
    )
    np.testing.assert_allclose(beds, expected, atol=0.001)
    with warnings.catch_warnings(action="ignore"):  # precise reports have a high Pareto k
        loo = arviz.loo(arviz.from_netcdf(run / "results.nc"), pointwise=True)
    assert loo.pareto_k.size == fit.data["observed_data"].dataset.count().to_array().sum()
    assert np.median(loo.pareto_k) < 0.7


def test_share_infected_is_withheld_without_a_survey(fit):
    changed = sird.Fit(fit.data.copy(deep=True))
    del changed.data["observed_data"]["seroprevalence"]
    summary = changed.summary()
    assert summary.keys() == fit.summary().keys()
    assert summary["ever_infected"] is None
    assert summary["ever_infected_interval"] == {"q05": None, "q95": None}
    assert "had been infected" in fit.headline()
    assert "no share infected can be given" in changed.headline()
    assert not any("figure 4" in section.title for section in changed._page().sections)


def test_only_the_papers_settings_truncate_by_default(fit):
    assert fit.settings["truncation"] == "none"
    assert _truncation_for(belgium.OPTIONS) == "cases"
    assert _truncation_for({"noise": {"noise_cases": 0.16}}) == "none"


def test_small_counts_are_refused_at_once_unless_the_length_is_set(example):
    table = example.table.set_index("date")[["deaths_hospital", "cases"]] % 5
    with pytest.raises(InputError, match=r"too small.*renewal fit.*--max-draws"):
        sird.fit(table, example.population)
    counts = prepare(table, example.population).with_zeros
    assert "too small" in check_size(counts, insist=True)[0]
    assert "is 0 on most days" in check_size(counts.assign(cases=50, deaths_hospital=0), False)[0]


def test_forecast_continues_the_fit(fit):
    forecast = fit.forecast(14)
    draws = forecast.data["predictions"].dataset
    last = fit.data["observed_data"].dataset["hospitalized"][-1]
    assert str(draws["date"][0].dt.date.item()) == "2020-05-31"
    assert abs(np.log(draws["hospitalized"][:, 0].median() / last)) < 0.1
    np.testing.assert_allclose(
        draws["deaths"], draws["deaths_hospital"] + draws["deaths_home"], rtol=1e-5
    )
    spread = np.log(draws["hospitalized"]).std("draw")
    assert spread[-1] > 3 * spread[0]

    smoothed = fit.data["smoothed"].dataset.sel(date="2020-05-26")
    infected_then = np.log(smoothed["new_cases"] * smoothed["detection_share"]).to_numpy().ravel()
    sunday = forecast.settings["weekday_factors"]["sunday"]
    assert_mean(np.log(draws["cases"][::4, 0] / sunday) - infected_then, 0)


def test_case_forecast_has_the_tables_weekly_pattern_or_no_total(fit):
    def forecast_with(weekend):
        changed = sird.Fit(fit.data.copy(deep=True))
        table = changed.data["constant_data"]
        table["cases"] = table["cases"].copy(
            data=np.where(table["date"].dt.day_of_week < 5, 100, weekend)
        )
        return changed.forecast(7)

    flat, dipping = (forecast_with(x).data["predictions"]["cases"] for x in (100, 40))
    np.testing.assert_allclose((dipping / flat)[0], [0.4, 1, 1, 1, 1, 1, 0.4], rtol=1e-5)
    with pytest.warns(ResultWarning, match="level of a Wednesday"):
        assert "cases" not in forecast_with(np.nan).summary()["totals"]


def test_forecast_warns_of_cases_seen_after_the_last_day(fit):
    changed = sird.Fit(fit.data.copy(deep=True))
    changed.data["observed_data"]["cases"].loc["2020-05-29"] = 500
    with pytest.warns(ResultWarning, match="saw the cases of 2020-06-03"):
        changed.forecast(7)


def test_contact_change_reaches_cases_after_the_lag(fit):
    base, cut = (fit.forecast(28, contact_change=x).data["predictions"] for x in (0, -0.3))
    ratio = cut["cases"] / base["cases"]
    np.testing.assert_allclose(ratio[:, :5], 1)
    np.testing.assert_allclose(ratio[:, 5], 0.7, rtol=1e-5)
    assert cut["deaths"][:, -1].median() < base["deaths"][:, -1].median()
    with pytest.raises(InputError, match="cut of 30%"):
        fit.forecast(contact_change=-30)
    with pytest.raises(InputError, match="walk"):
        fit.forecast(drift="none")


def test_forecast_command_writes_bands_and_spares_the_fit(run, tmp_path, capsys):
    command = ["sird", "forecast", str(run), "--contact-change", "-0.2", "--out"]
    assert main([*command, str(tmp_path), "--json"]) == 0
    bands = json.loads(capsys.readouterr().out)["forecast"]["hospitalized"]
    assert (np.diff([bands[x] for x in ("q05", "q25", "median", "q75", "q95")], axis=0) > 0).all()
    assert (tmp_path / "forecast.csv").read_text().startswith("series,date,q05,q25,median,q75,q95")
    assert main([*command, str(tmp_path / "walk"), "--drift", "walk", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["forecast"]["hospitalized"]["q95"] != bands["q95"]
    assert "random walks" in (tmp_path / "walk" / "report.html").read_text()
    assert main([*command, str(run), "--overwrite"]) == 2


def test_lockdown_command_explains_a_run_that_is_too_short(run, example, tmp_path, capsys):
    noise = np.random.default_rng(0).uniform(1, 100, (3, len(example.table)))
    series = example.table[["date"]].assign(
        stringency=noise[0], mobility=noise[1], activity=noise[2]
    )
    series.to_csv(tmp_path / "series.csv", index=False)
    command = ["lockdown", str(run), "--series", str(tmp_path / "series.csv"), "--out"]
    assert main([*command, str(tmp_path / "out")]) == 2
    assert "too few rows for 14 lags" in capsys.readouterr().err
    assert main([*command, str(run), "--overwrite"]) == 2
    assert "would replace the fit" in capsys.readouterr().err


@pytest.mark.slow
def test_total_deaths_alone_fit_and_say_what_rests_on_the_prior(example, tmp_path):
    table = example.table.eval("deaths = deaths_hospital + deaths_home")[["date", "deaths"]]
    with pytest.warns(ResultWarning):
        fit = sird.fit(table, example.population, **BRIEF)
    assert "0.7% of the infected" in fit.warnings[0]
    assert "not converged" in fit.warnings[1]
    summary = fit.summary()
    assert summary["converged"] is False
    assert summary["ever_infected"] is None
    assert {"Re", "ever_infected", "in_hospital", "detection_share"} <= set(
        summary["rests_on_prior"]["quantities"]
    )
    assert "false_negative" in summary["rests_on_prior"]["parameters"]
    report = (fit.save(tmp_path) / "report.html").read_text()
    assert "NOT converged" in report
    assert "no seroprevalence survey" in report
    with pytest.warns(ResultWarning) as caught:
        assert set(fit.forecast(14).table["series"]) == {"deaths"}
    assert "has not converged" in str(caught[0].message)


def test_seed_and_priors_take_effect_and_a_broken_run_goes_on_exactly(example, tmp_path):
    options = BRIEF | {"priors": {"removal_rate": {"mean": 0.3, "sd": 0.001}}}
    with warnings.catch_warnings(action="ignore", category=ResultWarning):
        first = sird.fit(example.table, example.population, checkpoint=tmp_path, **options)
        (tmp_path / "step-warm-up-7.npz").unlink()
        again = sird.fit(example.table, example.population, checkpoint=tmp_path, **options)
        other = sird.fit(example.table, example.population, seed=1, **options)
    assert first.data.equals(again.data)
    assert not first.data["posterior"].equals(other.data["posterior"])
    assert first.parameters["mean"]["removal_rate"] == pytest.approx(0.3, abs=0.002)


@pytest.mark.slow
def test_finished_run_is_extended_and_other_settings_are_refused(run, fit, tmp_path, capsys):
    shutil.copytree(run, tmp_path, dirs_exist_ok=True)
    command, draws = (
        ["sird", "fit", "example", "--out", str(tmp_path), "--resume"],
        fit.summary()["sampler"]["draws"],
    )
    assert main([*command, "--seed", "1"]) == 2
    assert "started with seed 0, not 1" in capsys.readouterr().err
    assert main([*command, "--draws", str(draws + 30)]) == 0
    longer = sird.Fit.load(tmp_path).data["posterior"]
    assert longer.sizes["draw"] == draws + 30
    assert longer.isel(draw=slice(draws)).equals(fit.data["posterior"])


@pytest.mark.slow
def test_killed_resumed_and_extended_fit_has_the_draws_of_an_unbroken_one(fit, tmp_path):
    command = ["sird", "fit", "example", "--out", str(tmp_path), "--resume"]
    for stop, status, step in [
        (signal.SIGKILL, -9, "warm-up-3"),
        (signal.SIGINT, 130, "draws-100"),
    ]:
        with subprocess.Popen([sys.executable, "-m", "epimodels", *command]) as process:
            wait_until(
                (tmp_path / "checkpoint" / f"step-{step}.npz").exists,
                lambda: process.poll() is None,
            )
            process.send_signal(stop)
        assert process.returncode == status
    assert main([*command, "--draws", "230"]) == 0
    assert main(command) == 0
    resumed = sird.Fit.load(tmp_path)
    assert all(resumed.data[group].equals(fit.data[group]) for group in fit.data.children)


def test_truth_ranks_uniformly_among_the_draws(example):
    """The example's length reuses its programs, and calm priors keep an epidemic going so long."""
    calm = {name: {"mean": 0.05, "sd": 0.015} for name in sird.default_priors() if "_step" in name}
    calm["removal_rate"] = {"mean": 0.2, "sd": 0.02}
    calm["initial_log_contact"] = {"mean": np.log(0.2), "sd": 0.1}
    options = example.settings["days"], Plan(2, 150, 100), calm, True
    table = pd.DataFrame([trials.sird_trial(seed, *options)[0] for seed in range(5)])
    daily = table.filter(like="day ")
    others = table.drop(columns=daily.columns)
    assert ranks.overall_p_value(others) > 0.001
    # Precise reports make the days' errors nearly independent, so together they test the width.
    for group, errors in ((daily, 3.5), (others, 3)):
        error = np.sqrt(0.09 / group.size)
        assert ranks.coverage(group).mean() == pytest.approx(0.9, abs=errors * error)


def test_impossible_data_name_the_date_and_series(example):
    table = example.table
    table.loc[table["date"] == "2020-04-15", "cases"] = 0.999 * example.population
    with pytest.raises(NumericalError, match="2020-04-10, at the series cases"):
        sird.fit(table, example.population, truncation="cases", **BRIEF)


@pytest.mark.slow
def test_pmmh_runs_through_to_a_report(example, fit, tmp_path):
    options = BRIEF | {"draws": 8, "particles": 128, "checkpoint": tmp_path / "steps"}
    with pytest.warns(ResultWarning, match="not converged"):
        brief = sird.fit(example.table, example.population, method="pmmh", **options)
    assert 0.05 < brief.summary()["sampler"]["acceptance_rate"] < 0.5
    interval = fit.summary()["ever_infected_interval"]
    assert interval["q05"] < brief.summary()["ever_infected"] < interval["q95"]
    assert "128 particles" in (brief.save(tmp_path) / "report.html").read_text()

    (tmp_path / "steps" / "step-draws-0.npz").unlink()
    with pytest.warns(ResultWarning, match="not converged"):
        resumed = sird.fit(example.table, example.population, method="pmmh", **options)
    assert resumed.data.equals(brief.data)
