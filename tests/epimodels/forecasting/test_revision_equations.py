"""The correction for late reports, on versions whose revisions are known."""

import numpy as np
import pytest

from epimodels.forecasting import revisions


def reports(share, weeks, regions=2):
    """Each Sunday publishes every day so far, at `share(region, week, age)` of a million."""
    rows = [
        (region, day, 7 * week, 1e6 * share(region, week, 7 * week - 1 - day))
        for week in range(1, weeks + 1)
        for region in range(regions)
        for day in range(7 * week)
    ]
    return revisions.Rows(*map(np.array, zip(*rows, strict=True)), (regions, 7 * weeks + 3))


@pytest.mark.parametrize("weeks", [1, 2, 7, 25])
def test_a_regions_record_of_revisions_is_drawn_towards_all_regions(weeks):
    """Region 0 lacks 40% of its last two days, and 10% of the rest of its last four weeks."""

    def share(region, week, age):
        return 1 if region or age >= 28 else 0.6 if age < 2 else 0.9

    found, count = revisions.usual_revision(reports(share, weeks), 7 * weeks), min(weeks - 1, 20)
    weights = 0.5 ** (np.arange(count) / 8)
    lacked = np.where(np.arange(count) < 3, 1 - 0.6 / 0.9, 0.4)  # the latest are not yet settled
    common = weights @ lacked / (2 * weights.sum() + 2)
    expected = 1 / (1 - (np.array([weights @ lacked, 0]) + 2 * common) / (weights.sum() + 2))
    assert (found.versions, found.factor.shape) == (count, (2, 21))
    np.testing.assert_allclose(found.factor[:, :2].T, 2 * [expected], rtol=1e-4)
    assert (found.variance == 0).all() == (weeks == 1)


@pytest.mark.parametrize(
    ("first", "settled", "factor", "sd"),
    [(9e6, 1e6, 18 / 23, 0.5), (0, 1e6, 9 / 4, 0.5), (4.95, 10, 50 / 41, np.log(71 / 43.256))],
)
def test_one_revision_counts_within_limits_and_for_less_if_it_is_small(first, settled, factor, sd):
    """A lone region's lone version counts for 5/9, or for 9/25 if its count is only 10."""
    days = np.r_[:7, :8]
    values, as_of = np.repeat([[first, settled], [7, 14]], [7, 8], 1)
    rows = revisions.Rows(0 * days, days, as_of.astype(int), values, (1, 14))
    found = revisions.usual_revision(rows, 14)
    np.testing.assert_allclose(found.factor[0], np.repeat([factor, 1], [7, 14]), rtol=1e-4)
    weight = 7 * settled / (7 * settled + 10)
    assert found.variance == pytest.approx(sd**2 * (1 - (2 / (2 + weight)) ** 2), rel=1e-3)


def test_revisions_that_cannot_be_foreseen_become_variance():
    def share(region, week, age):
        return 1 + 0.1 * (-1) ** region * (-1) ** week * (age < 7)

    found = revisions.usual_revision(reports(share, 21), 7 * 21)
    np.testing.assert_allclose(found.factor, 1, atol=0.006)
    np.testing.assert_allclose(found.variance, 0.01, rtol=0.04)
    rows = revisions.Rows(
        *np.array([[0, 0, 0], [0, 0, 1], [1, 2, 1], [5, 6, 7]])[:, [0, 2, 1]], (1, 3)
    )
    np.testing.assert_array_equal(rows.version(1), [[5, np.nan, np.nan]])
    assert revisions.last_days(np.array([[np.nan, np.nan], [1, np.nan]])).tolist() == [-1, 0]


@pytest.mark.parametrize(("weeks", "counts"), [(4, True), (5, False)])
def test_a_change_after_more_than_four_versions_is_no_late_report(weeks, counts):
    rows = reports(lambda region, week, age: 1 if age < 7 * weeks else 2, 9)
    assert (revisions.usual_revision(rows, 63).factor[:, :7] > 1).all() == counts


def test_a_count_is_scaled_by_twenty_at_most():
    rows = reports(lambda region, week, age: age >= 7, 21)
    np.testing.assert_allclose(revisions.usual_revision(rows, 147).factor[:, :7], 20)


def two_versions(first, second):
    """Return the revision of a lone region, whose days are published on days 7 and 14."""
    days, as_of = np.r_[: len(first), : len(second)], np.repeat([7, 14], [len(first), len(second)])
    rows = revisions.Rows(0 * days, days, as_of, np.r_[first, second].astype(float), (1, 14))
    return revisions.usual_revision(rows, 14)


def test_each_day_has_its_own_factor_back_to_the_tables_first():
    found = two_versions([1e6, 1e7], [1e7, 1e7, 1e7])
    assert found.factor[0, :3] == pytest.approx([1, 1 / (1 - 0.9 * 5 / 9), 1], rel=1e-4)


def test_a_version_that_adds_no_day_says_nothing_about_late_reports():
    assert (two_versions([50, 50], [90, 90]).factor == 1).all()


def test_a_count_that_is_withdrawn_is_an_error_and_a_negative_one_is_none():
    assert two_versions([9, -3, 9], [9, 4, 9, 9]).variance == 0
    withdrawn = two_versions([1e6, 2e5], [1e6, 0, 1e6]).variance
    assert withdrawn == pytest.approx(np.log(1.2) ** 2 * 5 / 9, rel=1e-4)


def test_a_day_is_not_known_on_that_day_itself():
    rows = revisions.Rows(*np.array([[0], [0], [0], [5]]), (1, 2))
    np.testing.assert_array_equal([rows.version(day)[0, 0] for day in (0, 1)], [np.nan, 5])
