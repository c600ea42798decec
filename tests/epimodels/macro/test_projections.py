import json

import known_svar
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from known_svar import DYNAMICS, IMPACT, LAGS, NAMES
from statsmodels.stats.sandwich_covariance import S_hac_simple

from epimodels import InputError, ResultWarning, macro
from epimodels.cli import main
from inference import NumericalError

TABLE = known_svar.simulate().assign(noise=np.random.default_rng(5).normal(size=400))
TABLE["proxy"] = TABLE["policy"] + TABLE["noise"]
BASE = {"variables": NAMES, "exogenous": "weather", "lags": LAGS, "horizon": 4}
CONTROLS = TABLE[NAMES].shift([1, 2]).assign(weather=TABLE["weather"], one=1.0)
POLICY = [
    {"positive": "rate", "horizons": [0, 1]},
    {"bounds": {"output": [-0.6, -0.1], "prices": [-0.5, 0]}, "relative_to": "rate"},
]


def project(table=TABLE, **options):
    return macro.local_projections(table, **BASE | options)


def outcome(horizon, cumulative):
    steps = range(horizon + 1) if cumulative else [horizon]
    return sum(TABLE["prices"].shift(-step) for step in steps)


def newey_west(y, x, lags, corrected=True):
    return sm.OLS(y, x, missing="drop").fit(
        cov_type="HAC", cov_kwds={"maxlags": lags, "use_correction": corrected}
    )


@pytest.mark.parametrize("corrected", [True, False])
@pytest.mark.parametrize("name", ["response", "cumulative_response"])
def test_state_dependent_projections_match_statsmodels(name, corrected):
    result = project(state="demand", state_percentile=60, small_sample=corrected)
    estimates = result.data["estimates"].dataset
    high = TABLE["demand"].shift() > TABLE["demand"].quantile(0.6)
    right = pd.concat([TABLE[NAMES], CONTROLS], axis=1)
    right = pd.concat([right.mul(high, axis=0).add_prefix("h"), right.mul(~high, axis=0)], axis=1)
    for horizon in (1, 4):
        theirs = newey_west(outcome(horizon, name != "response"), right, horizon + 1, corrected)
        ours = estimates.sel(horizon=horizon, impulse="rate", variable="prices")
        np.testing.assert_allclose(ours[name], theirs.params[["hrate", "rate"]])
        np.testing.assert_allclose(ours[f"{name}_se"], theirs.bse[["hrate", "rate"]])
        assert ours[f"{name}_difference_se"] == pytest.approx(
            theirs.t_test("hrate = rate").sd.item()
        )
        assert ours["observations"].sum() == theirs.nobs


@pytest.mark.parametrize("instruments", [["proxy"], ["proxy", "noise"]])
def test_instrumented_projections_match_two_stages_in_statsmodels(instruments):
    result = project(shock="rate", instruments=instruments, newey_west_lags=3)
    ours = result.data["estimates"].dataset.sel(horizon=2, variable="prices").squeeze()
    rows = slice(LAGS, -2)
    first = newey_west(
        TABLE["rate"][rows], pd.concat([TABLE[instruments], CONTROLS], axis=1)[rows], 3
    )
    fitted = np.c_[first.fittedvalues, CONTROLS[rows]]
    second = sm.OLS(outcome(2, False)[rows].to_numpy(), fitted).fit()
    errors = second.model.endog - np.c_[TABLE["rate"], CONTROLS][rows] @ second.params
    bread = second.normalized_cov_params
    variance = bread @ S_hac_simple(fitted * errors[:, None], 3) @ bread
    assert ours["response"] == pytest.approx(second.params[0])
    assert ours["response_se"] == pytest.approx(
        np.sqrt(variance[0, 0] * second.nobs / second.df_resid)
    )
    assert ours["first_stage_f"] == pytest.approx(
        first.f_test(np.eye(len(instruments), len(first.params))).fvalue
    )

    truth = known_svar.responses(DYNAMICS, IMPACT, 4)[:, :, 2] / IMPACT[2, 2]
    found = result.data["estimates"].dataset.squeeze()
    assert (abs(found["response"] - truth) < 4 * found["response_se"] + 1e-9).all()


@pytest.mark.filterwarnings("ignore")  # pyfixest's own, and a weak first stage at horizon 4
@pytest.mark.parametrize("state", [pytest.param(None, marks=pytest.mark.slow), "demand"])
def test_multipliers_match_two_stages_in_pyfixest(state):
    import pyfixest

    result = project(shock="proxy", multiplier="rate", state=state, newey_west_lags=3)
    ours = result.data["estimates"].dataset.sel(horizon=2, variable="prices", impulse="proxy")
    high = TABLE["demand"].shift() > TABLE["demand"].median()
    members = [high, ~high] if state else [high | True]
    controls = pd.concat([CONTROLS, TABLE["proxy"].shift([1, 2])], axis=1)
    sums = TABLE[["prices", "rate"]].rolling(3).sum().shift(-2)
    data = pd.concat([sums, TABLE["proxy"], controls], axis=1).assign(t=TABLE.index)[LAGS:-2]
    formula = f"prices ~ {' + '.join(controls.columns.drop('one'))} | rate ~ proxy"
    for regime, member in enumerate(members):
        theirs = pyfixest.feols(formula, data[member[LAGS:-2]])
        assert ours["multiplier"][regime] == pytest.approx(theirs.coef()["rate"])
    right, instruments = (
        np.hstack([data[[name, *controls]].mul(one[LAGS:-2], axis=0) for one in members])
        for name in ("rate", "proxy")
    )
    weights = np.linalg.solve(instruments.T @ right, instruments.T)
    errors = data["prices"].to_numpy() - right @ weights @ data["prices"].to_numpy()
    variance = S_hac_simple((weights * errors).T, 3) * len(right) / np.subtract(*right.shape)
    np.testing.assert_allclose(
        ours["multiplier_se"] ** 2, np.diag(variance)[:: 1 + controls.shape[1]]
    )
    assert len(result.summary()["multipliers"]) == len(members)
    assert len(result.plot_multipliers().axes) == len(NAMES)


def test_horizon_0_is_the_first_of_a_longer_run():
    alone, longer = (project(shock="policy", horizon=last).table for last in (0, 4))
    pd.testing.assert_frame_equal(alone, longer.query("horizon == 0").reset_index(drop=True))


def test_one_event_has_the_error_of_one_observation():
    table = TABLE.assign(event=1.0 * (TABLE.index == 200))
    with pytest.warns(ResultWarning, match="rest on about 1 of the periods"):
        ours = project(table, shock="event").data["estimates"].dataset.sel(horizon=0)
    right = pd.concat([table["event"].shift([0, 1, 2]), CONTROLS], axis=1)
    classical = sm.OLS(table["prices"], right, missing="drop").fit().bse.iloc[0]
    assert ours["response_se"].sel(variable="prices").item() == pytest.approx(classical, rel=0.02)
    assert project(shock="policy").warnings == []


@pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
@pytest.mark.parametrize(("events", "warnings"), [(8, 1), (11, 0)])
def test_errors_are_raised_below_ten_events(events, warnings):
    table = TABLE.assign(event=1.0 * TABLE.index.isin(30 * np.arange(1, events + 1)))
    assert len(project(table, shock="event").warnings) == warnings


def test_a_control_that_the_last_horizons_never_see_drops_out_of_them():
    table = TABLE.assign(late=1.0 * (TABLE.index >= 397))
    ours, without = (
        project(table, shock="policy", exogenous=names).data["estimates"].dataset
        for names in ("late", ())
    )
    xr.testing.assert_allclose(ours.sel(horizon=[3, 4]), without.sel(horizon=[3, 4]))
    assert not np.allclose(ours["response"][0], without["response"][0])
    with pytest.raises(InputError, match=r"late has no variation .* shorter horizon"):
        project(table, shock="late")


def test_weak_instruments_are_flagged():
    with pytest.warns(ResultWarning, match="instruments are weak"):
        project(shock="rate", instruments="noise")


def test_identified_set_holds_the_truth_and_the_rotations_fill_it(tmp_path):
    result = project(
        known_svar.simulate(3000),
        restrictions=POLICY,
        impact={"shock": {"rate": 0.8}},
        totals={"nominal": ["output", "prices"]},
    )
    exact, sampled = result.data["identified_set"].dataset["response"].isel(regime=0)
    assert ((exact[0] - 1e-9 <= sampled[0]) & (sampled[1] <= exact[1] + 1e-9)).all()
    np.testing.assert_allclose(exact, sampled, atol=0.01)
    np.testing.assert_allclose(
        exact.sel(horizon=0).T, [[-0.48, -0.08], [-0.4, 0], [0.8, 0.8], [-0.88, -0.08]], atol=1e-8
    )
    truth = known_svar.responses(DYNAMICS, IMPACT, 4)[:, :, 2].T
    assert ((exact[0, :3] - 0.05 < truth) & (truth < exact[1, :3] + 0.05)).all()
    assert macro.Projections.load(result.save(tmp_path)).summary() == result.summary()


def test_covariance_by_regime_follows_each_regimes_errors():
    table = TABLE.assign(
        **TABLE[NAMES].mul(np.where(TABLE.index < 200, 1, 5), axis=0), late=TABLE.index >= 200
    )

    def largest_impact(covariance):
        result = project(
            table,
            state="late",
            restrictions=[{"positive": "rate"}],
            covariance=covariance,
            rotations=2000,
        )
        return [result.summary()["identified_set"][x]["rate"]["upper"][0] for x in ("high", "low")]

    assert np.divide(*largest_impact("pooled")) == pytest.approx(1)
    assert np.divide(*largest_impact("by-regime")) == pytest.approx(5, rel=0.25)


def test_an_empty_set_names_what_blocks():
    blocks = [*POLICY, {"positive": "output", "horizons": 1}]
    with pytest.raises(NumericalError, match="output at horizon 1 is positive"):
        project(restrictions=blocks, impact={"shock": {"rate": 1}}, rotations=20_000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shock": "polcy"}, "Did you mean policy"),
        ({"instruments": "proxy"}, "need a shock"),
        ({"shock": "weather"}, "weather is collinear with weather"),
        ({"state": "demand", "state_percentile": 99}, "too few rows .* in the high regime"),
        ({"multiplier": "rate"}, "needs a shock"),
        ({"shock": "policy", "multiplier": "rates"}, "Did you mean rate"),
        ({"horizon": 395}, "too few rows"),
        ({"restrictions": POLICY, "impact": {"shock": {"output": 1}}}, "restrict it to that sign"),
        ({"restrictions": [{"positive": "rate", "horizons": 9}]}, "beyond the last horizon"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        project(**options)


def test_command_reads_a_spec_and_a_spreadsheets_file(tmp_path, capsys):
    table, spec = tmp_path / "data.csv", tmp_path / "spec.toml"
    TABLE[::-1].rename(columns=str.title).to_csv(table, sep=";", decimal=",", index=False)
    spec.write_text(
        'variables = ["Output", "prices", "rate"]\nlags = 2\nhorizon = 4\nshock = "policy"\n'
    )
    command = ["lp", str(table), "--spec", str(spec), "--out", str(tmp_path / "run"), "--json"]
    assert main(command) == 0
    assert json.loads(capsys.readouterr().out) == project(shock="policy", exogenous=()).summary()
    spec.write_text('variables = ["output"]\nlag = 2\n')
    assert main([*command, "--overwrite"]) == 2
    assert "Did you mean lags" in capsys.readouterr().err
