"""The whole analysis, on made-up series in which a tightening is known to save lives."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

from epimodels import lockdown, sird
from epimodels.lockdown.narrative import trade_off_table

DAYS = pd.date_range("2020-03-01", periods=700, name="date")


class KnownFit(sird.Fit):
    converged = True

    def summary(self):
        return {"rests_on_prior": {"quantities": []}}


@pytest.fixture(scope="module")
def result():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(9, len(DAYS)))
    policy = 2 * noise[0] + 0.3 * noise[1:7].sum(0)
    noise[[3, 5]] = signal.lfilter([1], [1, -0.7], noise[[3, 5]])  # Re and mobility persist
    # One per cent of stringency lowers each kind of death by 1, on a single day a week later.
    deaths = 100 + noise[1:3] - np.roll(policy, 7)
    states = {
        "Re": np.exp(noise[3] / 100),
        "new_cases": 1000 * np.exp(noise[4] / 100),
        "expected_deaths_hospital": deaths[0],
        "expected_deaths_home": deaths[1],
        "hospital_death_rate": 0.02 + noise[7] / 1000,
        "home_death_rate": 0.01 + noise[8] / 1000,
    }
    truth = pd.DataFrame(states, DAYS).to_xarray()
    groups = {
        "/": xr.Dataset(attrs={"settings": json.dumps({"population": 1e6})}),
        "filtered": truth.expand_dims(quantile=[0.5]),
        "smoothed": truth.expand_dims(chain=[0], draw=[0, 1]),
    }
    series = pd.DataFrame(
        {"stringency": 50 * np.exp(policy / 100), "mobility": noise[5], "activity": noise[6]}, DAYS
    )
    sizes = {"draws": 1000, "robust_draws": 20, "state_draws": 2}
    prices = {"gdp_per_head": 30_000, "life_value": 1e6}
    fit = KnownFit(xr.DataTree.from_dict(groups))
    return lockdown.analyse(fit, series, mobility_days=1, progress=False, **sizes, **prices)


def test_deaths_averted_match_the_known_effect(result):
    summary = result.summary()
    for lives in (summary["deaths_averted"], summary["state_draws"]["deaths_averted"]):
        assert lives["q05"] < 2 * 7.4 < lives["q95"]
        assert lives["median"] > 0
    assert all(x["q05"] > 0 for x in summary["policy_rule"].values())
    assert summary["cost_per_head"]["q05"] < 0 < summary["cost_per_head"]["q95"]


def test_projections_obey_restriction_2(result):
    for group in ("projections", "higher_threshold"):
        sets = result.data[group].dataset["response"]
        np.testing.assert_allclose(sets.sel(variable="reproduction", horizon=0), 10)
        np.testing.assert_allclose(
            sets.sel(variable=["deaths", "new_cases", "activity"], horizon=0), 0, atol=1e-6
        )
        mobility = sets.sel(variable="mobility")
        assert (mobility.sel(horizon=[0, 1, 2]) < 1e-6).all()
        assert (mobility.sel(horizon=0) > -10 - 1e-6).all()


def test_run_folder_reloads_whole(result, tmp_path):
    folder = result.save(tmp_path)
    assert lockdown.Lockdown.load(folder).summary() == json.loads(
        (folder / "summary.json").read_text()
    )
    assert (folder / "report.html").read_text().count("data:image/png") == 6


def test_an_unbounded_cost_is_called_so_in_the_table():
    costs = {"q05": 10.0, "q16": 20.0, "median": 30.0, "q84": None, "q95": None}
    row = trade_off_table({"cost_per_life_saved": costs}).iloc[0, 1:]
    assert row.tolist() == ["10", "20", "30", "unbounded", "unbounded"]
