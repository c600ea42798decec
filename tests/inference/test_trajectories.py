import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from inference.mcmc import trajectories
from inference.numerics.backend import blackjax

COUNT = 200_000


def funnel(x):
    """The first coordinate is a standard normal, and the log of the second's SD."""
    return -(x[0] ** 2) / 2 - x[0] - (x[1] * jnp.exp(-x[0])) ** 2 / 2


def normals_of(positions):
    return positions[:, 0], positions[:, 1] * np.exp(-positions[:, 0])


@jax.jit
def leap(key, position, step_size, num_steps):
    state = blackjax().mcmc.hmc.init(position, funnel)
    return trajectories.leap(key, state, jax.value_and_grad(funnel), step_size, num_steps)


@pytest.fixture(scope="module")
def leapt():
    heights, across = np.random.default_rng(0).normal(size=(2, COUNT))
    starts = np.c_[heights, across * np.exp(heights)]
    keys = jax.random.split(jax.random.key(0), COUNT)
    return starts, *jax.device_get(jax.vmap(leap, (0, 0, None, None))(keys, starts, 0.7, 3))


def test_a_leap_keeps_exact_draws_of_a_funnel_exact(leapt):
    _, states, moves = leapt
    assert (moves.n_steps > 3).mean() > 0.1
    for values in normals_of(states.position):
        assert stats.kstest(values, "norm").pvalue > 0.01
    np.testing.assert_allclose(states.logdensity, funnel(states.position.T))


def test_as_many_second_tries_go_into_the_neck_as_out_of_it(leapt):
    starts, states, moves = leapt
    rises = (states.position - starts)[moves.n_steps > 3, 0]
    rises = rises[rises != 0]
    assert len(rises) > COUNT / 50
    assert abs(rises.mean()) < 3 * stats.sem(rises)


def test_a_leap_diverges_only_where_the_shorter_steps_fail_too(leapt):
    starts, states, moves = leapt
    # A leapfrog step is unstable beyond 2 SDs: here below a height of -1.05, or of -1.74 if halved.
    assert moves.diverging[starts[:, 0] < -3].mean() > 0.9
    assert moves.diverging[starts[:, 0] > -1].mean() < 0.02
    np.testing.assert_array_equal(states.position[moves.diverging], starts[moves.diverging])


def test_leapfrog_steps_of_any_size_are_exact_for_a_standard_normal():
    normal = jax.value_and_grad(lambda x: -(x**2).sum() / 2)
    position, momentum = np.array([1.0, -2.0]), np.array([0.5, 3.0])
    start = blackjax().mcmc.integrators.IntegratorState(position, momentum, *normal(position))
    quarter_turn = trajectories.leapfrog(normal, start, np.pi / 2)
    np.testing.assert_allclose(quarter_turn[:2], [momentum, -position], atol=1e-12)
