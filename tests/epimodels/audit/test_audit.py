import json

import numpy as np
import pytest
from scipy import stats

from epimodels import InputError, audit, panel
from epimodels.cli import main
from epimodels.structural.model import overfull
from epimodels.studies.policy_audit import _STRESS

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
COLUMNS = {"unit": "unit", "time": "period", "outcome": "cases", "treatment": "treated"}
EFFECT = np.log(0.8)


def scores(design, estimators, **options):
    return audit.run(design, estimators, progress=False, **options).table


def test_simulator_follows_the_papers_equations():
    table = audit.simulate(audit.preset("two-unit")).query("unit == 1")
    for column, effect in (("cases", EFFECT), ("untreated_cases", 0)):
        infected, susceptible, cases = 1000, 999_000, []
        for period in range(50):
            contact = 0.3 * np.exp(effect * (period >= 19) - 0.002 * period)
            cases.append(contact * susceptible * infected / 1e6)
            infected, susceptible = 0.9 * infected + cases[-1], susceptible - cases[-1]
        np.testing.assert_allclose(table[column], cases, rtol=1e-12)
    np.testing.assert_allclose(table["deaths"], 0.001 * table["infected"])


def test_noise_has_the_stated_variance():
    table = audit.simulate(audit.preset(noise=0.1, reporting=0.5))
    mean = 0.5 * table["infections"]
    squares = (table["cases"] - mean) ** 2 / (mean + (0.1 * mean) ** 2)
    assert abs(squares.mean() - 1) < 4 * squares.sem()


def test_two_unit_design_matches_table_1_but_for_the_log_estimate():
    design = audit.preset("two-unit")
    table = audit.simulate(design)
    logs, rates = (panel.fit(table, **COLUMNS, transform=x).summary() for x in ("log", "growth"))
    gaps = np.log(table["cases"] / table["untreated_cases"])[table["treated"] == 1]
    assert logs["effect"] == pytest.approx(gaps.mean())
    assert (round(logs["se"], 2), round(rates["effect"], 2)) == (0.06, 0.01)
    assert scores(design, ["did:log", "did:growth"])["metric"].round(2).tolist() == [0.07, 0.13]


@pytest.mark.parametrize("design", ["two-unit", "staggered"])
def test_theory_driven_regressions_are_exact(design):
    found = scores(audit.preset(design), ["theory:log", "theory:growth"], replications=5)
    assert (found["rmse"] < 1e-9).all()
    np.testing.assert_allclose(found["mean"], EFFECT)


def test_own_estimator_is_scored_like_the_built_in_one():
    def mine(table):
        found = panel.fit(table, **COLUMNS | {"outcome": "outcome"}, level=0.9)
        untreated = found.data["panel"].dataset["untreated"].sel(unit=list(map(str, range(50))))
        return found.summary() | {"untreated": untreated.values.ravel()}

    both = scores(
        audit.preset(noise=0.1), ["did:log", audit.Estimator("mine", "log", mine)], replications=5
    )
    np.testing.assert_allclose(*both[["truth", "bias", "coverage", "metric"]].to_numpy())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "estimator", "options"),
    [
        ("staggered", "imputation", {"transform": "log"}),
        ("staggered", "group-time", {"transform": "log", "controls": "not-yet-treated"}),
        ("staggered", "poisson", {}),
        ("one-treated", "did", {"transform": "log"}),
        ("one-treated", "synthetic-did", {"transform": "log"}),
    ],
)
def test_audit_scores_what_a_user_would_get(design, estimator, options):
    dates = {"adoption": [*range(2, 22)]} if design == "staggered" else {}
    design = audit.preset(design, units=20, periods=24, noise=0.1, **dates)
    found = audit.run(design, [estimator], replications=1).data["estimates"].dataset.squeeze()
    table = audit.simulate(design)
    own = panel.fit(table, **COLUMNS, **options, estimator=estimator, level=0.9).summary()
    assert found["estimate"].item() == pytest.approx(own["effect"])
    # A widened interval is simulated, with another key.
    assert found["upper"] - found["lower"] == pytest.approx(own["upper"] - own["lower"], rel=0.1)


def test_bias_splits_into_weighting_and_what_remains_with_no_policy():
    design = audit.preset()
    found = scores(design, ["did:log", "imputation:log"], replications=5).set_index("estimator")
    with_no_policy = [
        panel.fit(
            audit.simulate(design, replication=number),
            **COLUMNS | {"outcome": "untreated_cases"},
            transform="log",
        ).summary()["effect"]
        for number in range(5)
    ]
    assert found.loc["did", "epidemic_bias"] == pytest.approx(np.mean(with_no_policy))
    assert found.loc["did", "weighting_bias"] > 0.05
    assert found.loc["imputation", "weighting_bias"] == pytest.approx(0, abs=1e-10)


def test_scores_of_a_known_answer():
    wrong = audit.Estimator("wrong", "contact", lambda _: {"effect": 0.1, "lower": 0, "upper": 1})
    found = scores(audit.preset(), [wrong], replications=3).iloc[0]
    assert (found["bias"], found["wrong_sign"], found["coverage"]) == pytest.approx(
        (0.1 - EFFECT, 1, 0)
    )


def test_command_takes_a_design_with_dates(tmp_path, capsys):
    file = tmp_path / "units.csv"
    file.write_text("unit,population,adoption\nA,1e6,2020-03-21\nB,2e6,\nC,3e6,2020-03-31\n")
    options = f"--start 2020-03-01 --estimator did:log --replications 9 --out {tmp_path} --json"
    assert main(["audit", "--design", str(file), *options.split()]) == 0
    printed, stored = json.loads(capsys.readouterr().out), audit.Audit.load(tmp_path)
    assert stored.settings["designs"]["units"]["adoption"] == [20, None, 30]
    assert stored.summary() == printed
    assert (
        printed["share_spared"]["units"]["in_sample"]
        > printed["share_spared"]["units"]["by_the_end"]
        > 0
    )


@pytest.mark.parametrize(
    ("changes", "estimators", "message"),
    [
        ({}, ["gsynth:raw"], "never treated"),
        ({}, ["did:logs"], "Did you mean log"),
        ({"adoption": [60, None]}, None, "first treated period"),
        ({"adoption": [5, 5]}, None, "some other later or never"),
        ({"adoption": [5, None], "populations": [1e6]}, None, "one entry a unit"),
        ({"reporting": 30}, None, "at most 1"),
        ({}, [audit.Estimator("mine", "log", lambda _: 1.0)], "must return a mapping"),
    ],
)
def test_bad_input_names_its_cause(changes, estimators, message):
    with pytest.raises(InputError, match=message):
        scores(audit.preset(**changes), estimators, replications=2)


def test_structural_model_recovers_the_effect_and_the_counterfactual(tmp_path):
    table = audit.simulate(audit.preset(units=12, periods=40, noise=0.05))
    holed = table.assign(cases=table["cases"].mask(table.index % 37 == 5))
    options = {"population": "population", "removal_rate": 0.13, "progress": False}
    fit = audit.fit_structural(holed, **COLUMNS, **options)
    summary = fit.summary()
    assert summary["converged"], summary["sampler"]
    assert abs(summary["effect"] - EFFECT) < 3 * summary["se"] < 0.05
    for name, truth in (("noise", 0.05), ("removal_rate", 0.1), ("reporting", 1)):
        assert abs(fit.parameters["mean"][name] - truth) < 3 * fit.parameters["sd"][name] < truth
    averted = summary["cases_averted"]
    truth = (table["untreated_cases"] - table["infections"]).sum()
    assert 0.5 * truth < averted["q05"] < truth < averted["q95"] < 1.5 * truth
    assert audit.Structural.load(fit.save(tmp_path)).summary() == summary


@pytest.mark.slow
def test_structural_model_is_sharper_where_its_rates_are_known():
    table = audit.simulate(audit.preset(units=12, periods=40, noise=0.05))
    holed = table.assign(cases=table["cases"].mask(table.index % 37 == 5))
    known = {"removal_rate_sd": 0, "reporting_sd": 0, "testing_sd": 0}
    fit = audit.fit_structural(holed, **COLUMNS, population="population", **known, progress=False)
    summary = fit.summary()
    assert summary["converged"]
    assert abs(summary["effect"] - EFFECT) < 3 * summary["se"] < 0.03
    averted = summary["cases_averted"]
    truth = (table["untreated_cases"] - table["infections"]).sum()
    assert abs(averted["median"] - truth) < averted["q95"] - averted["q05"] < 0.2 * truth


def test_structural_model_fails_where_cases_imply_more_infections_than_people():
    design = audit.preset(noise=0.1, assumed_reporting=0.2)
    assert scores(design, ["structural"], replications=2)["failed"].item() == 2


def test_noise_that_lifts_the_cases_over_the_population_is_no_reason_to_refuse():
    wave = 1e6 * stats.norm.pdf(np.arange(50), 25, 6)
    cases = np.outer([0.95, 1.02, 1.3], wave)
    assert overfull(cases, np.full(3, 1e6), reporting=1).tolist() == [False, False, True]
    assert overfull(cases / 2, np.full(3, 1e6), reporting=0.5).tolist() == [False, False, True]


@pytest.mark.slow
def test_structural_interval_covers_at_its_nominal_rate():
    found = scores(audit.preset(noise=0.1), ["structural"], slow_replications=100, seed=1).iloc[0]
    assert found["failed"] == 0
    assert stats.binomtest(round(100 * found["coverage"]), 100, 0.9).pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["wrong removal rate", "under-reporting", "rising testing"])
def test_structural_interval_covers_when_it_is_misinformed(fault):
    found = scores(audit.preset(noise=0.1, **_STRESS[fault]), ["structural"]).iloc[0]
    assert found["failed"] == 0
    assert found["coverage"] >= 0.85


@pytest.mark.slow
def test_structural_model_takes_weekly_totals():
    daily = audit.simulate(
        audit.preset(adoption=[*range(14, 70, 7), *4 * [None]], periods=84, noise=0.05)
    )
    weeks = daily.groupby(["unit", daily["period"] // 7, "population", "treated"])["cases"].sum()
    options = {"population": "population", "period_days": 7, "progress": False}
    summary = audit.fit_structural(weeks.reset_index(), **COLUMNS, **options).summary()
    assert summary["converged"]
    assert abs(summary["effect"] - EFFECT) < 3 * summary["se"] < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--draws 500 --max-draws 100", "max_draws must be a whole number of at least 500"),
        ("--target-accept 1.5", "target_accept must be"),
        ("--chains 1", "number of chains"),
        ("--testing-sd=-1", "testing_sd cannot be negative"),
        ("--removal-rate 2", "removal_rate is a share"),
    ],
)
def test_structural_model_checks_the_shared_options(options, message, tmp_path, capsys):
    audit.simulate(audit.preset("two-unit")).to_csv(file := tmp_path / "panel.csv", index=False)
    columns = "--unit unit --time period --outcome cases --treatment treated"
    arguments = f"{columns} --population population --estimator structural {options}".split()
    assert main(["panel", str(file), "--out", str(tmp_path / "run"), *arguments]) == 2
    assert message in capsys.readouterr().err
