import json
import re
from pathlib import Path

import known_svar
import numpy as np
import pytest
from known_svar import BASE, DYNAMICS, IMPACT, LAGS, NAMES, RESTRICTIONS

from epimodels import InputError, ResultWarning, macro
from epimodels.cli import main
from inference import NumericalError
from inference.mcmc.arviz_compat import arviz

TABLE = known_svar.simulate()


def fit(table=TABLE, **options):
    return macro.svar(table, **BASE | options)


@pytest.fixture(scope="module")
def restricted():
    return fit(restrictions=RESTRICTIONS, robust_draws=40, impact={"policy": {"prices": -0.25}})


def assert_covers(draws, truth):
    errors = (draws.mean(("chain", "draw")) - truth) / (draws.std(("chain", "draw")) + 1e-9)
    assert np.abs(errors).max() < 4


def test_recursive_svar_recovers_the_truth():
    impact = np.tril(IMPACT)
    table = known_svar.simulate(impact=impact)
    result = fit(table)
    response = result.data["posterior"].dataset["response"]
    assert_covers(response, known_svar.responses(DYNAMICS, impact, 8).T)
    assert response.std("draw").max() < 0.1
    shares = result.data["posterior"].dataset["variance_share"].sum("shock")
    np.testing.assert_allclose(shares, 1, rtol=1e-5)
    found = result.data["history"].dataset["shocks"].sel(statistic="mean", shock="rate")
    assert np.corrcoef(found, table["policy"][LAGS:])[0, 1] > 0.97


def test_every_draw_meets_its_restrictions(restricted):
    posterior = restricted.data["posterior"].dataset.isel(chain=0)
    # Rebuilt from the stored coefficients, so that a mislabelled array cannot pass.
    for index in range(0, 2000, 97):
        draw = posterior.isel(draw=index)
        dynamics = draw["coefficients"][:6].to_numpy().reshape(LAGS, 3, 3).mT
        impact = (
            draw["covariance"].to_numpy()
            @ draw["equation"].to_numpy().T
            * draw["shock_sds"].to_numpy()
        )
        np.testing.assert_allclose(
            draw["response"].T, known_svar.responses(dynamics, impact, 8), atol=1e-10
        )
    rule = posterior["rule_policy"]
    assert ((rule > 0) & (rule < [2, 3])).all()
    assert (
        posterior["cumulative_response"].sel(shock="policy", variable="prices")[:, :3] < 0
    ).all()
    output, prices, rate = posterior["response"].sel(shock="supply", horizon=0).T
    assert ((-output < prices) & (prices < -0.1 * output) & (abs(rate) < 1e-12)).all()


def test_restrictions_that_hold_cover_the_truth(restricted):
    posterior = restricted.data["posterior"].dataset
    truth = known_svar.responses(DYNAMICS, IMPACT, 8).T[[2, 0]]
    assert_covers(posterior["response"] / posterior["shock_sds"], truth)
    assert posterior["response"].sel(
        shock="policy", variable="prices", horizon=0
    ).median() == pytest.approx(-0.25)
    assert restricted.converged
    assert 1000 <= restricted.summary()["weights_ess"] < restricted.summary()["accepted"]


@pytest.mark.slow
def test_every_draw_meets_its_narrative():
    first = int(TABLE["policy"].rolling(2).sum().idxmax()) - 1
    start, end = TABLE["date"][first : first + 2]
    claim = {"sign": "positive", "variable": "rate", "contribution": "largest"}
    narrative = [{"date": f"{start:%Y-%m}", "until": end.date(), "shock": "policy"} | claim]
    signs = [{"shock": name, "positive": "rate"} for name in ("policy", "second", "third")]
    result = fit(restrictions=signs, narrative=narrative, draws=200)
    posterior = result.data["posterior"].dataset.isel(chain=0)
    regressors = TABLE[NAMES].shift([1, 2]).assign(weather=TABLE["weather"], one=1.0).to_numpy()
    rows = np.s_[first : first + 2]
    errors = TABLE[NAMES].to_numpy()[rows] - regressors[rows] @ posterior["coefficients"].values
    shocks = errors @ posterior["equation"].values.mT
    responses = posterior["response"].sel(variable="rate", horizon=[1, 0]).values.mT
    assert (shocks[..., 0] > 0).all()
    assert (np.abs((shocks * responses).sum(1)).argmax(1) == 0).all()
    assert result.summary()["accepted"] < result.summary()["met_signs"] / 2


def test_an_instrument_with_empty_cells_finds_its_shock():
    noise = np.random.default_rng(1).normal(size=400)
    proxy = (noise - 2 * TABLE["policy"]).where((TABLE.index > 50) & (TABLE.index % 9 > 0))
    names = NAMES[::-1]
    result = fit(TABLE.assign(proxy=proxy)[::-1], variables=names, instrument="proxy")
    response = result.data["posterior"].dataset["response"].sel(variable=NAMES)
    assert_covers(response, known_svar.responses(DYNAMICS, IMPACT, 8).T[[2]])
    assert response.std("draw").max() < 0.1
    summary = result.summary()
    assert (summary["observations"], summary["warnings"]) == (398, [])
    assert summary["first_stage"]["observations"] == proxy.count()
    with pytest.warns(ResultWarning, match="instrument is weak"):
        fit(TABLE.assign(proxy=proxy * 0 + noise), variables=names, instrument="proxy")


def test_history_adds_up_and_leaves_a_smooth_baseline(restricted):
    history = restricted.data["history"].dataset.sel(statistic="mean")
    np.testing.assert_allclose(
        history["contribution"].sum("source") + history["baseline"], TABLE[NAMES][LAGS:]
    )
    coefficients = restricted.data["posterior"].dataset["coefficients"][0].mean("draw").to_numpy()
    path = TABLE[NAMES].to_numpy().copy()
    for t in range(LAGS, len(path)):
        path[t] = np.r_[path[t - 1], path[t - 2], TABLE["weather"][t], 1] @ coefficients
    np.testing.assert_allclose(history["baseline"], path[LAGS:], atol=0.1)


def test_robust_bounds_hold_the_usual_mean(restricted):
    mean = restricted.data["posterior"].dataset["response"].mean(("chain", "draw"))
    lower, upper = restricted.data["robust"].dataset["response"].sel(range="90%")
    assert ((lower - 1e-9 <= mean) & (mean <= upper + 1e-9)).all()
    assert (upper.sel(shock="policy", variable="prices", horizon=0) < 0).all()


def test_run_folder_reloads_and_opens_in_arviz(restricted, tmp_path):
    folder = restricted.save(tmp_path)
    assert macro.Svar.load(folder).summary() == json.loads((folder / "summary.json").read_text())
    assert arviz.from_netcdf(folder / "results.nc")["posterior"]["response"].dims[2:] == (
        "shock",
        "variable",
        "horizon",
    )
    assert (folder / "responses.csv").read_text().startswith("quantity,shock,variable,horizon,q05,")


@pytest.mark.slow
def test_student_t_errors_find_heavy_tails():
    result = fit(known_svar.simulate(tail=4, impact=np.tril(IMPACT)), errors="student-t")
    assert result.converged
    tail = result.summary()["degrees_of_freedom"]
    assert tail["q05"] - 1 < 4 < tail["q95"] < 7
    assert_covers(
        result.data["posterior"].dataset["response"],
        known_svar.responses(DYNAMICS, np.tril(IMPACT), 8).T,
    )


def test_a_hopeless_search_stops_and_names_what_blocks():
    blocks = [
        {"positive": NAMES},
        {"negative": "output", "horizons": 1, "cumulative": True},
        {"bounds": {"rate": [0, 1], "prices": [0, 1]}, "relative_to": "output"},
    ]
    with pytest.raises(
        NumericalError, match=r"Only 0 of .* blocks most: .*cumulative response of output"
    ):
        fit(restrictions=blocks, max_tries=200_000)


def test_a_search_that_runs_out_warns():
    with pytest.warns(ResultWarning, match="search stopped at 16,384 tries"):
        assert (
            fit(restrictions=RESTRICTIONS, draws=16_000, max_tries=16_000).summary()["draws"]
            < 16_000
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": ["output", "price"]}, "Did you mean prices"),
        ({"restrictions": [{"positive": "rates"}]}, "Did you mean rate"),
        ({"restrictions": [{"positiv": "rate"}]}, "Did you mean positive"),
        ({"restrictions": [{"positive": "rate", "negative": "rate"}]}, "contradict"),
        ({"restrictions": [{"zero": "rate"}]}, "needs a sign"),
        ({"restrictions": [{"zero": NAMES}]}, "room for 2"),
        ({"restrictions": [{"bounds": {"rate": [0, 1]}, "relative_to": "output"}]}, "denominator"),
        ({"restrictions": [{"positive": "rate", "horizons": "0-5"}]}, "whole number"),
        ({"restrictions": {"positive": "rate"}}, r"\[\[restrictions\]\]"),
        (
            {"restrictions": [{"shock": "a", "positive": "rate"}, {"zero": "output"}]},
            "Name it in each",
        ),
        (
            {
                "restrictions": [
                    {"shock": "a", "rule": "rate", "zero": NAMES[:2]},
                    {"shock": "b", "zero": "rate", "positive": "output"},
                ]
            },
            "of b follows from the others",
        ),
        ({"instrument": "policy", "restrictions": RESTRICTIONS}, "not both"),
        ({"instrument": "rate"}, "rate twice"),
        ({"table": TABLE.assign(policy=np.nan), "instrument": "policy"}, "has 0 values"),
        ({"narrative": [{"date": "1950-02", "sign": "positive"}]}, "those are 1950-03-01"),
        ({"narrative": [{"date": "1960", "sign": "positive"}]}, "must be one row"),
        ({"narrative": [{"date": "then", "sign": "positive"}]}, "YYYY-MM-DD"),
        ({"narrative": [{"date": "1960-01", "sign": "up"}]}, "Unknown sign"),
        (
            {"narrative": [{"date": "1960-01", "sign": sign} for sign in ("positive", "negative")]},
            "contradict",
        ),
        ({"lags": 100}, "too few rows for 100 lags"),
        ({"exogenous": "rate"}, "rate twice"),
        ({"tightness": 0.1}, "minnesota"),
        ({"log_percent": "rate"}, "rate is not positive at 1950-01-01"),
        ({"strat": "1960-01-01"}, "Did you mean start"),
        ({"table": TABLE.assign(rate=2.0)}, "rate is constant"),
        (
            {"table": TABLE.eval("rate = output - 2 * prices")},
            "rate is collinear with (prices|output)",
        ),
        (
            {"table": TABLE.assign(rate=TABLE["output"].shift())[1:]},
            r"output \(lag 1\) is collinear with rate",
        ),
        ({"table": TABLE.drop(index=14)}, "between 1951-02-01 and 1951-04-01"),
        (
            {"table": TABLE.assign(rate=TABLE["rate"].drop(index=14))},
            "rate has a gap .* 1951-03-01",
        ),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        fit(**options)


def documented_run(name, data_dir, folder, more=""):
    manual = (Path(__file__).parents[3] / "docs" / "svar.md").read_text()
    (folder / "spec.toml").write_text(
        more + re.search(rf"```toml\n(# {name}\.toml\n.*?)```", manual, re.S)[1]
    )
    table = data_dir / "reference" / f"{name.split('-')[0]}.csv"
    assert (
        main(
            ["svar", str(table), "--spec", str(folder / "spec.toml"), "--out", str(folder / "run")]
        )
        == 0
    )
    return json.loads((folder / "run" / "summary.json").read_text())


def test_optimism_case_in_the_docs(data_dir, tmp_path):
    summary = documented_run("optimism", data_dir, tmp_path)
    assert summary["observations"] == 220
    assert summary["responses"]["optimism"]["productivity"]["q95"][0] == pytest.approx(0, abs=1e-12)
    assert summary["responses"]["optimism"]["stock_prices"]["q05"][0] > 0


@pytest.mark.parametrize(
    ("name", "contracts"), [("monetary-signs", False), ("monetary-rule", True)]
)
@pytest.mark.slow
def test_monetary_cases_in_the_docs(data_dir, tmp_path, name, contracts):
    output = documented_run(name, data_dir, tmp_path)["responses"]["monetary"]["gdpc1"]
    assert (min(output["q84"][:25]) < 0) == contracts


@pytest.mark.slow
def test_narrative_case_matches_its_reference(data_dir, tmp_path):
    # From the paper's algorithm in NumPy, with 3 million tries.
    summary = documented_run("monetary-narrative", data_dir, tmp_path, "draws = 500\n")
    assert summary["accepted"] / summary["met_signs"] == pytest.approx(0.097, abs=0.016)
    response = macro.Svar.load(tmp_path / "run").data["posterior"].dataset["response"].squeeze()
    assert 0.25 / response["shock_sds"].item() == pytest.approx(0.348, abs=0.015)
    output = 100 * response.sel(variable="gdpc1", horizon=24)
    np.testing.assert_allclose(output.quantile([0.16, 0.5, 0.84]), [-0.15, -0.09, -0.03], atol=0.02)


@pytest.mark.slow
def test_oil_case_matches_the_paper(data_dir, tmp_path):
    summary = documented_run("oil_news", data_dir, tmp_path)
    table_1 = {"observations": 516, "slope": 1.085, "f": 22.67, "robust_f": 10.55}
    assert summary["first_stage"] == pytest.approx(table_1 | {"r_squared": 0.0422}, rel=1e-3)
    medians = np.array([band["median"] for band in summary["responses"]["oil_price"].values()])
    least_squares = [
        [10, 0.124, 0.323, 0.003, -0.165, 0.139],
        [5.484, -0.609, 0.964, -0.442, -0.911, 0.387],
    ]
    assert (abs(medians[:, [0, 24]].T - least_squares) < [0.3, *5 * [0.07]]).all()
