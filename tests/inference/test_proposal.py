"""A proposal must be reversible under the density that it reports, or PMMH is not exact."""

import jax
import numpy as np
import pytest
from scipy import stats

from inference.mcmc.proposal import Mixture, Student

COUNT = 40_000
CENTRES = np.array([[-2.0, 0.0], [0.0, 1.0], [3.0, 4.0]])
ROOTS = np.array([[[0.5, 0], [0.2, 0.4]], [[1.0, 0], [-0.5, 1.0]], [[2.0, 0], [1.0, 1.5]]])
MIXTURE = Mixture(Student(CENTRES, ROOTS))
LAWS = [stats.multivariate_t(c, r @ r.T, df=8) for c, r in zip(CENTRES, ROOTS, strict=True)]


def exact_draws(seed):
    rng = np.random.default_rng(seed)
    each = np.stack([law.rvs(COUNT, rng) for law in LAWS])
    return each[rng.integers(3, size=COUNT), np.arange(COUNT)]


def test_mixtures_density_is_that_of_three_t_laws():
    points = exact_draws(0)[:50]
    expected = np.log(sum(law.pdf(points) for law in LAWS))
    assert np.ptp(jax.vmap(MIXTURE.log_density)(points) - expected) < 1e-9


@pytest.mark.parametrize("step", [0.4, 1.0])
def test_mixtures_moves_are_reversible_and_keep_its_law(step):
    before, keys = exact_draws(1), jax.random.split(jax.random.key(0), COUNT)
    after = np.asarray(jax.vmap(MIXTURE.propose, (0, 0, None))(keys, before, step))
    fresh = exact_draws(2)
    for axis in ([1, 0], [0, 1], [1, -1]):
        assert stats.ks_2samp(after @ axis, fresh @ axis).pvalue > 0.001
    one_way, back = ((a[:, 0] < -1) & (b[:, 1] > 1) for a, b in ((before, after), (after, before)))
    assert abs(one_way.sum() - back.sum()) < 4 * np.sqrt(one_way.sum() + back.sum())
    assert (after != before).all()


def test_slices_fit_a_bent_cloud_better_than_one_law():
    rng = np.random.default_rng(0)
    along, across = rng.normal(size=(2, 4000))
    cloud = np.c_[along, 100 * np.exp(along / 2) + 10 * across]
    parts = Mixture.sliced_from(cloud[:2000]).parts
    laws = [stats.multivariate_t(c, r @ r.T, df=8) for c, r in zip(*parts, strict=True)]
    sliced = np.log(np.mean([law.pdf(cloud[2000:]) for law in laws], axis=0))
    whole = stats.multivariate_t(cloud.mean(0), np.cov(cloud.T), df=8).logpdf(cloud[2000:])
    assert sliced.mean() > whole.mean() + 0.2
