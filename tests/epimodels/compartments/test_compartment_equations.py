"""Compartment models against exact answers."""

import tomllib
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import small_epidemic
from monte_carlo import LIMIT, assert_mean
from scipy import optimize, stats

from epimodels import InputError, ResultWarning, compartments
from epimodels.compartments import Flow, Model, Prior, Series, Walk, distributions
from epimodels.compartments.building import build
from epimodels.compartments.model import Day
from epimodels.compartments.observations import observe
from epimodels.compartments.posterior import filtered
from epimodels.compartments.reproduction import reproduction_at, roles_in
from inference import NumericalError

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
EXAMPLES = Path(__file__).parents[3] / "examples" / "compartments"
SMALL = tomllib.loads(small_epidemic.SPEC)
SIR = Model(
    {"S": 9990, "I": 10, "R": 0},
    {"beta": 0.5, "gamma": 0.2},
    [Flow("S", "I", lambda beta, I, N: beta * I / N), Flow("I", "R", "gamma")],  # noqa: E741
    noise="none",
)


def small_loglik(table=small_epidemic.TABLE, **options):
    return compartments.loglik(
        table, SMALL, particles=5000, **{"replicates": 40} | options
    ).summary()


@pytest.mark.parametrize("beta", [0.6, 2.5])
def test_filter_matches_the_forward_algorithm(beta):
    found, exact = small_loglik(set={"beta": beta}), np.log(small_epidemic.forward(beta).sum())
    assert abs(found["log_likelihood"] - exact) < LIMIT * found["standard_error"] < 0.06


def test_the_filter_lowers_for_cuda():
    built = build(SMALL)
    data = observe(small_epidemic.TABLE, built.system, None, None).data
    exported = jax.export.export(filtered, platforms=["cuda"])
    assert exported(built.system, jax.random.key(0), built.central, data, 64).platforms == ("cuda",)


def test_an_impossible_report_and_a_negative_rate_are_named():
    with pytest.raises(NumericalError, match="cases = 19 on 2021-03-05"):
        small_loglik(small_epidemic.TABLE.assign(cases=[1, 2, np.nan, 19, 1]), replicates=2)
    with pytest.raises(InputError, match=r"2021-03-01, the rate of the flow infections \(S → I\)"):
        small_loglik(set={"beta": -1})


def test_sir_reaches_its_final_size_and_long_steps_are_noticed():
    found = compartments.simulate(SIR, 400).summary()
    left = optimize.brentq(lambda s: np.log(9990 / s) - 2.5 * (1 - s / 10_000), 1, 9990)
    assert found["final"]["S"] == pytest.approx(left, rel=1e-6)
    assert (found["R0"], found["warnings"]) == (pytest.approx(2.5), [])
    with pytest.warns(ResultWarning, match="Raise steps_per_day"):
        compartments.simulate(SIR, 400, set={"beta": 8, "gamma": 2})
    with pytest.raises(InputError, match="steps are too long"):
        compartments.simulate(SIR, 400, set={"gamma": 30})


def flows(*lines):
    parts = (line.split(" ", 2) for line in lines)
    return [Flow(a.strip("-") or None, b.strip("-") or None, rate) for a, b, rate in parts]


CONTACTS, SIZES, SUSCEPTIBILITY = (
    np.array([[8.0, 3], [1, 4]]),
    np.array([100, 300]),
    np.array([1, 0.5]),
)
CLOSED_FORMS = {
    "births, deaths and waning": (
        Model({"S": 90, "E": 1, "I": 2, "R": 7}, {}, flows(
            "S E 0.9 * I / (S + E + I + R)", "E I 0.25", "I R 0.2", "R S 0.1", "- S 0.01 * N",
            *(f"{name} - 0.01" for name in "SEIR"))),
        0.9 * 0.25 / (0.26 * 0.21),
    ),
    "branches, imports and doses": (
        Model({"S": 99, "V": 0, "A": 0, "I": 1, "H": 0, "R": 0}, {"f": "(I + A / 2 + 0.1) / N"},
            flows("S A 0.3 * f", "S I 0.7 * f", "S V 2 / S + 0.001 * I", "V I f / 9", "A R 0.5",
            "I R 0.2", "I H 0.05", "H R 0.1")),
        0.3 / 2 / 0.5 + 0.7 / 0.25,
    ),
    "hosts and vectors": (
        Model({"S": 99, "I": 1, "U": 490, "W": 10}, {}, flows(
            "S I 0.3 * W / (S + I)", "I S 0.1", "U W 0.2 * I / (S + I)", "W - 0.25")),
        np.sqrt(0.3 / 0.25 * 0.2 * 5 / 0.1),
    ),
    "water": (
        Model({"S": 99, "I": 1, "R": 0, "W": 0}, {}, flows(
            "S I 0.001 * W", "I R 0.2", "- W 3 * I", "W - 0.5")),
        0.001 * 100 * 3 / (0.2 * 0.5),
    ),
    "strata": (
        Model({"S": [99, 300], "I": [1, 0]}, {"C": CONTACTS, "u": SUSCEPTIBILITY}, flows(
            "S I 0.1 * u * C @ (I / N)", "I S 0.4"), strata=["young", "old"]),
        np.linalg.eigvals(0.1 * (SUSCEPTIBILITY * SIZES)[:, None] * CONTACTS / SIZES / 0.4).max(),
    ),
    "no recovery": (Model({"S": 9, "I": 1}, {}, flows("S I I / N")), np.nan),
    "no infection": (Model({"A": 9, "B": 1}, {}, flows("A B 1", "B A 1")), np.nan),
}  # fmt: skip


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_r0_has_its_closed_form(name):
    built, day = build(CLOSED_FORMS[name][0]), Day(np.zeros(1), *3 * [np.zeros((1, 0))])
    found = reproduction_at(built.system, roles_in(built, built.central, day), built.central, day)
    assert found == pytest.approx(CLOSED_FORMS[name][1], nan_ok=True)


@pytest.mark.slow
def test_arrivals_noise_walks_and_covariates_have_their_moments():
    model = Model(
        {"A": [0, 0], "B": [1000, 50]},
        {"level": Walk(2, 0.1, every=2), "weights": [1, 3]},
        [Flow(None, "A", "weights * doses"), Flow("B", None, 0.2, noise=0.8)],
        strata=["x", "y"],
        covariates=["doses"],
    )
    doses = pd.DataFrame({"day": [1, 2, 4], "doses": [5, 100, 0]})
    last = compartments.simulate(model, 5, covariates=doses, replicates=2000).table.query(
        "day == 5"
    )
    assert_mean(last[["A[x]", "A[y]"]], [205, 615])
    assert_mean((last["A[x]"] - 205) ** 2, 205)
    # With gamma white noise G, the survivors' share is exp(-rate G), whose mean is G's transform.
    assert_mean(last[["B[x]", "B[y]"]], np.array([1000, 50]) * (1 + 0.2 * 0.64) ** (-5 / 0.64))
    assert_mean(np.log(last["level"] / 2) ** 2, 4 * 0.1**2)


@pytest.mark.parametrize(
    ("name", "spread", "law"),
    [
        ("poisson", 1.0, stats.poisson(6)),
        ("negative binomial", 3.0, stats.nbinom(3, 1 / 3)),
        ("binomial", 20.0, stats.binom(20, 0.3)),
        ("log-normal", 0.5, stats.lognorm(0.5, scale=6 * np.exp(-0.125))),
        ("normal", 2.0, stats.norm(6, 2)),
    ],
)
def test_reports_have_their_density_and_their_draws(name, spread, law):
    values, means = np.array([1.0, 4, 19]), np.full(20_000, 6.0)
    exact = law.logpmf(values) if name in distributions.COUNTS else law.logpdf(values)
    found = distributions.log_density(name, values, means[:3], np.full(3, spread))
    np.testing.assert_allclose(found, exact, atol=1e-8)
    drawn = distributions.draw(np.random.default_rng(0), name, means, np.array(spread))
    assert_mean(np.c_[drawn, (drawn - 6) ** 2], [6, law.var()])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "mean", "sd"),
    [
        (Prior("lognormal", 0.5, 0.3), 0.5, 0.3),
        (Prior("beta", 0.2, 0.1), 0.2, 0.1),
        (Prior("gamma", 4, 2), 4, 2),
        (Prior("uniform", lower=1, upper=4), 2.5, 0.75**0.5),
        (Prior("normal", 0, 1, upper=0), -((2 / np.pi) ** 0.5), (1 - 2 / np.pi) ** 0.5),
    ],
)
def test_a_prior_keeps_its_moments_in_the_samplers_coordinate(prior, mean, sd):
    values, logs = map(np.asarray, jax.jit(prior.at)(np.arange(-20, 20, 0.01)))
    weights = 0.01 * np.exp(logs)
    moments = weights.sum(), weights @ values, (weights @ (values - mean) ** 2) ** 0.5
    assert moments == pytest.approx((1, mean, sd), rel=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"flows": flows("S I bta * I")}, "flow S → I: 'bta'. Did you mean beta"),
        ({"flows": flows("S J 1")}, "compartment in the flow S → J"),
        ({"parameters": {"beta": "gamma", "gamma": "beta"}}, "defined by itself"),
        ({"parameters": {"beta": [1, 2], "gamma": 1}}, "2 values in the parameter beta"),
        ({"parameters": {"beta": Prior("beta", 0.5, 0.6), "gamma": 1}}, "No beta prior for beta"),
        ({"series": {"cases": Series("I", "poison")}}, "Did you mean poisson"),
        ({"initial": {"S": "N - 1", "I": 1, "R": 0}}, "cannot be used in the initial size of S"),
        ({"steps_per_day": 0}, "steps_per_day"),
    ],
)
def test_a_wrong_spec_names_its_place(change, message):
    with pytest.raises(InputError, match=message):
        build(replace(SIR, **change))


@pytest.mark.parametrize("name", ["ebola-seir", "seasonal-sirs", "age-vaccination"])
def test_an_example_is_stored_whole(name):
    built = build(EXAMPLES / f"{name}.toml")
    again = build(built.stored)
    assert (again.system, again.priors, again.fixed) == (built.system, built.priors, built.fixed)
