"""One file, so that all these tests share the compiled solvers."""

import json

import behavioral_coverage
import behavioral_reference as reference
import jax
import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tsa.api import VAR

from epimodels import InputError, behavioral
from epimodels.behavioral import windows
from epimodels.behavioral.observations import prepare
from epimodels.behavioral.rolling import cut_windows
from epimodels.cli import main
from inference.numerics.trees import pick
from inference.solvers.least_squares import var_hac

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
POPULATION = 50_000_000
TRUTH = {"beta0": -0.7, "beta1": 6.0, "kappa0": 0.0, "kappa1": -0.03}
FIRST_WINDOW = np.array([20_000, 30_000, *TRUTH.values()])


def least_squares(table, **options):
    return behavioral.fit(table, POPULATION, bayes="none", progress=False, **options)


def window_at(table, first):
    observations = prepare(table, POPULATION, behavioral.Calibration(), None, None, 8)
    return pick(cut_windows(observations, np.array([first]), 56), 0)


@pytest.fixture(scope="module")
def table():
    return behavioral.simulate(POPULATION, **TRUTH)


@pytest.fixture(scope="module")
def fit(table):
    return least_squares(table)


@pytest.fixture(scope="module")
def paper(table):
    return least_squares(table, intervals="paper")


def test_model_matches_a_plain_loop(table):
    window = window_at(table, 30)
    ours = windows.predict(FIRST_WINDOW, window, 14)
    np.testing.assert_allclose(ours, reference.predict(FIRST_WINDOW, window.setting), rtol=1e-11)


def test_calibration_is_the_papers(table):
    long = behavioral.simulate(POPULATION, days=300)
    setting = prepare(long, POPULATION, behavioral.Calibration(), None, None, 8).setting
    since_new_year = (long["date"] - pd.Timestamp("2020-01-01")).dt.days[:278]
    season = 0.875 + 0.125 * np.cos(2 * np.pi * since_new_year / 365)
    np.testing.assert_allclose(setting.season[:278], season)
    fatality = setting.death_rate / (setting.death_rate + 0.2)
    np.testing.assert_allclose(fatality[[0, 277, -1]], [0.008, 0.0064, 0.0064])


def test_gradient_matches_finite_differences(table):
    window = window_at(table, 0)
    ours = jax.jit(jax.grad(lambda x: windows.predict(x, window, 14)[:, 0].sum()))(FIRST_WINDOW)
    for index, step in enumerate(np.diag([1, 1, 1e-6, 1e-6, 1e-7, 1e-7])):
        up, down = (reference.predict(FIRST_WINDOW + x, window.setting) for x in (step, -step))
        assert ours[index] == pytest.approx((up - down)[:, 0].sum() / (2 * step[index]), rel=1e-5)


def test_search_lowers_for_cuda(table, monkeypatch):
    monkeypatch.setattr(windows, "batched", jax.vmap)  # as on a GPU
    batch = jax.tree.map(lambda x: np.stack([x, x]), window_at(table, 0))
    lowered = windows.search_windows.trace(batch, 14).lower(lowering_platforms=("cuda",))
    assert "cusolver" in lowered.as_text()
    assert "callback" not in lowered.as_text()


def test_exact_data_give_the_exact_parameters(table):
    long = prepare(table, POPULATION, behavioral.Calibration(), None, None, 8).setting
    deaths, activity = reference.predict(FIRST_WINDOW, long).T
    found = least_squares(table.assign(deaths=deaths, activity=activity)).data["windows"].dataset
    np.testing.assert_allclose(found["estimate"][0], FIRST_WINDOW, rtol=1e-5, atol=1e-7)


def test_the_papers_own_errors_are_newey_wests_on_each_days_influence(table, paper):
    found, window = paper.data["windows"].dataset.isel(date=0), window_at(table, 0)
    values, steps = found["estimate"].values, 1e-5 * np.array([1e4, 1e4, 1, 1, 0.01, 0.01])
    up, down = (
        np.array([reference.residuals(values + x, window).ravel() for x in np.diag(sign * steps)])
        for sign in (1, -1)
    )
    by_week = (2 * steps[:, None] * np.linalg.pinv((down - up).T)).reshape(6, 50, 2)
    by_day = np.apply_along_axis(np.convolve, 1, by_week, np.full(7, 1 / 7)) / window.scales.sd
    parts = (by_day * (window.observed - reference.predict(values, window.setting))).sum(-1)
    np.testing.assert_allclose(found["own_error"] ** 2, np.diag(S_hac_simple(parts.T, 13)), 1e-4)


def test_noisy_data_give_the_parameters_within_their_errors(paper):
    first = paper.table.iloc[0]  # the narrower errors
    for name, value in TRUTH.items():
        assert abs(first[name] - value) < 4 * first[f"{name}_se"] < 0.2 * max(abs(value), 0.1)


def test_optimum_matches_scipy(table, fit):
    found = fit.data["windows"].dataset.isel(date=0)
    theirs = reference.fit(window_at(table, 0), [FIRST_WINDOW])
    assert found["squares"] == pytest.approx(2 * theirs.cost, rel=1e-6)
    assert (abs(found["estimate"] - theirs.x) < 0.01 * found["own_error"]).all()


@pytest.mark.parametrize("order", [1, 2])
def test_var_hac_matches_statsmodels(order):
    shocks = np.random.default_rng(0).normal(size=(300, 3)) * [1, 10, 0.1]
    scores = shocks + 0.6 * np.roll(shocks, 1, 0) + 0.05 * np.roll(shocks, (1, 1), (0, 1))
    np.testing.assert_allclose(var_hac(scores, order), long_run_variance(scores, order), rtol=1e-8)


def long_run_variance(scores, order):
    var = VAR(scores - scores.mean(0)).fit(order, trend="n")
    return var.long_run_effects() @ var.sigma_u_mle @ var.long_run_effects().T


def test_pooled_errors_take_each_windows_middle_day(table, fit):
    """This checks the derivatives and the days. `test_equations.py` checks the formula."""
    found = fit.data["windows"].dataset
    firsts = (found["start"] - found["start"][0]).dt.days.values
    observations = prepare(table, POPULATION, behavioral.Calibration(), None, None, 8)
    batch = cut_windows(observations, np.arange(firsts[-1] + 1), 56)
    scale, slopes, scores = np.array([1e4, 1e4, 1, 1, 0.01, 0.01]), [], []
    for day in range(firsts[-1] + 1):
        window = pick(batch, day)
        values = np.array([np.interp(day, firsts, x) for x in found["estimate"].values.T])
        up, down = (
            np.array([reference.residuals(values + x, window)[25] for x in np.diag(step * scale)])
            for step in (1e-5, -1e-5)
        )
        slopes.append((up - down) / 2e-5)
        scores.append(slopes[-1] @ reference.residuals(values, window)[25])
    bread = np.linalg.inv(np.mean([x @ x.T for x in slopes], 0))
    variance = bread @ long_run_variance(np.array(scores), 1) @ bread / 50
    np.testing.assert_allclose(found["pooled_error"], scale * np.diag(variance) ** 0.5, rtol=1e-3)


def test_units_of_activity_change_nothing_else(table, fit):
    other = least_squares(table.assign(activity=100 + 50 * table["activity"])).table
    assert other["weak"].equals(fit.table["weak"])
    np.testing.assert_allclose(other["beta1"] * 50, fit.table["beta1"], rtol=1e-3)
    np.testing.assert_allclose(other["kappa1"] / 50, fit.table["kappa1"], rtol=1e-3)


def test_an_effect_of_activity_that_does_not_move_is_withheld(table):
    still = table["activity"].where(table.index < 100, table["activity"][100])
    fit = least_squares(table.assign(activity=still))
    last = fit.summary()["windows"][-1]
    assert "beta1" in last["weak"]
    assert last["beta1"] is None
    assert any("do not pin down" in warning for warning in fit.warnings)


def test_transmission_is_withheld_with_the_activity_equation(table):
    noise = np.random.default_rng(0).normal(0, 0.05, len(table))
    weak = least_squares(table.assign(activity=table["activity"] + noise)).table["weak"]
    assert weak.str.contains("kappa1").any()
    assert weak[weak.str.contains("kappa1")].str.contains("beta1").all()


def test_the_papers_intervals_are_narrower_around_the_same_estimates(paper, fit):
    paper = paper.table
    pd.testing.assert_frame_equal(paper[[*TRUTH, "weak"]], fit.table[[*TRUTH, "weak"]])
    assert (fit.table["beta1_se"] / paper["beta1_se"]).median() > 1.3


@pytest.mark.slow
def test_intervals_cover_under_persistent_errors():
    tables = [behavioral_coverage.epidemic(seed, 0.9, False) for seed in range(20)]
    shares = [
        behavioral_coverage.coverage(table, "corrected")["own_error"].astype(float).mean()
        for table in tables
    ]
    assert np.mean(shares) > 0.95 - 3 * np.std(shares) / 20**0.5 > 0.8


def test_a_negative_revision_counts_as_missing(table):
    revised = least_squares(table.assign(deaths=table["deaths"].mask(table.index == 20, -300)))
    missing = least_squares(table.assign(deaths=table["deaths"].mask(table.index == 20)))
    assert any("negative" in x and "2020-04-04" in x for x in revised.warnings)
    pd.testing.assert_frame_equal(revised.table.head(2), missing.table.head(2))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x.assign(deaths=x["deaths"].cumsum()), {}, "running total"),
        (lambda x: x.head(40), {}, "less than one window of 8 weeks"),
        (lambda x: x.drop(columns="activity"), {}, "no activity"),
        (lambda x: x.assign(activity=1.0), {}, "activity is constant"),
        (lambda x: x.assign(deaths=100 * x["deaths"]), {}, "Check the population"),
        (lambda x: x, {"hac_order": 3}, "order"),
        (lambda x: x, {"start": "2019-01-01"}, "outside the table"),
    ],
)
def test_bad_input_names_its_cause(table, change, options, message):
    with pytest.raises(InputError, match=message):
        least_squares(change(table), **options)


def test_command_writes_a_run_that_opens_again(table, fit, tmp_path, capsys):
    table.to_csv(tmp_path / "mine.csv", index=False)
    options = f"--population {POPULATION} --bayes none --json --out {tmp_path / 'run'}"
    assert main(["behavioral", str(tmp_path / "mine.csv"), *options.split()]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["weekly_deaths_error"] == pytest.approx(fit.summary()["weekly_deaths_error"])
    assert behavioral.Fit.load(tmp_path / "run").summary() == printed


def test_weekly_totals_are_spread_over_their_weeks(table):
    totals = table["deaths"].rolling(7).sum().where(table.index % 7 == 6, 0)
    found = prepare(
        table.assign(deaths=totals), POPULATION, behavioral.Calibration(), None, None, 8
    )
    means = table["deaths"].groupby(table.index // 7).transform("mean")
    np.testing.assert_allclose(found.table["deaths"], means)
    assert "Saturday" in found.warnings[0]
