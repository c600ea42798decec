"""The chain ladder on triangles whose revisions are known exactly."""

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_mean

from epimodels.renewal import nowcast


def outstanding(known):
    """`known` is each date's count at each delay, and today is the last date."""
    dates, delays = np.indices(known.shape)
    days = pd.date_range("2021", periods=sum(known.shape))
    rows = {"date": days[dates.ravel()], "as_of": days[(dates + delays).ravel()]}
    rows, today = pd.DataFrame(rows | {"value": known.ravel()}), days[len(known) - 1]
    return nowcast.outstanding(rows[rows["as_of"] <= today], today)


def test_revisions_in_both_directions_give_the_completeness_and_what_is_unsettled():
    late = outstanding(np.tile([4e6, 9e6, 12e6, 10e6, 10e6], (12, 1)))
    np.testing.assert_allclose(late.completeness, [1.2, 0.9, 0.4], rtol=1e-6)
    np.testing.assert_allclose(late.unsettled, [0.2, 0.5, 1.0], rtol=1e-6)
    np.testing.assert_allclose(late[2:], [3 * [0.3], 3 * [0]])  # too short to have been tried
    assert outstanding(np.ones((12, 3))) is None


def test_growth_is_finite_from_nothing_and_never_takes_all_away():
    assert outstanding(np.tile([1e6, 0], (12, 1))).completeness.item() == pytest.approx(10)
    total = 1000 * (0.5 ** (np.arange(11) / 21)).sum()  # grown from half a count
    assert outstanding(np.tile([0, 1e3], (12, 1))).completeness.item() == pytest.approx(
        0.5 / (0.5 + total)
    )


def test_a_revisions_weight_halves_in_three_weeks():
    growth = np.where(np.arange(400) < 399 - 21, 3, 1)
    late = outstanding(1e6 * np.c_[np.ones(400), 1 + growth][-170:])
    assert 1 / late.completeness.item() - 1 == pytest.approx((3 + 1) / 2, rel=0.01)


def test_revisions_that_are_not_yet_reported_on_an_earlier_day_are_not_seen_from_it():
    known = np.tile([1e6, 2e6, 3e6, 6e6], (30, 1))
    later = known * np.where(np.add(*np.indices(known.shape)) > 20, [1, 2, 5, 9], 1)
    completeness = nowcast._to_come(later, 20, 22)[0]
    np.testing.assert_allclose(completeness[17:21], [1, 1 / 2, 1 / 3, 1 / 3], rtol=1e-5)


def test_a_weekdays_own_record_is_steadied_by_a_week_of_the_common_pattern():
    """Counts always change by half. They fall on one weekday, whose last record is 7 days old."""
    growth = np.where(np.arange(15) % 7 == 0, -0.5, 0.5)
    weights = 0.5 ** (np.arange(14)[::-1] / 21)
    own, common = weights[::7].sum(), np.average(growth[:14], weights=weights)
    late = outstanding(1e7 * np.c_[np.ones(15), 1 + growth])
    assert 1 / late.completeness.item() - 1 == pytest.approx((common - 0.5 * own) / (own + 1))


@pytest.mark.parametrize(("level", "sd"), [(1e6, 0), (1e6, 0.4), (30, 0)])
def test_errors_are_those_of_past_nowcasts_less_the_counting_noise(level, sd):
    """What is still to come varies by date. Six delays put a week's dates on a par."""
    rng = np.random.default_rng(0)
    late = level * (1 + sd * rng.permuted(np.resize([1, -1], 200)))
    first = rng.poisson(30 * level, 200)
    found = outstanding(np.c_[np.tile(first, (7, 1)).T, first + rng.poisson(late)])
    shared, own = (part.to_numpy() for part in found[2:])
    np.testing.assert_allclose(np.hypot(shared, own), max(sd, 0.1), rtol=0.2)
    assert shared[-4:] == pytest.approx(max(sd / 7**0.5, 0.1), rel=0.3)


def test_errors_belong_to_the_ages_that_had_them_in_the_last_90_days():
    """Only the step from a delay of 1 to 2 is erratic. Weeks are centred on their date."""
    steps = np.full((190, 9), 1e4)
    steps[:, 0], steps[:, 2] = 1e8, 1e6 * (1 + 0.5 * np.resize([1, -1], 190))
    found = outstanding(steps.cumsum(1))
    assert (found.own_error.to_numpy() > 0.3).tolist() == 6 * [False] + 2 * [True]
    steps[:, 2] = 1e6 * (1 + 0.5 * np.resize(np.repeat([1, -1], 10), 190))
    assert (outstanding(steps.cumsum(1)).shared_error > 0.2).tolist() == 3 * [False] + 5 * [True]
    steps[90:, 2] = 1e6
    assert outstanding(steps.cumsum(1)).shared_error.max() == pytest.approx(0.1)


def doubling(dates, longest, odd_age, odd):
    """Counts double in a day, but for one date that gains `odd` times its first count besides."""
    known = np.full((dates, longest + 1), 2e9)
    known[:, 0], known[-1 - odd_age, 1:] = 1e9, (2 + odd) * 1e9
    known[:, -1] += 1  # which keeps the longest delay
    return known


def todays_error(known):
    late = outstanding(known)
    return np.hypot(late.shared_error, late.own_error).iloc[-1]


@pytest.mark.parametrize(("dates", "trials"), [(16, 1), (20, 5), (120, 89)])
def test_the_usual_error_is_worth_two_trials(dates, trials):
    """Trials start after two weeks. The last alone misses, by 2 where 2 were due and not 1."""
    weekly, daily = nowcast._errors(doubling(dates, 1, 1, 2))
    for squares, total in ((weekly, 14), (daily, 2)):
        missed = 2**2 / (total + 2)
        measured = missed / (missed + (trials - 1) / total)
        expected = (trials * measured + 2 * 0.3**2) / (trials + 2)
        assert squares[0] == pytest.approx(expected, rel=1e-4)


def test_an_error_is_at_most_all_that_is_to_come():
    assert todays_error(doubling(30, 1, 1, 1000)) == pytest.approx(1)


@pytest.mark.parametrize(("longest", "wait"), [(6, 4), (40, 14)])
def test_a_nowcast_is_judged_after_over_half_of_the_longest_delay_or_two_weeks(longest, wait):
    early, judged = (todays_error(doubling(70, longest, age, 5)) for age in (wait - 1, wait))
    assert early < 0.2 < 0.4 < judged


@pytest.mark.parametrize(("share", "tried"), [(0.019, False), (0.021, True)])
def test_a_count_of_which_under_2_per_cent_is_known_is_not_nowcast(share, tried):
    error = todays_error(np.tile([1e9 * share, 1e9], (40, 1)))
    assert error == pytest.approx(0.1 if tried else 0.3, rel=0.1)


@pytest.mark.parametrize(("age", "counts"), [(175, True), (182, False)])
def test_dates_of_over_half_a_year_ago_are_forgotten(age, counts):
    assert (outstanding(doubling(200, 1, age, 1e5)).completeness.item() < 0.49) == counts


def test_a_date_that_is_first_reported_late_has_not_been_revised():
    dates = pd.date_range("2021", periods=9)
    rows = pd.DataFrame({"date": dates, "as_of": dates[-1], "value": 5.0})
    assert nowcast.outstanding(rows, dates[-1]) is None


def test_revisions_can_take_a_count_to_0_and_no_further():
    late, ones = nowcast.Outstanding(*map(pd.Series, [3.0, 2, 0, 0])), np.ones((200, 1))
    assert nowcast.final_counts(np.random.default_rng(0), ones[0], ones, ones, late).min() == 0


def test_revisions_after_12_weeks_are_not_waited_for():
    assert len(outstanding(np.tile(1.0 + np.arange(90), (88, 1))).completeness) == 84


def test_final_counts_have_the_moments_of_the_gamma_poisson_posterior():
    parts = [[0.4, 1.2, 0.4, 0.4], [0.6, 0.3, 0.6, 0.6], [0, 0, 0, 0.1], [0, 0, 0.3, 0]]
    late, reported = nowcast.Outstanding(*map(pd.Series, parts)), np.array([50, 130, 50, 4e8])
    expected, size = np.tile([100, 100, 100, 1e9], (40_000, 1)), np.full((40_000, 1), 20)
    drawn = nowcast.final_counts(np.random.default_rng(0), reported, expected, size, late)
    rate, to_come = np.array([70 / 0.6, 150 / 1.4, 70 / 0.6]), drawn[:, :3] - reported[:3]
    mean, spread = rate * [0.6, -0.2, 0.6], [1 / 70, 1 / 150, 71 / 70 * np.exp(0.3**2) - 1]
    assert_mean(to_come, mean)
    assert_mean((to_come - mean) ** 2, rate * [0.6, 0.3, 0.6] + mean**2 * spread)
    surprise = np.log((drawn[:, 3] - 4e8) / 6e8) / 0.1
    assert_mean(abs(surprise) > 2.5706, 0.05)  # Student's t with 5 degrees of freedom
    assert (surprise.min(), surprise.max()) == pytest.approx((-6, 6), abs=0.01)
