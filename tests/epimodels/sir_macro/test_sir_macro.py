import json

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.linalg import toeplitz
from scipy.optimize import minimize_scalar
from statsmodels.tsa.arima_process import arma_acovf

from epimodels import sir_macro
from epimodels.cli import main
from epimodels.data import oxford
from epimodels.data.wide import read_wide
from epimodels.sir_macro import model, regressions, steps
from epimodels.sir_macro.counterfactuals import counterfactuals
from epimodels.sir_macro.paths import Scenario, solved
from epimodels.studies import netherlands
from inference import NumericalError
from inference.solvers.newton import solve_tridiagonal

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
ERT, DUTCH = sir_macro.preset("ert-2021"), sir_macro.preset("netherlands")
TAX = 0.4 * np.exp(-(((np.arange(250) - 35) / 20) ** 2))


def test_tridiagonal_solver_matches_a_dense_one():
    rng = np.random.default_rng(0)
    band = np.kron(abs(np.subtract.outer(range(8), range(8))) <= 1, np.ones((3, 3)))
    matrix, target = band * rng.normal(size=band.shape) + 6 * np.eye(24), rng.normal(size=(8, 3))
    ours = jax.jit(lambda x: solve_tridiagonal(lambda y: (matrix @ y.ravel()).reshape(8, 3), x))
    np.testing.assert_allclose(ours(target).ravel(), np.linalg.solve(matrix, target.ravel()))


def test_calibration_gives_the_published_parameters():
    theirs = [39.83516, 28**-2, 0.96 ** (1 / 52), 0.8, 7.840842e-8, 1.244217e-4, 0.3901863]
    np.testing.assert_allclose(ERT.parameters[:7], theirs, rtol=1e-6)
    table_1 = [33.1, 0.0865, 0.9775 ** (1 / 365), 0.74, 2.72e-6, 5.47e-3, 0.190]
    np.testing.assert_allclose(DUTCH.parameters[:7], table_1, rtol=2e-3)


def test_ert_matches_the_authors_saved_run():
    summary = sir_macro.solve(ERT).summary()
    keys = ("peak_infected", "ever_infected", "consumption_trough", "first_year_consumption")
    assert [round(summary[x], 5) for x in keys] == [0.05233, 0.53579, -0.09766, -0.04666]
    assert (summary["peak_period"], round(summary["welfare"], 4)) == (33, 8282.5712)
    unaware = sir_macro.solve(ERT, feedback=False).summary()
    assert (round(unaware["peak_infected"], 5), unaware["peak_period"]) == (0.0682, 31)


def test_netherlands_matches_table_4():
    summary = sir_macro.solve(DUTCH).summary()
    assert round(summary["ever_infected"], 3) == 0.778
    assert round(summary["compared_with"]["no_feedback"]["ever_infected"], 3) == 0.870
    assert (round(summary["peak_infected"], 3), summary["peak_period"]) == (0.153, 68)


@pytest.mark.parametrize("rebate", [0.0, 300.0, 3000.0])
def test_hours_maximise_a_susceptible_persons_value(rebate):
    p, later, tax, infected = ERT.parameters, model.People(-20.0, -80.0, 0.0), 0.4, 0.05
    chosen = jax.device_get(model.choose(infected, later, tax, rebate, 1.3, p))

    def loss(hours):
        consumption = (p.productivity * hours + rebate) / (1 + tax)
        shopping = p.consumption_transmission * consumption * chosen.consumption.infected
        risk = 1.3 * infected * (shopping + p.work_transmission * hours * chosen.hours.infected)
        return -np.log(consumption) + p.work_aversion * hours**2 / 2 + p.discount * risk * 60

    best = minimize_scalar(loss, bounds=(0, 60), options={"xatol": 1e-9}).x
    assert float(chosen.hours.susceptible) == pytest.approx(best, abs=1e-5)


def test_a_tax_with_no_epidemic_has_its_closed_form():
    economy = sir_macro.preset("ert-2021", initial_infected=1e-14, r0=0.5)
    path = sir_macro.solve(economy, pd.DataFrame({"period": range(250), "tax": TAX})).table
    np.testing.assert_allclose(path["consumption"], (1 + TAX) ** -0.5 - 1, atol=1e-10)


def test_gradient_matches_finite_differences():
    def welfare(tax, death):
        path = sir_macro.equilibrium(ERT.parameters._replace(death=death), tax)
        return path.welfare_change

    direction, signs = np.random.default_rng(0).normal(size=250), np.array([0, 1, -1, 0, 0])
    taxes, deaths = TAX + 1e-5 * np.outer(signs, direction), 0.002 + 1e-7 * np.roll(signs, 2)
    traced = jax.jit(jax.vmap(jax.value_and_grad(welfare, (0, 1)))).trace(taxes, deaths)
    values, (by_tax, by_death) = jax.device_get(traced.lower().compile()(taxes, deaths))
    assert by_tax[0] @ direction == pytest.approx((values[1] - values[2]) / 2e-5, rel=1e-5)
    assert by_death[0] == pytest.approx((values[3] - values[4]) / 2e-7, rel=1e-5)
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.slow
def test_optimal_path_beats_the_best_constant_and_a_cap_costs_welfare():
    best = sir_macro.optimal_policy(ERT).summary()
    constant, none = (x["welfare"] for x in best["compared_with"].values())
    capped = sir_macro.optimal_policy(ERT, cap=0.02).summary()
    assert best["converged"]
    assert capped["converged"]
    assert best["welfare"] > constant > none
    assert capped["welfare"] < best["welfare"]
    assert capped["peak_infected"] == pytest.approx(0.02, rel=2e-3)


@pytest.fixture(scope="module")
def known():
    """An epidemic whose policy index lowers transmission and sets the tax."""
    index = 50 * (np.arange(319) > 25) + 10 * np.sin(np.arange(319) / 30) + 10
    policy = pd.DataFrame({"date": DUTCH.dates, "index": index, "transmission": 1 - index / 120})
    return sir_macro.solve(DUTCH, policy).table.assign(index=index)


def test_implied_rate_is_the_equilibriums(known):
    np.testing.assert_allclose(
        regressions.implied_rate(known["infected"], 1 / 8), known["rate"][:-1]
    )


def test_regression_matches_statsmodels(known):
    ours = regressions.regressions(known["rate"], known["index"])["linear"]
    theirs = sm.OLS(known["rate"], sm.add_constant(known["index"])).fit()
    slopes, sd = sm.regression.yule_walker(theirs.resid, 7, method="mle")[:2]
    weights = theirs.model.pinv_wexog[1]
    variance = weights @ toeplitz(arma_acovf(np.r_[1, -slopes], [1], 319, sd**2)) @ weights
    expected = theirs.params["index"], theirs.bse["index"], np.sqrt(variance)
    assert tuple(ours["index"].values()) == pytest.approx(expected, rel=1e-6)


@pytest.fixture(scope="module")
def groups(known):
    observed = (known[x].to_numpy() for x in ("infected", "consumption", "index"))
    record = steps.Record(*observed, 1.0 * (np.arange(319) > 25), known["rate"].to_numpy())
    indices = {"same": record.policy, "laxer": record.policy - 3}
    return counterfactuals(DUTCH, record, indices, 0.005, {"estimate": -0.003, "ar_se": 0.0005})


def test_a_laxer_index_raises_the_rate_by_the_regressions_slope(known, groups):
    laxer = {name: group.sel(scenario="laxer") for name, group in groups.items()}
    rate, tax = known["rate"].to_numpy(), 0.005 * (known["index"].to_numpy() - 3)
    np.testing.assert_allclose(laxer["no_reaction"]["rate"], rate + 0.009, rtol=1e-6)
    np.testing.assert_allclose(laxer["from_lockdown"]["tax"], tax + 0.015 * (np.arange(319) <= 25))
    same_rate = solved(Scenario(DUTCH.parameters, tax, np.ones(319), rate), "").transmission
    rises = {name: rate * (x["transmission"].values / same_rate - 1) for name, x in laxer.items()}
    np.testing.assert_allclose(rises["counterfactuals"], 0.009)
    places = stats.norm.cdf(rises["counterfactual_draws"][:, 40] / -3, -0.003, 0.0005)
    np.testing.assert_allclose(places, np.linspace(1 / 60, 59 / 60, 30))


def test_the_actual_index_gives_back_the_actual_epidemic(known, groups):
    same = groups["counterfactuals"].sel(scenario="same")
    for name in ("infected", "transmission", "consumption"):
        np.testing.assert_allclose(same[name], known[name], rtol=1e-6)
    reacting, not_reacting = (
        groups[x]["ever_infected"][1] for x in ("counterfactuals", "no_reaction")
    )
    assert same["ever_infected"] < reacting < not_reacting


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("--set fatality=1.2", "fatality must be a number above 0 and below 1"),
        ("--set illness_days=5", "no longer than one period"),
        ("--set work_share=0.9", "more than 1"),
        ("--set annual_consumption=41", "worth less than death"),
        ("--set r_0=2", "Did you mean r0"),
        ("--policy short.csv", "does not cover period 100"),
        ("--cap 0.02", "--cap needs --optimal-policy"),
        ("--optimal-policy --no-feedback", "cannot be combined"),
        ("--preset netherlands --optimal-policy --cap 0.01", "out of reach"),
        ("--data short.csv", "no column named date"),
    ],
)
def test_bad_input_names_its_cause(command, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"period": range(100), "tax": 0.1}).to_csv("short.csv", index=False)
    assert main(["sir-macro", *command.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_misspelt_policy_column_is_named():
    policy = pd.DataFrame({"period": range(250), "tax": TAX, "transmision": 0.5})
    assert "transmision" in sir_macro.solve(ERT, policy).warnings[0]


def test_an_impossible_epidemic_fails_clearly():
    with pytest.raises(NumericalError, match="step_days = 1"):
        sir_macro.solve(sir_macro.preset("ert-2021", r0=15))


def test_a_saved_path_goes_back_in_as_a_policy(tmp_path, capsys):
    first = sir_macro.solve(ERT, pd.DataFrame({"period": range(250), "tax": TAX}))
    policy = first.save(tmp_path / "first") / "path.csv"
    assert (
        main(["sir-macro", "--policy", str(policy), "--out", str(tmp_path / "run"), "--json"]) == 0
    )
    printed = json.loads(capsys.readouterr().out)
    assert printed["welfare"] == pytest.approx(first.summary()["welfare"], abs=1e-9)
    assert sir_macro.Solution.load(tmp_path / "run").summary() == printed


def test_index_is_rebuilt_from_its_components(data_dir):
    folder = data_dir / "netherlands" / "oxcgrt_timeseries"
    scores = oxford.read_scores({x: folder / y for x, y in oxford.FILES.items()}, ["NLD", "KOR"])
    published = read_wide(folder / "containment_health_index.csv", "country_code", ["NLD", "KOR"])
    np.testing.assert_allclose(
        oxford.containment_index(scores)[:"2020"], published[:"2020"], atol=0.005
    )
    assert round(oxford.containment_index(scores, ["c2"])["NLD"]["2020-04-01"], 2) == 58.93


@pytest.mark.slow
def test_fitting_recovers_a_known_tax(known):
    table = known.assign(prevalence=1e9 * known["infected"], activity=100 * known["consumption"])
    summary = sir_macro.analyse(table[["prevalence", "activity", "index"]], 1e9, DUTCH).summary()
    for step in ("index_tax", "flexible"):
        assert summary["steps"][step]["tax_per_index"] == pytest.approx(0.005, rel=1e-3)


@pytest.mark.slow
def test_dutch_study(data_dir, tmp_path):
    result = netherlands.replicate(data_dir)
    summary, linear = result.summary(), result.summary()["regressions"]["linear"]
    assert summary["converged"]
    assert round(summary["actual"]["ever_infected"], 3) == 0.155
    assert (round(linear["index"]["estimate"], 4), round(linear["r_squared"], 2)) == (-0.004, 0.67)
    # Without the season this constant is 0.35, against the paper's 0.062.
    quadratic = summary["regressions"]["quadratic"]["constant"]
    assert abs(quadratic["estimate"] - 0.062) < quadratic["se"]
    assert sir_macro.Analysis.load(result.save(tmp_path / "run")).summary() == summary
