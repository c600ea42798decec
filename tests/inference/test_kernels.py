import jax
import jax.numpy as jnp
import numpy as np
from monte_carlo import assert_mean
from scipy import stats

from inference.numerics.logarithm import log, log1p
from inference.numerics.normals import normals, split_mix


def test_log_agrees_with_the_c_library_over_its_whole_range():
    rng = np.random.default_rng(0)
    x = np.concatenate([np.exp(rng.uniform(-700, 700, 10**5)), 1 + rng.normal(0, 1e-3, 10**5)])
    np.testing.assert_array_max_ulp(np.asarray(log(x)), np.log(x), maxulp=4)
    special = np.array([0, -0.0, -1, np.inf, -np.inf, np.nan, 1])
    np.testing.assert_array_equal(log(special), jnp.log(special))
    assert jax.grad(jax.grad(log))(2.0) == -0.25


def test_log1p_keeps_a_small_flow_in_single_precision():
    np.testing.assert_allclose(log1p(jnp.float32(-1e-9)), -1e-9, rtol=1e-6)
    np.testing.assert_allclose(log1p(jnp.float64(-1e-9)), np.log1p(-1e-9), rtol=0, atol=2e-16)


def test_words_are_those_of_the_sequential_generator():
    state, expected = 2**64 - 12345, []
    for _ in range(5):
        word = state = (state + 0x9E3779B97F4A7C15) % 2**64
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
        expected.append(word ^ word >> 31)
    assert split_mix(np.uint64(2**64 - 12345), 5).tolist() == expected
    assert split_mix(np.uint64(0), 1).tolist() == [0xE220A8397B1DCDAF]


def test_normals_are_normal_and_uncorrelated_across_particles_shocks_and_keys():
    keys = jax.random.split(jax.random.key(0))
    first, second = (np.asarray(normals(key, (5, 200_000)), float) for key in keys)
    assert stats.kstest(first.ravel(), "norm").pvalue > 0.001
    assert_mean(np.abs(first.ravel()) > 3.5, 2 * stats.norm.sf(3.5))
    for other in (second, np.roll(first, 1, axis=0), np.roll(first, 1, axis=1)):
        assert_mean((first * other).ravel(), 0)
        assert_mean((first**2 * other**2).ravel(), 1)
