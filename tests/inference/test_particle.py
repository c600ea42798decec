import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from linear_gaussian import DATA, DAYS, MODEL, NOISE, TRUTH, ZERO_PATH, kalman, log_prior
from monte_carlo import LIMIT, assert_mean
from scipy import optimize, stats

from inference import NumericalError
from inference.particle import (
    build_guide,
    maximise,
    particle_filter,
    particle_smoother,
    predict_one_step,
    refine_reference,
)
from inference.particle.resampling import systematic
from inference.particle.smoother import sample_lineage
from inference.statespace import Data, StateSpaceModel

EXACT = kalman(TRUTH)
KEY = jax.random.key(0)


def guide_with(discount, params=TRUTH):
    return None if discount is None else build_guide(MODEL, params, DATA, ZERO_PATH, 1.0, discount)


def replicate(function, count):
    return jax.lax.map(function, jax.random.split(KEY, count))


@pytest.mark.parametrize("discount", [None, 0.0, 0.7])
def test_likelihood_is_unbiased_on_every_day(discount):
    guide = guide_with(discount)
    runs = replicate(lambda key: particle_filter(key, MODEL, TRUTH, DATA, 300, guide), 400)
    assert_mean(np.exp(runs.log_likelihood - EXACT.llf), 1)
    assert_mean(np.exp(runs.increments.cumsum(1) - EXACT.llf_obs.cumsum()), 1)
    np.testing.assert_allclose(runs.increments.sum(1), runs.log_likelihood)
    assert (runs.ess >= 1).all()
    assert (runs.ess <= 300 + 1e-9).all()


def test_undiscounted_guide_is_exact_for_a_linear_model():
    result = particle_filter(KEY, MODEL, TRUTH, DATA, 10, guide_with(1.0))
    assert result.log_likelihood == pytest.approx(EXACT.llf, abs=1e-8)
    np.testing.assert_allclose(result.ess, 10)


def test_guide_built_for_other_parameters_stays_unbiased():
    guide = guide_with(0.9, TRUTH + np.array([1.0, 0.3]))
    runs = replicate(lambda key: particle_filter(key, MODEL, TRUTH, DATA, 100, guide), 400)
    assert_mean(np.exp(runs.log_likelihood - EXACT.llf), 1)


@pytest.mark.parametrize("discount", [None, 0.0])
def test_filtered_states_and_forecasts_match_kalman(discount):
    guide = guide_with(discount)

    def run(key):
        filter_key, predict_key = jax.random.split(key)
        states = particle_filter(filter_key, MODEL, TRUTH, DATA, 5000, guide, 1000).filtered
        forecasts = predict_one_step(predict_key, MODEL, TRUTH, states)
        return states.mean(1), states.var(1), forecasts.mean(1), forecasts.var(1)

    mean, variance, forecast, forecast_variance = replicate(run, 60)
    assert_mean(mean, EXACT.filtered_state.T)
    assert_mean(variance, np.diagonal(EXACT.filtered_state_cov))
    assert_mean(forecast, EXACT.predicted_state.T[:-1])
    assert_mean(forecast_variance, np.diagonal(EXACT.predicted_state_cov)[:-1] + NOISE**2)


@pytest.mark.parametrize("discount", [None, 0.7])
def test_smoother_matches_kalman_and_stays_diverse(discount):
    paths = particle_smoother(KEY, MODEL, TRUTH, DATA, 200, 1500, guide_with(discount))
    level, weights = np.asarray(paths.states[:, 1:, 0]), np.asarray(paths.weights)[:, None]
    errors = level - EXACT.smoothed_state[0]
    assert_mean(1500 * weights * errors, 0)
    assert_mean(1500 * weights * (errors**2 - EXACT.smoothed_state_cov[0, 0]), 0)
    assert len(np.unique(level[:, 0])) > 1490
    assert 1 / (weights**2).sum() > 300


def test_lineage_replays_the_filter_and_obeys_the_model():
    guide = guide_with(0.7)
    lineage = sample_lineage(KEY, MODEL, TRUTH, DATA, 50, guide)
    result = particle_filter(KEY, MODEL, TRUTH, DATA, 50, guide)
    assert lineage.log_likelihood == pytest.approx(float(result.log_likelihood))
    driven = MODEL.roll_forward(TRUTH, MODEL.initial(TRUTH), lineage.noise, None)
    np.testing.assert_allclose(lineage.states, driven, atol=1e-12)


def test_pilot_moves_the_reference_to_the_smoothed_mean():
    reference = refine_reference(KEY, MODEL, TRUTH, DATA, ZERO_PATH)
    error = np.sqrt(EXACT.smoothed_state_cov[0, 0] / 8)  # it averages 8 paths
    assert (np.abs(reference.states[1:, 0] - EXACT.smoothed_state[0]) < LIMIT * error).all()


@pytest.mark.parametrize("discount", [None, 0.5])
def test_gradient_matches_kalman(discount):
    params = TRUTH + np.array([0.5, 0.4])
    guide = guide_with(discount, params)

    def estimate(key):
        return jax.value_and_grad(
            lambda x: particle_filter(key, MODEL, x, DATA, 1000, guide).log_likelihood
        )(params)

    values, gradients = replicate(estimate, 300)
    score = optimize.approx_fprime(params, lambda x: kalman(x).llf, 1e-7)
    # The gradient of the likelihood itself, unlike that of its log, is unbiased.
    unbiased = np.exp(values - kalman(params).llf)[:, None] * gradients
    assert_mean(unbiased, score)
    assert (np.abs(score) > LIMIT * unbiased.std(0) / np.sqrt(300)).all()


def test_optax_finds_the_kalman_posterior_mode():
    def objective(key, params):
        guide = guide_with(0.9, jax.lax.stop_gradient(params))
        estimate = particle_filter(key, MODEL, params, DATA, 500, guide)
        return estimate.log_likelihood + log_prior(params)

    exact = optimize.minimize(lambda x: -kalman(x).llf - float(log_prior(x)), TRUTH)
    found = maximise(KEY, objective, jnp.array([-1.0, 0.0]), num_steps=400)
    posterior_sd = np.sqrt(np.diag(exact.hess_inv))
    # A step's noise is below one posterior SD, and 200 steps are averaged.
    np.testing.assert_array_less(np.abs(found - exact.x), posterior_sd / np.sqrt(200))


def test_maximise_refuses_an_objective_that_is_not_finite():
    with pytest.raises(NumericalError, match="not finite"):
        maximise(KEY, lambda key, x: jnp.log(-1 - x**2).sum(), jnp.zeros(1))


def test_systematic_resampling_is_unbiased_and_never_picks_the_dead():
    weights = jnp.array([0.0, 0.37, 0.0, 0.08, 0.55, 0.0])
    counts = replicate(lambda key: jnp.bincount(systematic(key, weights, 7), length=6), 2000)
    assert (np.abs(counts - 7 * weights) < 1).all()
    assert_mean(counts, 7 * weights)


SWITCH = StateSpaceModel(
    initial=lambda flip, key: jax.random.bernoulli(key, 0.3),
    transition=lambda flip, on, key, inputs: on ^ jax.random.bernoulli(key, flip),
    log_observation=lambda flip, previous, on, day: jax.scipy.stats.poisson.logpmf(
        day.observed[0], jnp.where(on, 6.0, 2.0)
    ),
)


def test_discrete_model_matches_the_forward_algorithm():
    counts = np.array([1, 3, 7, 5, 8, 2, 0, 1, 6, 9], float)
    forward = np.array([0.7, 0.3])
    for count in counts:
        forward = forward @ [[0.8, 0.2], [0.2, 0.8]] * stats.poisson.pmf(count, [2, 6])
    data = Data(counts[:, None])
    runs = replicate(lambda key: particle_filter(key, SWITCH, 0.2, data, 100), 500)
    assert_mean(np.exp(runs.log_likelihood) / forward.sum(), 1)


def test_impossible_observation_gives_minus_infinity_and_marks_its_day():
    result = particle_filter(KEY, SWITCH, 0.2, Data(np.array([[1.0], [-1.0], [2.0]])), 100)
    assert result.log_likelihood == -np.inf
    assert result.ess[0] > 0
    assert result.ess[1] == 0
    assert not any(np.isnan(x).any() for x in jax.tree.leaves(result))


def test_likelihood_memory_does_not_grow_with_particles_times_days():
    def memory(days):
        data = Data(np.zeros((days, 2)))
        compiled = particle_filter.lower(KEY, MODEL, TRUTH, data, 20_000).compile()
        return compiled.memory_analysis().temp_size_in_bytes

    assert memory(10 * DAYS) < 1.1 * memory(DAYS)


COUNTS = np.array([1, 3, 7, 5, 8, 6, 7, 2, 0, 1, 2, 1, 6, 9, 5, 7, 1, 2, 3, 2], float)


def switch_likelihood(flip, counts):
    """The forward algorithm, which passes over a missing day."""
    forward = np.array([0.7, 0.3])
    for count in counts:
        forward = forward @ [[1 - flip, flip], [flip, 1 - flip]]
        forward *= 1 if np.isnan(count) else stats.poisson.pmf(count, [2, 6])
    return np.log(forward.sum())


@pytest.mark.parametrize("prior_precision", [pytest.param(0.0, marks=pytest.mark.slow), 1.0])
def test_maximise_finds_the_mode_of_a_discrete_model(prior_precision):
    """With a prior the gradient is not zero, but it is the prior's alone."""

    def objective(precision, key, x):
        estimate = particle_filter(key, SWITCH, jax.nn.sigmoid(x[0]), Data(COUNTS[:, None]), 100)
        return estimate.log_likelihood - precision * (x[0] - 1) ** 2 / 2

    def exact(x):
        return prior_precision * (x[0] - 1) ** 2 / 2 - switch_likelihood(
            1 / (1 + np.exp(-x[0])), COUNTS
        )

    best = optimize.minimize(exact, [0.0])
    found = maximise(0, jax.tree_util.Partial(objective, prior_precision), [1.0], learning_rate=0.1)
    assert abs(best.x[0] - 1) > 1
    assert abs(found[0] - best.x[0]) < 0.2 * np.sqrt(best.hess_inv[0, 0])


def test_a_seed_a_table_and_a_missing_day_are_understood():
    gappy = np.where(np.isin(np.arange(20), [3, 4, 11]), np.nan, COUNTS)
    table = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=20), "cases": gappy})
    expected = particle_filter(jax.random.key(5), SWITCH, 0.2, Data(gappy[:, None]), 100)
    for given in (
        table,
        table.drop(index=4)[::-1],
        table.set_index("date"),
        Data(table[["cases"]]),
    ):
        assert particle_filter(5, SWITCH, 0.2, given, 100).log_likelihood == expected.log_likelihood
    logs = replicate(lambda key: particle_filter(key, SWITCH, 0.2, table, 100).log_likelihood, 400)
    assert_mean(np.exp(logs - switch_likelihood(0.2, gappy)), 1)
    with pytest.raises(ValueError, match="region does not hold numbers"):
        particle_filter(5, SWITCH, 0.2, table.assign(region="North"), 100)


def test_a_missing_series_is_skipped_or_named():
    def each(params, previous, state, day):
        return jax.scipy.stats.poisson.logpmf(day.observed, jnp.array([2.0, 5.0]))

    def still(weigh):
        return StateSpaceModel(lambda *_: 0.0, lambda params, state, *_: state, weigh)

    observed = np.array([[1, 4], [np.nan, 6], [np.nan, np.nan]])
    found = particle_filter(0, still(each), None, Data(observed), 4).log_likelihood
    assert found == pytest.approx(np.nansum(stats.poisson.logpmf(observed, [2, 5])))
    with pytest.raises(NumericalError, match=r"row 1 .* missing"):
        particle_filter(0, still(lambda *given: each(*given).sum()), None, Data(observed), 4)
