import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from monte_carlo import assert_mean
from scipy import special, stats

from epimodels import InputError, sird
from epimodels.sird.guess import guess_path
from epimodels.sird.model import (
    MODEL,
    Constants,
    Parameters,
    advance,
    truncate_below,
)
from epimodels.sird.observations import prepare
from epimodels.sird.parameters import parameters_in
from epimodels.sird.priors import (
    constrain,
    log_prior,
    priors_for,
    resolve_priors,
    sample_prior,
    unconstrain,
)
from epimodels.sird.quantities import quantities
from epimodels.sird.sampling import posterior_of
from epimodels.studies.belgium import published_parameters
from inference.mcmc import nuts
from inference.mcmc.metric import identity_metric
from inference.numerics.trees import pick, pool
from inference.particle import build_guide, particle_filter
from inference.statespace import Data
from inference.statespace.linearise import linearise
from inference.statespace.model import day_pairs
from inference.statespace.transport import Draw

KEY = jax.random.key(0)
MODE = parameters_in(published_parameters("mode"))
NOISE = np.array([0.29, 0.32, 0.25, 0.017, 0.16, 0.02])
PARAMS = (MODE, Constants(1e7, NOISE, 2e-5, 0.0))


def test_path_and_density_follow_the_papers_equations():
    shocks = np.random.default_rng(0).normal(size=(30, 5))
    path = MODEL.roll_forward(PARAMS, MODEL.initial(PARAMS), shocks, np.full(30, -np.inf))
    ours = quantities(PARAMS, *day_pairs(path))

    gamma, theta_h, theta_p = MODE[:3]
    s, i, h, p, walks = MODE[8], MODE[9], 2e-5, 0.0, np.array(MODE[10:15])
    for day, shock in enumerate(shocks):
        walks = walks + np.array(MODE[3:8]) * shock
        beta, (admit, die_h, die_p, found) = np.exp(walks[0]), special.expit(walks[1:])
        new, deaths_h, deaths_p = beta * s * i, die_h * theta_h * h, die_p * theta_p * p
        h, p = h + admit * gamma * i - theta_h * h, p + (1 - admit) * gamma * i - theta_p * p
        s, i = s - new, i + new - gamma * i
        named = {"susceptible": s, "infectious": i, "in_hospital": h, "at_home": p}
        named |= {"Re": beta * s / gamma, "R0": beta / gamma, "new_cases": 1e7 * new}
        assert {name: ours[name][day] for name in named} == pytest.approx(named, rel=1e-9)

    deaths = 1e-7 + np.array([deaths_h, deaths_p, deaths_h + deaths_p])
    means = np.log([*deaths, h, new * found * np.exp(-MODE.false_negative), s])
    for home_error in (0.4, np.nan):
        observed = means + np.array([0.1, home_error, -0.2, 0.01, 0.3, -0.02])
        ours = MODEL.log_observation(
            PARAMS, pick(path, -2), pick(path, -1), Data(observed, -np.inf)
        )
        np.testing.assert_allclose(ours, np.nan_to_num(stats.norm.logpdf(observed, means, NOISE)))


@pytest.mark.parametrize("lower", [-50.0, -3.0, 0.0, 2.0, 12.0, 29.0, 31.0, 200.0])
def test_truncation_is_the_truncated_normals_quantile(lower):
    normal = np.linspace(-5, 5, 21)
    exact = stats.truncnorm.ppf(stats.norm.cdf(normal), lower, np.inf)
    np.testing.assert_allclose(
        truncate_below(normal, lower), exact, rtol=1e-6 if lower < 30 else 2e-4, atol=1e-8
    )
    slopes = jax.vmap(jax.grad(truncate_below, (0, 1)), (0, None))(normal, lower)
    assert np.isfinite(slopes).all()


def test_truncation_keeps_infections_above_the_cases():
    first, floor = MODEL.initial(PARAMS), 4e-4
    shocks = jax.random.normal(KEY, (1000, 5))

    def least_infections(log_floor):
        states = jax.vmap(advance, (None, None, 0, None))(PARAMS, first, shocks, log_floor)
        return (np.exp(first.log_susceptible) - np.exp(states.log_susceptible)).min()

    assert least_infections(-np.inf) < floor <= least_infections(np.log(floor)) < 1.001 * floor


def test_explosive_contact_rate_leaves_a_valid_population():
    shocks = np.zeros((60, 5)) + np.array([3, 0, 0, 0, 0])
    path = MODEL.roll_forward(PARAMS, MODEL.initial(PARAMS), shocks, np.full(60, -np.inf))
    assert np.isfinite(path).all()
    assert (np.exp(np.array(path[:4])).sum(0) <= 1).all()


@pytest.mark.parametrize(("point", "expected"), [("mode", 1.32), ("mean", 2.99)])
def test_log_prior_at_table_2(point, expected):
    value = log_prior(sird.default_priors(), parameters_in(published_parameters(point)))
    assert value == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("overrides", [{}, {"initial_susceptible": dist.Uniform(0.5, 0.9)}])
def test_unconstrained_position_inverts_and_has_the_right_jacobian(overrides):
    priors = resolve_priors(overrides)
    position = 2 * jax.random.normal(KEY, (16,)) - 2
    parameters, log_jacobian = constrain(priors, position)
    np.testing.assert_allclose(unconstrain(priors, parameters), position, atol=1e-8)
    jacobian = jax.jit(jax.jacfwd(lambda x: jax.numpy.stack(constrain(priors, x)[0])))(position)
    assert log_jacobian == pytest.approx(np.linalg.slogdet(jacobian)[1])
    assert parameters.initial_susceptible + parameters.initial_infectious < 1


def test_priors_are_borrowed_only_for_total_deaths_and_yield_to_the_users():
    own = {"admission_step": {"mean": 0.3, "sd": 0.1}}
    priors, (warning,) = priors_for(["deaths", "cases"], own)
    assert priors["home_fatality_step"].mean == pytest.approx(0.05)
    assert priors["admission_step"].mean == pytest.approx(0.3)
    assert "admission_step" not in warning
    assert priors_for(["deaths", "hospitalized"], None)[0][
        "home_fatality_step"
    ].mean == pytest.approx(0.147)
    for series, given in (
        (["deaths", "deaths_hospital"], None),
        (["deaths"], sird.default_priors()),
    ):
        priors, warnings = priors_for(series, given)
        assert priors["home_fatality_step"].mean == pytest.approx(0.2)
        assert warnings == []


@pytest.mark.parametrize(
    ("series", "edition", "expected"),
    [(["deaths"], 2, 0.007), (["deaths", "hospitalized"], 2, 0.007), (["deaths"], 1, 0.041)],
)
def test_priors_for_total_deaths_imply_the_stated_fatality_ratio(series, edition, expected):
    priors, _ = priors_for(series, None, edition)
    admitted, in_hospital, at_home = (
        jax.nn.sigmoid(priors[f"initial_logit_{name}"].mean)
        for name in ("admission", "hospital_fatality", "home_fatality")
    )
    assert admitted * in_hospital + (1 - admitted) * at_home == pytest.approx(expected, abs=5e-4)


def test_prior_draws_and_density_follow_each_distribution():
    own = {"detection_step": dist.LogNormal(-2.0, 0.3), "initial_susceptible": dist.Beta(50, 50)}
    priors = resolve_priors(own)
    draws = sample_prior(KEY, priors, 20_000)._asdict()
    for name, values in draws.items():
        assert stats.kstest(values, priors[name].cdf).pvalue > 0.001 / len(draws), name
    point = {name: values[0] for name, values in draws.items()}
    expected = sum(priors[name].log_prob(value) for name, value in point.items())
    assert log_prior(priors, Parameters(**point)) == pytest.approx(expected)


def test_priors_can_be_overridden_by_moments_or_distribution():
    overrides = {"contact_step": {"mean": 0.1, "sd": 0.02}, "removal_rate": dist.Uniform(0.1, 0.2)}
    draws = sample_prior(KEY, resolve_priors(overrides), 4000)
    assert_mean(draws.contact_step, 0.1)
    assert_mean((draws.contact_step - 0.1) ** 2, 0.02**2)
    assert_mean(draws.removal_rate, 0.15)
    assert (draws.initial_susceptible + draws.initial_infectious <= 1).all()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"removal": dist.Beta(2, 2)}, "Did you mean removal_rate"),
        ({"removal_rate": dist.Normal(0.2, 0.1)}, "Truncate it"),
        ({"removal_rate": 0.2}, "NumPyro distribution"),
        ({"removal_rate": {"mean": 0.2}}, "two numbers"),
        ({"removal_rate": {"mean": 0.2, "sd": 0.5}}, "sd must lie between"),
    ],
)
def test_bad_priors_are_explained(overrides, message):
    with pytest.raises(InputError, match=message):
        resolve_priors(overrides)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"removal_rate": 1.5}, "between 0 and 1"),
        ({"contact_step": float("nan")}, "contact_step"),
        ({"noise_cases": 0}, "noise_cases"),
        ({"false_negative": "0.1"}, "must be a number"),
        ({"initial_infectious": 0.5}, "more than 1"),
        ({"gamma": 0.1}, "Unknown parameter 'gamma'"),
    ],
)
def test_bad_parameters_are_explained(change, message):
    with pytest.raises(InputError, match=message):
        parameters_in(published_parameters() | change)


def test_simulated_errors_have_the_stated_size_and_timing(example):
    still = {name: 1e-9 for name in example.settings["params"] if name.endswith("_step")}
    values = example.settings["params"] | still | {"initial_log_contact": np.log(0.19)}
    simulation = sird.simulate(values, 1e10, days=300, seed=1)
    table = simulation.table.set_index("date")
    truth = simulation.data["truth"].to_dataset().to_dataframe()
    expected = {
        "hospitalized": 1e10 * truth["in_hospital"],
        "deaths_hospital": truth["expected_deaths_hospital"],
        "cases": (truth["new_cases"] * truth["detection_share"]).shift(5, freq="D"),
    }
    for name, level in expected.items():
        errors = np.log(table[name] / level).dropna() / values[f"noise_{name}"]
        assert_mean(errors, 0)
        assert_mean(errors**2, 1)
    assert table["cases"].first_valid_index() == pd.Timestamp("2020-03-07")


def test_kernels_lower_for_cuda(example):
    observations = prepare(example.table, example.population)
    params, data = (MODE, observations.constants), observations.data
    path, _ = guess_path(*params, data)

    def likelihood(params):
        guide = build_guide(MODEL, params, data, path)
        return particle_filter(KEY, MODEL, params, data, 100, guide).log_likelihood

    priors = sird.default_priors()
    posterior = posterior_of(observations.constants, data, priors)
    cloud = pool(pick(Draw(unconstrain(priors, MODE), path), np.s_[None, None]), 2)

    def nuts_block(posterior, cloud):
        # Without their options for the CPU's compiler, which only an outermost program takes.
        transport = linearise.__wrapped__(posterior, cloud, 1)
        tuning = nuts.Tuning(transport, identity_metric(transport.size, 16), 0.9, True)
        chain = nuts._unevaluated(np.zeros(transport.size)), nuts._dual_averaging(tuning)[0](0.1)
        return nuts._advance.__wrapped__(KEY, chain, nuts._shared(posterior, tuning))[1][0].position

    for function, arguments in ((jax.grad(likelihood), [params]), (nuts_block, [posterior, cloud])):
        exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
        assert exported.platforms == ("cuda",)
        assert "python_" not in exported.mlir_module()  # no host callback
