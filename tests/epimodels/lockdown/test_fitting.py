"""The whole analysis, on made-up epidemics in which policy reacts and has a known effect."""

import json
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import reactive_epidemic

from epimodels import InputError, lockdown
from epimodels.cli import main
from epimodels.lockdown import placebos
from epimodels.lockdown.narrative import trade_off_table

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
DAYS, ELASTICITY = 900, 1.5
SMALL = {"lags": 3, "draws": 500, "robust_draws": 0, "state_draws": 0, "placebos": 19}
SMALL |= {"identification": "recursive", "sensitivity": False, "progress": False}


def analyse(elasticity=ELASTICITY, **options):
    table = reactive_epidemic.simulate(0, elasticity, DAYS)
    return lockdown.analyse(reactive_epidemic.as_fit(table), table, **SMALL | options)


@pytest.fixture(scope="module")
def checkpoint(tmp_path_factory):
    return tmp_path_factory.mktemp("checkpoint")


def analyse_known_effect(checkpoint):
    with mock.patch("epimodels.lockdown.fitting._projections", return_value=(None, [])):  # slow
        return analyse(state_draws=2, checkpoint=checkpoint)


@pytest.fixture(scope="module")
def result(checkpoint):
    return analyse_known_effect(checkpoint)


@pytest.fixture(scope="module")
def without_effect():
    with pytest.MonkeyPatch.context() as patch:  # a small grid, so that little compiles
        patch.setattr("epimodels.lockdown.sensitivity._LAGS", ())
        patch.setattr("epimodels.lockdown.sensitivity._DRAWS", {"rule": 200, "recursive": 200})
        patch.setattr("epimodels.lockdown.model.PROJECTION_ROTATIONS", 20_000)
        checks = {"robust_draws": 20, "state_draws": 2, "sensitivity": True}
        return analyse(0, identification="rule", gdp_per_head=30_000, life_value=1e6, **checks)


def test_a_known_effect_is_found_and_told_from_none(result):
    summary, truth = result.summary(), reactive_epidemic.deaths_averted(0, ELASTICITY, DAYS)
    for lives in (summary["deaths_averted"], summary["state_draws"]["deaths_averted"]):
        assert 0 < lives["q05"] < truth < lives["q95"]
    assert summary["distinguishable"] is True
    assert summary["placebo"]["p_value"] == 1 / 20
    assert summary["placebo"]["q05"] < 0 < summary["placebo"]["q95"] < truth
    activity = result.data["posterior"].dataset["response"].sel(variable="activity", horizon=1)
    assert activity.quantile(0.01) < -5 * 0.074 < activity.quantile(0.99) < 0


def test_no_effect_is_not_told_from_none(without_effect):
    summary = without_effect.summary()
    assert all(band["q05"] > 0 for band in summary["policy_rule"].values())
    assert summary["placebo"]["median"] > 0  # the rule's signs alone save lives
    assert summary["distinguishable"] is False
    assert without_effect.headline().startswith("These data cannot tell the effect from none.")


def test_sensitivity_holds_this_run_and_the_others(without_effect):
    summary = without_effect.summary()
    chosen, other = (summary["sensitivity"][name]["3"]["flat"] for name in ("rule", "recursive"))
    assert chosen["median"] == pytest.approx(summary["deaths_averted"]["median"])
    assert other["q05"] < 0 < other["q95"]
    assert other["q95"] - other["q05"] < chosen["q95"] - chosen["q05"]


def test_a_placebo_keeps_the_policys_own_dynamics():
    rng = np.random.default_rng(0)
    steps, noise = rng.normal(size=2000) * (rng.random(2000) < 0.1), rng.normal(size=2000)
    for values in (400 + steps.cumsum(), 400 + noise):
        series = pd.Series(values)
        np.testing.assert_allclose(placebos.shuffled(series, 3, np.arange(1997)), series)
        placebo = placebos.shuffled(series, 3, rng.permutation(1997))
        assert abs(placebo.diff().corr(series.diff())) < 4 / 2000**0.5
        assert placebo.diff().autocorr() == pytest.approx(series.diff().autocorr(), abs=0.1)


def test_placebos_that_fail_do_not_count_for_the_estimate():
    verdict = placebos.against_placebos(5, np.r_[np.zeros(9), np.full(90, np.nan)])
    assert (verdict["placebo"]["p_value"], verdict["distinguishable"]) == (0.1, False)
    assert not placebos.against_placebos(-1, np.full(99, -2.0))["distinguishable"]


def test_it_goes_on_from_its_checkpoint(result, checkpoint):
    def stamps():
        return {path.name: path.stat().st_mtime_ns for path in checkpoint.glob("step-*.npz")}

    before, lost = (
        stamps(),
        ["step-placebo-18.npz", "step-state-draw-0.npz", "step-state-draw-1.npz"],
    )
    (checkpoint / lost[0]).unlink()
    again = analyse_known_effect(checkpoint)
    assert again.data.identical(result.data)
    assert sorted(name for name, stamp in stamps().items() if stamp != before[name]) == lost
    with pytest.raises(InputError, match="was started with"):
        analyse(identification="rule", checkpoint=checkpoint)


@pytest.mark.slow
def test_a_narrative_holds_on_its_days_and_tells_a_known_effect_from_none():
    result = analyse(identification="narrative", draws=200)
    days = pd.to_datetime(result.settings["lockdowns"])
    steps = np.log(result.data["observed_data"].dataset["stringency"].to_series()).diff()
    assert set(days) == set(steps.nlargest(2).index)
    assert (result.data["history"].dataset["shocks"].sel(time=days, statistic="q05") > 0).all()
    assert result.summary()["distinguishable"]


def test_projections_obey_restriction_2(without_effect):
    for group in ("projections", "higher_threshold"):
        sets = without_effect.data[group].dataset["response"]
        np.testing.assert_allclose(sets.sel(variable="reproduction", horizon=0), 10)
        np.testing.assert_allclose(
            sets.sel(variable=["deaths", "new_cases", "activity"], horizon=0), 0, atol=1e-6
        )
        mobility = sets.sel(variable="mobility")
        assert (mobility.sel(horizon=[0, 1, 2]) < 1e-6).all()
        assert (mobility.sel(horizon=0) > -10 - 1e-6).all()


def test_run_folder_reloads_whole(without_effect, tmp_path):
    folder = without_effect.save(tmp_path)
    assert lockdown.Lockdown.load(folder).summary() == json.loads(
        (folder / "summary.json").read_text()
    )
    page = (folder / "report.html").read_text()
    assert all(title in page for title in ("Could it be nothing?", "rests on the choices?"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"placebos": 5}, "unless 0, must be a whole number from 19"),
        ({"identification": "narative"}, "Did you mean narrative"),
        ({"lockdowns": ["2020-03-17"]}, "those are 2020-03-19, 2020-03-20"),
        ({"lockdowns": ["2020-03-20"]}, "does not rise on 2020-03-20"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        analyse(**options)


def test_the_command_offers_every_choice(capsys):
    assert main(["lockdown", "--help"]) == 0
    shown = capsys.readouterr().out
    options = ("identification", "lockdowns", "lags", "prior", "placebos", "no-sensitivity")
    assert [name for name in options if f"--{name}" not in shown] == []


def test_an_unbounded_cost_is_called_so_in_the_table():
    costs = {"q05": 10.0, "q16": 20.0, "median": 30.0, "q84": None, "q95": None}
    row = trade_off_table({"cost_per_life_saved": costs}).iloc[0, 1:]
    assert row.tolist() == ["10", "20", "30", "unbounded", "unbounded"]
