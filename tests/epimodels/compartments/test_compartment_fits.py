"""Fits, maxima and forecasts against exact answers, mostly through the commands."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import ranks
import small_epidemic
import trials
from monte_carlo import LIMIT
from scipy import optimize, stats

from epimodels import InputError, compartments
from epimodels.cli import main
from epimodels.compartments import Fit, Flow, Model, Prior, Series, Walk
from epimodels.data import read_table

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
EXAMPLES = Path(__file__).parents[3] / "examples" / "compartments"
COUNTS = pd.DataFrame({"day": [1, 2, 3, 5], "cases": [4, 7, 2, 11]})
# Poisson counts over five days at a steady rate, whose posterior is a gamma with shape 28, rate 6.
STEADY = Model(
    {"A": 0},
    {"rate": Prior("gamma", mean=4, sd=2)},
    [Flow(None, "A", lambda rate: rate, "arrivals")],
    {"cases": Series("arrivals")},
    noise="none",
    steps_per_day=1,
)


def run(*arguments):
    return main(["compartments", *map(str, arguments)])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compartments")
    (folder / "model.toml").write_text(small_epidemic.SPEC)
    small_epidemic.TABLE.to_csv(folder / "table.csv", index=False)
    return folder


def fit_small(folder, *more):
    source = folder / "table.csv", "--spec", folder / "model.toml"
    return run("fit", *source, "--particles", 64, "--warmup", 100, "--out", folder / "fit", *more)


@pytest.fixture(scope="module")
def fitted(folder):
    assert fit_small(folder) == 0
    return Fit.load(folder / "fit")


def test_pmmh_finds_the_exact_posterior_and_last_state(fitted):
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    width = np.log1p(0.25)
    betas = 1.2 * np.exp(np.sqrt(width) * nodes - width / 2)
    joint = weights[:, None] * [small_epidemic.forward(beta) for beta in betas]
    joint /= joint.sum()
    found = fitted.summary()
    assert found["converged"]
    beta = found["parameters"]["beta"]
    assert abs(beta["mean"] - joint.sum(1) @ betas) < LIMIT * beta["mcse_mean"]
    assert found["R0"]["mean"] == pytest.approx(beta["mean"] / small_epidemic.GAMMA)
    for key, level in (("q05", 0.05), ("median", 0.5), ("q95", 0.95)):
        size, slack = found["final"]["I"][key], LIMIT * np.sqrt(level * (1 - level) / 400)
        assert (
            joint[:, size > small_epidemic.I].sum() - slack
            < level
            < joint[:, size >= small_epidemic.I].sum() + slack
        )
    assert "dI/dt = (beta * I / N) * S" in fitted._page().sections[3].table["equation"][1]


def test_a_scenario_is_compared_on_the_same_draws(fitted, folder, capsys):
    assert (
        run("forecast", folder / "fit", "--set", "beta=0*beta", "--out", folder / "later", "--json")
        == 0
    )
    baseline, scenario = json.loads(capsys.readouterr().out)["scenarios"].values()
    assert scenario["totals"]["infections"]["mean"] == 0 < baseline["totals"]["infections"]["mean"]
    assert scenario["difference"]["cases"]["q05"] == pytest.approx(
        -baseline["totals"]["cases"]["q95"]
    )
    table = pd.read_csv(folder / "later" / "forecast.csv").query(
        "kind == 'report' and quantity == 'cases'"
    )
    assert table["date"].iloc[:2].tolist() == ["2021-03-09", "2021-03-10"]
    assert run("forecast", folder / "fit", "--set", "bta=0", "--out", folder / "other") == 2
    assert "Did you mean beta" in capsys.readouterr().err


@pytest.mark.slow
def test_a_run_goes_on_with_its_draws_and_only_with_its_spec(fitted, folder, capsys):
    before = fitted.data["posterior"]["beta"].to_numpy()
    assert fit_small(folder, "--resume", "--draws", before.shape[1] + 100) == 0
    np.testing.assert_array_equal(
        Fit.load(folder / "fit").data["posterior"]["beta"][:, :-100], before
    )
    same = fitted.forecast(set={"beta": "beta"}).summary()
    assert set(same["scenarios"]["scenario"]["difference"]["infections"].values()) == {0}
    (folder / "model.toml").write_text(small_epidemic.SPEC.replace("0.6 *", "0.5 *"))
    assert fit_small(folder, "--resume") == 2
    assert "was started with spec" in capsys.readouterr().err
    (folder / "model.toml").write_text(small_epidemic.SPEC)


@pytest.mark.slow
def test_profile_interval_is_that_of_the_poisson_likelihood():
    found = compartments.mle(COUNTS, STEADY, profile=["rate"], progress=False).summary()

    def fall(rate):
        return 24 * np.log(4.8 / rate) - 5 * (4.8 - rate) - 1.92073

    exact = {
        "estimate": 4.8,
        "lower": optimize.brentq(fall, 1, 4.8),
        "upper": optimize.brentq(fall, 4.8, 9),
    }
    assert found["parameters"]["rate"] == pytest.approx(exact, rel=0.005)
    assert found["log_likelihood"] == pytest.approx(
        stats.poisson.logpmf([4, 7, 2, 11], [4.8, 4.8, 4.8, 9.6]).sum()
    )
    assert found["converged"]


@pytest.mark.slow
def test_noisy_profile_is_that_of_the_forward_algorithm(folder):
    found = compartments.mle(
        small_epidemic.TABLE, folder / "model.toml", profile=["beta"], progress=False
    )
    best = optimize.minimize_scalar(
        lambda beta: -np.log(small_epidemic.forward(beta).sum()), bounds=(0.3, 4)
    )
    falls = {
        key: -best.fun - np.log(small_epidemic.forward(beta).sum())
        for key, beta in found.summary()["parameters"]["beta"].items()
    }
    assert falls == pytest.approx({"estimate": 0, "lower": 1.92, "upper": 1.92}, abs=0.25)
    assert found.converged


@pytest.mark.slow
def test_nuts_finds_the_conjugate_posterior_and_its_forecast(tmp_path):
    fit, exact = compartments.fit(COUNTS, STEADY, progress=False), stats.gamma(28, scale=1 / 6)
    rate = fit.parameters.loc["rate"]
    assert fit.converged
    assert abs(rate["mean"] - exact.mean()) < LIMIT * rate["mcse_mean"]
    assert rate["sd"] == pytest.approx(exact.std(), rel=LIMIT / np.sqrt(2 * rate["ess_bulk"]))
    loaded = Fit.load(fit.save(tmp_path))
    with pytest.raises(InputError, match="Python functions"):
        loaded.forecast()
    total = loaded.forecast(10, spec=STEADY).summary()["scenarios"]["baseline"]["totals"]["cases"]
    assert abs(total["mean"] - 10 * exact.mean()) < LIMIT * 10 * exact.std() / np.sqrt(400)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nuts", "pmmh"])
def test_a_walk_has_its_gaussian_posterior(method):
    level = Walk(Prior("normal", mean=10, sd=2), 0.5, "linear")
    model = replace(
        STEADY, parameters={"rate": level}, series={"cases": Series("rate", "normal", sd=1)}
    )
    seen, days = np.array([9.0, 11, 12.5, 11]), COUNTS["day"].to_numpy() - 1
    fit = compartments.fit(COUNTS.assign(cases=seen), model, method=method, progress=False)
    prior = 4 + 0.25 * np.minimum.outer(days, days)
    means = 10 + prior @ np.linalg.solve(prior + np.eye(4), seen - 10)
    start = fit.parameters.loc["rate_start"]
    assert abs(start["mean"] - means[0]) < LIMIT * start["mcse_mean"]
    last = fit.table.query("quantity == 'rate'")["median"].iloc[-1]
    assert abs(last - means[-1]) < LIMIT * 1.25 * 0.7 / np.sqrt(400)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["nuts", "pmmh"])
def test_truth_ranks_uniformly_among_the_draws(kernel):
    table = pd.DataFrame([trials.TRIALS[f"compartments-{kernel}"](seed)[0] for seed in range(20)])
    assert ranks.overall_p_value(table) > 0.001
    assert ranks.coverage(table).mean() > 0.9 - 3 * np.sqrt(0.09 / 60)


@pytest.mark.slow
def test_ebola_agrees_with_its_published_reproduction_numbers(data_dir):
    """Lekone and Finkenstädt (2006) found about 1.4, and Chowell et al. (2004) 1.83."""
    table = read_table(
        data_dir / "outbreaks" / "daily.csv", where={"outbreak": "ebola_kikwit_1995"}
    )
    found = compartments.fit(table, EXAMPLES / "ebola-seir.toml", progress=False).summary()
    assert found["converged"]
    assert 1.2 < found["R0"]["q05"] < 1.83 < found["R0"]["q95"] < 2.6
