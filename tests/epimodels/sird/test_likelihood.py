import numpy as np
import pytest
from monte_carlo import assert_mean

from epimodels import InputError, ResultWarning, sird
from inference import NumericalError


@pytest.fixture(scope="module")
def estimate(example):
    def run(table=example.table, params=example.settings["params"], **options):
        return sird.loglik(table, example.population, params=params, **options)

    return run


@pytest.mark.slow
def test_guided_filter_agrees_with_a_large_bootstrap_filter(estimate):
    guided = estimate().summary()
    bootstrap = estimate(filter="bootstrap", particles=20_000, replicates=50).summary()
    error = np.hypot(guided["standard_error"], bootstrap["standard_error"])
    assert guided["log_likelihood"] == pytest.approx(bootstrap["log_likelihood"], abs=4 * error)
    assert error < 0.25
    assert guided["sd"] ** 2 * 1000 < bootstrap["sd"] ** 2 * 20_000 / 3


def test_summary_is_the_log_of_the_mean_likelihood(estimate, tmp_path):
    result = estimate(replicates=5)
    logs = result.data["replicates"]["log_likelihood"].to_numpy()
    assert result.summary()["log_likelihood"] == pytest.approx(np.log(np.exp(logs).mean()))
    assert result.summary()["sd"] == pytest.approx(logs.std(ddof=1))
    assert sird.Likelihood.load(result.save(tmp_path)).summary() == result.summary()
    assert estimate(replicates=1).summary()["sd"] is None


def test_single_precision_gives_the_same_likelihood(estimate):
    double, single = (
        estimate(replicates=60, precision=x).data["replicates"] for x in ("float64", "float32")
    )
    gaps = (single["log_likelihood"] - double["log_likelihood"]).to_numpy()
    assert gaps.any()
    assert_mean(gaps, 0)
    # Until rounding changes who is resampled, both move the same particles.
    np.testing.assert_allclose(single["increment"][:, 0], double["increment"][:, 0], atol=0.005)
    with pytest.raises(InputError, match="precision"):
        estimate(precision="float16")


def test_dying_particles_name_the_date_and_series(estimate, example):
    table = example.table
    table.loc[table["date"] == "2020-04-15", "cases"] = 0.99 * example.population
    with pytest.raises(
        NumericalError, match=r"died on 2020-04-10, at the series cases \(tested on 2020-04-15"
    ):
        estimate(table)


def test_collapse_names_the_date_and_series(estimate, example):
    table = example.table
    table.loc[table["date"] == "2020-04-20", "hospitalized"] *= 3
    with pytest.warns(ResultWarning) as caught:
        estimate(table, filter="bootstrap", particles=20_000, replicates=1)
    assert "2020-04-20, at the series hospitalized" in str(caught[0].message)


@pytest.mark.slow
def test_mode_is_higher_than_the_truth(estimate, example):
    noise = {name: x for name, x in example.settings["params"].items() if name.startswith("noise")}
    mode = sird.find_mode(example.table, example.population, noise=noise)
    found, truth = estimate(params=mode).summary(), estimate().summary()
    assert (
        found["log_likelihood"] + found["log_prior"] > truth["log_likelihood"] + truth["log_prior"]
    )
