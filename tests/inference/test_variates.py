"""The samplers for particles against SciPy's distributions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from inference.numerics import variates

COUNT = 400_000
LEVELS = (np.arange(COUNT) + 0.5) / COUNT
STREAM = variates.uniform(jnp.uint64(1), np.arange(9 * 20_000)).reshape(9, -1)


def distance(quantiles, law):
    """The total variation between a law and its quantiles at even levels."""
    values, counts = np.unique(quantiles, return_counts=True)
    return np.maximum(counts / COUNT - law.pmf(values), 0).sum()


@pytest.mark.parametrize(
    ("trials", "chance"),
    [(0, 0.3), (1, 0.2), (20, 0), (20, 1), (30, 0.5), (31, 0.33), (40, 0.7), (10**4, 0.00099),
     (10**4, 0.001), (1000, 0.1), (10**9, 1e-12), (10**9, 1 - 1e-7)],
)  # fmt: skip
def test_binomial_is_within_its_stated_distance_of_the_exact_law(trials, chance):
    quantiles = variates.binomial(LEVELS, float(trials), float(chance))
    assert distance(quantiles, stats.binom(trials, chance)) < 2e-4


@pytest.mark.parametrize("mean", [0.0, 0.01, 9.9, 10.0, 300.0])
def test_poisson_is_too(mean):
    assert distance(variates.poisson(LEVELS, mean), stats.poisson(mean)) < 2e-4


def test_the_highest_level_gives_no_outlier_when_successes_are_rare():
    chances = np.geomspace(1e-12, 1e-4, COUNT)
    top = variates.binomial(np.full(COUNT, 1 - 2.0**-53), 1000.0, chances)
    assert 1 <= top.min() <= top.max() <= 5


def test_the_highest_level_is_passed_whatever_the_rounding():
    rng = np.random.default_rng(0)
    trials = np.round(10 ** rng.uniform(0, 4, COUNT))
    chances = rng.random(COUNT) * np.where(trials <= 30, 0.5, 10 / trials)
    top = variates.binomial(np.full(COUNT, 1 - 2.0**-53), trials, chances)
    assert stats.binom.sf(top - 1, trials, chances).min() > 1e-16
    assert stats.binom.sf(top, trials, chances).max() < 2e-5


def test_draws_do_not_depend_on_how_they_are_batched():
    levels, trials = LEVELS[::399], np.arange(1003.0)
    whole = variates.binomial(levels, trials, 0.05)
    one_by_one = jax.lax.map(lambda each: variates.binomial(*each, 0.05), (levels, trials))
    np.testing.assert_array_equal(whole, one_by_one)
    np.testing.assert_array_equal(
        whole, jax.vmap(variates.binomial, (0, 0, None))(levels, trials, 0.05)
    )


def test_uniforms_are_even_and_unrelated():
    assert stats.kstest(STREAM.ravel(), "uniform").pvalue > 0.001
    assert abs(np.corrcoef(STREAM[0, 1:], STREAM[0, :-1])[0, 1]) < 4.5 / np.sqrt(20_000)


@pytest.mark.parametrize("shape", [0.05, 1.0, 40.0])
def test_gamma_has_its_law(shape):
    drawn = jax.device_get(variates.gamma(list(STREAM), shape))
    assert stats.kstest(drawn, stats.gamma(shape).cdf).pvalue > 0.001
