"""The bands' width and shape, on errors whose answers are known."""

import numpy as np
import pytest
from scipy import stats

from epimodels.forecasting import calibration
from epimodels.forecasting.scores import LEVELS


def test_bands_learn_the_variance_of_each_part_and_the_shape_of_the_errors(weekly, exact):
    rng = np.random.default_rng(0)
    parts = np.stack([np.ones((3000, 8)), rng.exponential(size=(3000, 8)) ** 2], -1)
    errors = rng.normal(size=(3000, 8)) * (parts @ [0.01, 0.04]) ** 0.5
    errors[:, :3] = 99  # a region's first three weeks say nothing
    found = exact(np.ones((3000, 8)))
    found = found._replace(weekly=weekly(found.weekly.totals, 0.005))
    ours = calibration.offsets(found, errors, parts, np.array([0.02, 0.02]))
    theirs = np.outer((parts[:, -1] @ [0.01, 0.04] + 0.005) ** 0.5, stats.norm.ppf(LEVELS))
    np.testing.assert_allclose(ours, theirs, rtol=0.1, atol=1e-12)
    weights = calibration._part_weights(errors[:, 3], parts[:, 3], 1, np.array([0.02, 0.02]))
    np.testing.assert_allclose(weights, np.array([0.01, 0.04]) * 2 / np.pi / 0.75**2, rtol=0.15)


def test_a_bands_width_forgets_in_8_weeks_and_its_shape_in_26(exact, monkeypatch):
    seen = []
    monkeypatch.setattr(calibration, "_part_weights", lambda *x: seen.append(x[2]) or x[3])
    monkeypatch.setattr(calibration, "_shape", lambda _, recency: seen.append(recency) or LEVELS)
    calibration.offsets(exact(np.ones(40)), np.ones((1, 40)), np.ones((1, 40, 1)), np.ones(1))
    assert (len(seen[0]), seen[0][-9], seen[1][-27]) == (37, 0.5, 0.5)


@pytest.mark.parametrize(("miss", "counted"), [(0.3, 0.3), (99, None)])
def test_ten_errors_weigh_as_much_as_the_prior_and_a_wild_one_counts_as_five_usual(miss, counted):
    errors = np.r_[miss, np.full(9, 0.3)]
    (sd,) = calibration._part_weights(errors, np.ones((10, 1)), 1, np.array([0.01])) ** 0.5
    assert sd == pytest.approx((9 * 0.4 + (counted / 0.75 if counted else 5 * sd) + 10 * 0.1) / 20)


def test_with_few_errors_bands_are_wide_and_lean_on_students_t(exact):
    student, prior = 0.8 * stats.t.ppf(LEVELS, 4), np.array([0.04])
    none = calibration.offsets(
        exact(np.ones(2)), np.full((1, 2), np.nan), np.ones((1, 2, 1)), prior
    )
    np.testing.assert_allclose(none[0], 0.2 * 1.8 * student, atol=1e-12)
    halfway = (student + 2 * np.sign(LEVELS - 0.5)) / 2  # 30 errors weigh as much as the prior
    np.testing.assert_allclose(calibration._shape(np.full(30, 2), np.ones(30)), 1.2 * halfway)


def test_recent_errors_are_the_last_weeks_misses_beyond_poissons(exact):
    counts = np.arange(400)
    for mean in (3, 30):
        weights = stats.poisson.pmf(counts, mean)
        variance = np.cov(np.log1p(counts), aweights=weights, ddof=0)
        assert calibration._poisson_variance(np.log1p(mean)) == pytest.approx(variance, rel=0.3)
    found = exact(20 + np.arange(2.0))
    own, common = calibration.recent_errors(found, found.level + 1.3)
    np.testing.assert_allclose(own[0], [0.03, (0.03 + 0.09) / 2])
    np.testing.assert_allclose(common[1], (0.015 + 0.09 / 1.5) / (1.5 + 2 ** (-1 / 3)))
    assert calibration.recent_errors(found, found.level + 9)[0][0, 1] == pytest.approx(1.03 / 2)
    found = exact(np.full(10, 20), 0.5)
    own, common = calibration.recent_errors(found, found.level + 0.3 * (np.arange(10) == 0))
    assert own[0, 9] == pytest.approx((0.03 + 0.09 / 2) / (1 + np.geomspace(1, 0.5, 9).sum()))
    assert common[1] == pytest.approx((0.015 + 0.09 / 3) / (1.5 + 2 ** (-1 / 3)))


def test_a_bands_parts_are_variances(exact):
    found = exact([9, 9.01])._replace(noise=np.full((1, 2), 0.007))
    members, change = np.multiply.outer([0.1, 0.5], np.ones((1, 2))), np.array([[-0.02, 0.02]])
    parts = calibration.variance_parts(found, members, change, [0.06], ahead=4)[0][0]
    expected = [0.03, np.exp(-9.03), 0.007, 0.06, 0.01**2, 0.2**2, 0.02**2 / 4]
    np.testing.assert_allclose(parts[1], expected, rtol=1e-3)
    assert parts[0, -1] == 0


def test_before_any_error_is_known_a_band_has_the_manuals_variance(exact):
    """Four weeks ahead. The level reaches a count of 1,000, after a rise too large to be real."""
    found = exact([np.log(1001) - 99])
    found = found._replace(noise=np.full((1, 1), 0.3), growth=np.full((1, 1), 99))
    members, change = np.reshape([0.1, 0.9], (2, 1, 1)), np.full((1, 1), 99)
    parts, prior = calibration.variance_parts(found, members, change, [0.06, 0.02], ahead=4)
    variance = 0.012 * 4**1.5 + 1 / 1000 + (0.3 + 0.4**2) / 2 + 4 * 0.08 / 5
    variance += (4 * 0.8**2 + 2**2 / 4) / 20
    offsets = calibration.offsets(found, np.full((1, 1), np.nan), parts, prior)[0]
    expected = stats.t.ppf(LEVELS, 4, scale=1.8 * 0.8 * variance**0.5)
    np.testing.assert_allclose(offsets, expected, rtol=1e-5, atol=1e-12)


def test_one_round_finds_the_weight_of_a_lone_part(monkeypatch):
    monkeypatch.setattr(calibration, "_ROUNDS", 1)
    weight = calibration._part_weights(np.full(10, 0.3), np.ones((10, 1)), 1, np.array([0.01]))
    assert weight**0.5 == pytest.approx((0.3 / 0.75 + 0.1) / 2)


def test_poissons_variance_holds_at_a_count_of_one_and_is_no_part_of_a_regions_misses(exact):
    counts = np.arange(30)
    variance = np.cov(np.log1p(counts), aweights=stats.poisson.pmf(counts, 1), ddof=0)
    assert calibration._poisson_variance(np.log(2)) == pytest.approx(variance, rel=0.04)
    found = exact(np.log1p(np.random.default_rng(0).poisson(30, (100, 100))))
    own, common = calibration.recent_errors(found, np.full((100, 100), np.log(31)))
    assert own[:, -1].mean() < common[-1] / 3  # chance leaves some, as none is below 0
