from dataclasses import replace

import jax
import numpy as np
import pytest
from linear_gaussian import DATA, MODEL, TRUTH, ZERO_PATH, exact_posterior, kalman, log_prior
from monte_carlo import assert_chain_mean

from inference import NumericalError
from inference.mcmc import chains, metric, nuts, pmmh, run_pmmh
from inference.mcmc.diagnostics import convergence_failures, summarise
from inference.particle import particle_filter
from inference.particle.estimator import GuidedEstimator
from inference.statespace import Data
from inference.statespace.transport import Draw, Posterior, pull_back, push_forward, roll_out

KEY = jax.random.key(0)
PRIOR = jax.tree_util.Partial(lambda position: (position, log_prior(position)))
# The chart is bent, which may cost speed but no accuracy.
CHART = jax.tree_util.Partial(lambda x: x + 0.2 * jax.numpy.tanh(x))
POSTERIOR = Posterior(MODEL, DATA, PRIOR, np.ones(2), CHART)
GUESS = Draw(np.array([-1.0, 0.0]), ZERO_PATH)
STARTS = TRUTH + np.array([[0.5, 0.3], [-0.5, 0.3], [0.5, -0.3], [-0.5, -0.3]])


@pytest.fixture(scope="module")
def exact():
    return exact_posterior()


@pytest.fixture(scope="module")
def tuned():
    return nuts.warm_up(KEY, POSTERIOR, GUESS)[0]


def bootstrap_posterior(key, params):
    return log_prior(params) + particle_filter(key, MODEL, params, DATA, 64).log_likelihood


def assert_posterior(draws, exact):
    size = draws.shape[-1]
    assert_chain_mean(draws, exact[0][:size])
    assert_chain_mean(draws**2, exact[1][:size])


@pytest.mark.parametrize("leap_share", [0.0, 0.9])
def test_nuts_matches_kalman_on_parameters_and_path(tuned, exact, leap_share):
    _, draws, stats = nuts.sample(KEY, POSTERIOR, tuned, 1500, leap_share=leap_share)
    assert_posterior(np.dstack([draws.position, draws.path.states[:, :, 1:, 0]]), exact)
    assert not stats["diverging"].any()
    assert len(np.unique(stats["step_size"])) == 2  # the usual and the cautious: no adaptation


def test_steps_of_length_zero_give_the_density_and_its_gradient(tuned):
    whites = np.random.default_rng(0).normal(size=(30, tuned.tuning.transport.size))
    whites[7] = 1e200
    states, _ = nuts._evaluated(POSTERIOR, tuned.tuning, whites)
    direct = jax.value_and_grad(lambda white: nuts._evaluate(POSTERIOR, tuned.tuning, white)[0])
    assert np.isnan(states.logdensity_grad[7]).all()
    for ours, expected in zip(states[1:], jax.jit(jax.vmap(direct))(whites), strict=True):
        np.testing.assert_allclose(*(np.delete(x, 7, 0) for x in (ours, expected)), atol=1e-9)


def test_a_chain_that_is_moved_to_the_others_is_counted(tuned):
    _, draws, _ = nuts.sample(KEY, POSTERIOR, tuned, 100)
    assert nuts._refit(POSTERIOR, tuned.tuning, draws, True)[0].relocations == 0
    draws.path.shocks[0] += np.resize([6.0, -6.0], (100, 1, 1))
    assert nuts._refit(POSTERIOR, tuned.tuning, draws, True)[0].relocations == 1


def test_only_a_hopeless_chain_is_replaced(tuned):
    _, draws, _ = nuts.sample(KEY, POSTERIOR, tuned, 25)
    kept = nuts._without_lost_chains(draws, np.array([-1e7, -20, -10, -300]), size=42)
    np.testing.assert_array_equal(kept.position, draws.position[[2, 1, 2, 3]])


def test_transport_inverts_and_has_the_right_jacobian(tuned):
    transport = tuned.tuning.transport
    points = jax.random.normal(KEY, (3, transport.size))
    draws, densities = jax.vmap(push_forward, (None, None, 0))(POSTERIOR, transport, points)
    inverted = pull_back(POSTERIOR, transport, jax.device_get(draws))
    np.testing.assert_allclose(inverted, points, atol=1e-9)

    def natural(point):
        draw, _ = push_forward(POSTERIOR, transport, point)
        return jax.numpy.concatenate([draw.position, draw.path.shocks.ravel()])

    errors = np.nan_to_num((DATA.observed - draws.path.states[:, 1:]) / np.array([0.5, 0.3]))
    joint = jax.vmap(log_prior)(draws.position) - (errors**2).sum((1, 2)) / 2
    joint -= (draws.path.shocks**2).sum((1, 2)) / 2
    _, log_jacobians = np.linalg.slogdet(jax.vmap(jax.jacrev(natural))(points))
    assert np.ptp(densities - joint - log_jacobians) < 1e-8


def test_expected_path_is_the_smoothed_mean_when_centred_there(tuned):
    transport = tuned.tuning.transport
    no_noise = np.zeros_like(ZERO_PATH.shocks)
    path, _ = roll_out(POSTERIOR, transport, TRUTH, no_noise)
    smoothed = kalman(TRUTH)
    sd = np.sqrt(smoothed.smoothed_state_cov[0, 0])
    assert (np.abs(path.states[1:, 0] - smoothed.smoothed_state[0]) < sd).all()


def test_pmmh_matches_kalman_with_a_noisy_estimate(exact):
    draws, stats = run_pmmh(KEY, bootstrap_posterior, STARTS, np.eye(2), 2000, 8000)
    assert_posterior(draws, exact)
    assert stats["accepted"].mean() > pmmh.TARGET_ACCEPTANCE  # even with the longest step
    assert len(np.unique(stats["proposal_scale"])) == 1

    rejected = ~stats["accepted"][:, 1:]
    assert (np.diff(stats["lp"])[rejected] == 0).all()
    assert (np.diff(stats["filter_seed"])[~rejected] != 0).all()


def test_pmmh_shortens_its_step_and_stays_exact_on_a_banana():
    def banana(key, x):
        pairs = x.reshape(2, -1)
        bend = pairs[1] - (pairs[0] ** 2 - 1) / 2
        return -((pairs[0] ** 2).sum() + (bend**2).sum() / 0.64) / 2 + jax.random.normal(key)

    starts = np.random.default_rng(0).normal(2, 1, (4, 12))
    draws, stats = run_pmmh(KEY, banana, starts, np.eye(12), 3000, 30_000)
    assert_chain_mean(draws, 0)
    assert_chain_mean(draws[..., :6] ** 2, 1)
    assert stats["proposal_scale"].max() < 0.9
    assert stats["accepted"].mean() == pytest.approx(0.2, abs=0.04)


@pytest.mark.slow
def test_guided_pmmh_and_its_replayed_paths_match_kalman(tuned, exact):
    estimator = GuidedEstimator(POSTERIOR, tuned.tuning.transport, np.array([0.5, 0.5]), 16)
    draws, stats = run_pmmh(KEY, estimator, STARTS, np.eye(2), 1000, 5000)
    draws, seeds = draws[:, ::10], stats["filter_seed"][:, ::10]
    levels = np.stack(
        [estimator.replay(*chain)[:, 1:, 0] for chain in zip(seeds, draws, strict=True)]
    )
    assert_posterior(np.dstack([draws, levels]), exact)


def test_particle_count_follows_the_estimates_variance():
    def noisy(key, position):
        return 3 * jax.random.normal(key)

    sd = pmmh.estimator_sd(KEY, noisy, np.zeros((40, 1)))
    relative_error = np.sqrt(2 / 360)  # of a variance with 360 degrees of freedom
    assert sd**2 == pytest.approx(9, rel=3 * relative_error)
    assert 0 <= pmmh.particles_needed(sd, used=100) - 100 * sd**2 < 32


def test_samplers_refuse_to_start_where_the_density_is_zero():
    with pytest.raises(NumericalError, match="cannot start"):
        run_pmmh(KEY, lambda key, x: -np.inf * x.sum() ** 2, STARTS, np.eye(2))
    impossible = replace(POSTERIOR, data=Data(np.full((40, 2), np.inf)))
    with pytest.raises(NumericalError, match="no starting point"):
        nuts.warm_up(KEY, impossible, GUESS)


def test_draws_do_not_depend_on_the_number_of_workers(tuned, monkeypatch):
    _, together, _ = nuts.sample(KEY, POSTERIOR, tuned, 50)
    monkeypatch.setattr(chains, "num_workers", lambda: 1)
    _, in_turn, _ = nuts.sample(KEY, POSTERIOR, tuned, 50)
    np.testing.assert_array_equal(together.position, in_turn.position)
    assert len(np.unique(together.position[:, -1, 0])) == 4


def test_other_data_of_the_same_shape_are_not_traced_again():
    traces = []

    def prior(position):
        traces.append(None)
        return position, log_prior(position)

    def run(data):
        posterior = Posterior(MODEL, data, jax.tree_util.Partial(prior), np.ones(2))
        nuts.warm_up(KEY, posterior, GUESS, num_chains=2, num_steps=1)
        return len(traces)

    assert run(DATA) == run(Data(DATA.observed[::-1] + 1)) > 0


def test_metric_recovers_a_normal_covariance_from_draws_that_are_too_narrow(monkeypatch):
    monkeypatch.setattr(metric, "_RIDGE", 0)  # without it the answer is exact
    rng = np.random.default_rng(0)
    covariance = np.array([[4, 1.5, 0], [1.5, 1, 0.2], [0, 0.2, 0.5]])
    draws = rng.normal(size=(50, 3))
    fitted = metric.fit_metric(draws, -draws @ np.linalg.inv(covariance), 3)
    root = fitted.colour(np.eye(3))
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-10)
    np.testing.assert_allclose(fitted.whiten(root), np.eye(3), atol=1e-12)


def test_each_kind_of_failure_to_converge_is_named():
    good = np.random.default_rng(0).normal(size=(4, 1000))
    assert convergence_failures(summarise({"a": good}), 0.001) == []
    assert "diverged" in convergence_failures(summarise({"a": good}), 0.05)[0]
    apart = summarise({"a": good, "b": good + np.arange(4)[:, None]})
    assert "worst: b, R-hat" in convergence_failures(apart, 0)[0]
    assert "too few" in convergence_failures(summarise({"a": good[:, :50]}), 0)[-1]
    assert convergence_failures(summarise({"stuck": np.ones((4, 1000))}), 0)
