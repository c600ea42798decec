import numpy as np
import pytest

from epimodels import behavioral
from epimodels.studies import us

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
POPULATION = 50_000_000
TRUTH = {"beta0": -0.7, "beta1": 6.0, "kappa0": 0.0, "kappa1": -0.03}


@pytest.fixture(scope="module")
def window():
    table = behavioral.simulate(POPULATION, days=56, **TRUTH)
    return behavioral.fit(table, POPULATION, bayes="constant", progress=False)


def test_nuts_recovers_a_window(window):
    assert window.converged
    for name, value in (TRUTH | {"initial_infectious": 20_000}).items():
        found = window.parameters.loc[name]
        assert abs(found["mean"] - value) < 3 * found["sd"] < (abs(value) or 0.02)


def test_no_response_matches_a_simulation_without_one(window):
    draw = window.data["posterior"].to_dataset().isel(chain=0, draw=0)
    values = {x: float(draw[x]) for x in (*TRUTH, "initial_infectious", "initial_exposed")}
    simulated = behavioral.simulate(POPULATION, days=56, **values | {"kappa1": 0})["deaths"].sum()
    paths = window.data["scenarios"].dataset.sel(scenario="no_response", chain=0, draw=0)
    assert abs(paths["deaths"].sum() - simulated) < 4 * np.sqrt(simulated)
    assert np.ptp(paths["activity"].values) == 0


def test_posterior_survives_its_run_folder(window, tmp_path):
    again = behavioral.Fit.load(window.save(tmp_path / "run"))
    assert again.summary() == window.summary()
    assert "kappa1" in again.to_arviz().posterior


@pytest.mark.slow
def test_drifting_response_is_recovered():
    kappa1 = np.linspace(-0.04, -0.01, 252)
    table = behavioral.simulate(POPULATION, days=252, **TRUTH | {"kappa1": kappa1})
    fit = behavioral.fit(table, POPULATION, progress=False)
    assert fit.converged
    draws = fit.data["posterior"].dataset["kappa1"]
    truth = kappa1[(draws["date"] - draws["date"][0]).dt.days]
    assert (abs(draws.mean(("chain", "draw")) - truth) < 3 * draws.std(("chain", "draw"))).all()
    assert (draws[..., -1] > draws[..., 1]).mean() > 0.95
    assert fit.summary()["counterfactuals"]["no_adaptation"]["extra_deaths"]["q95"] < 0


@pytest.mark.slow
def test_us_study(data_dir):
    summary = us.replicate(data_dir, progress=False).summary()
    assert summary["converged"]
    assert summary["weekly_deaths_error"]["median"] <= 0.06
    assert summary["windows"][-1]["beta1"] is None
