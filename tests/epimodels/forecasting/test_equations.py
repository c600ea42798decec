"""Each step of the forecaster, on series whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from epimodels.forecasting import calibration, features, model, projection, revisions, trend
from epimodels.forecasting.regression import rolling_predictions
from epimodels.forecasting.scores import LEVELS, no_change, score

YEAR, GENERATION = 365.25 / 7, projection.Generation(0.7, 0.35)


def weekly(totals, revision_variance=0.0):
    totals = np.atleast_2d(totals).astype(float)
    each = np.ones(len(totals), int)
    last = totals.shape[1] - 1
    return trend.Weekly(totals, 0.4 * totals, last * each, 700 * each, revision_variance * each)


def exact(logs, reliability=1.0):
    """A trend that takes these log counts at their word."""
    logs = np.atleast_2d(logs).astype(float)
    growth, same = np.diff(logs, prepend=logs[:, :1]), np.ones_like(logs)
    parts = logs, logs, growth, 0 * same, reliability * same, 0 * same
    return trend.Trend(weekly(np.expm1(logs)), *parts)


def last(arrays):
    return np.array([np.ravel(values)[-1] for values in arrays])


def test_running_and_pooled_means_skip_what_is_missing():
    values = np.array([[2, np.nan, 5, 1, np.nan, 4], [0, 1, 2, 3, 4, 5]])
    theirs = pd.DataFrame(values.T).ewm(halflife=3).mean().T
    np.testing.assert_allclose(trend.running_mean(values, 3), theirs)
    assert trend.running_mean(values, 3, 3.0, prior=6, prior_weight=1)[0, 0] == 3
    assert trend.pooled(values, np.array([[1.5], [2]]))[:2].tolist() == [0.75, 0.8]
    assert trend.bounded(np.array([np.nan, 1e-4, -99])) == pytest.approx([0, 1e-4, -0.8])


def test_level_and_growth_are_those_of_statsmodels_kalman_filter():
    totals = np.random.default_rng(0).poisson(50 * np.exp(np.sin(np.arange(30) / 4))).astype(float)
    totals[[0, 11]] = np.nan
    ours, dynamics = trend.trend_of(weekly(totals, 0.05)), np.array([[1, 0.8], [0, 0.8]])
    theirs = KalmanFilter(1, 2, 2, design=[[1, 0]], transition=dynamics)
    theirs.bind(np.r_[np.nan, np.log1p(totals)])
    theirs["selection"], theirs["state_cov"] = [[0.12, 0.05], [0.12, 0]], np.eye(2)
    theirs["obs_cov"] = np.r_[1, ours.noise[0] + 0.05 * (np.arange(30) == 29)][None, None]
    theirs.initialize_known(np.zeros(2), np.diag([100, 0.05]))
    np.testing.assert_allclose(
        [ours.level[0, 1:], ours.growth[0, 1:]], theirs.filter().filtered_state[:, 2:]
    )
    assert np.isnan(ours.level[0, :2]).tolist() == [True, False]


def test_noise_is_poissons_or_the_reporters_own_and_no_part_of_a_trend():
    rng, weeks = np.random.default_rng(0), np.arange(300)
    erratic = 1e6 * np.exp(0.01 * weeks + rng.normal(0, 0.08, (50, 300)))
    found = trend.trend_of(weekly(erratic))
    assert found.noise[:, -1].mean() == pytest.approx(0.08**2 + 0.03**2, rel=0.1)
    found = trend.trend_of(weekly([0 * weeks + 49, 1e9 * np.exp(0.05 * weeks)]))
    np.testing.assert_allclose(found.noise[:, -1], [1 / 50 + 0.03**2, 0.03**2], rtol=1e-6)
    np.testing.assert_allclose(found.reliability[:, -1], [0.5, 0.96], atol=0.012)
    faster = weekly(np.full((2, 2), 1e9))._replace(recent=1e8 * np.exp([[0, 0.01], [0, 9]]))
    assert trend.trend_of(faster).speeding[:, 1] == pytest.approx([0.0096, 0.3], rel=0.01)


def test_ridge_regression_forgets_and_gives_a_far_miss_less_weight():
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(4, 12, 2)), rng.uniform(size=(4, 12))
    y, penalty = x @ [0.5, -0.2] + 0.3 * rng.standard_t(2, (4, 12)), np.array([0.5, 2])

    def ridge(weights):
        fitted = np.zeros((4, 12))
        for week in range(2, 12):
            roots = (weights[:, : week - 1] * 2 ** (np.arange(2 - week, 1) / 5)) ** 0.5
            rows = np.vstack([*(roots[..., None] * x[:, : week - 1]), np.diag(penalty**0.5)])
            target = np.append(roots * y[:, : week - 1], [0, 0])
            fitted[:, week] = x[:, week] @ np.linalg.lstsq(rows, target)[0]
        return fitted

    huber = np.minimum(1, 0.12 * 2**0.8 / abs(y - ridge(weights)) / weights**0.5)
    ours = rolling_predictions(x, y, weights, ahead=2, half_life=5, penalty=penalty)
    np.testing.assert_allclose(ours, ridge(weights * huber))


def test_growth_predictors_read_their_own_weeks():
    """Changes this small pass the bounds unbent."""
    steps = 1e-5 * np.array([9, 1, 8, 2, 7, 3, 6, -4])
    found = exact(5 + steps.cumsum(), 0.75)
    found = found._replace(level=found.level + 1e-5, speeding=0 * found.level + 1e-5)
    above = 1e5 * (
        found.level[0, -1] - pd.Series(found.observed[0]).ewm(halflife=4).mean().iloc[-1]
    )
    own = [-4, 0, -3, 4.5, 2.25, 1, 22 / 3, 1, above / 8]
    np.testing.assert_allclose(1e5 * last(features.own_growth(found)), own, rtol=1e-3)
    *common, constant = last(features.common_growth(found))
    np.testing.assert_allclose(common, 0.6e-5 * np.array([-4, -1, -4, 6, 1]), rtol=1e-3)
    assert constant == 0.2
    lead = features.Lead(found, np.array([0.25, 0.75]))
    ratio = pd.Series(np.r_[np.nan, 1e-5 * np.arange(7) ** 2])
    led = exact(np.convolve(found.level[0], lead.weights)[:8] + ratio, 0.9)
    gaps = [1e5 * (ratio.ewm(halflife=weeks).mean() - ratio).iloc[-1] for weeks in (2, 8)]
    expected = [-4, -3, 4.5, 2.25, 1, *np.outer(gaps, [1, 0.1]).ravel()]
    np.testing.assert_allclose(1e5 * last(features.leading(led, lead)), expected, rtol=1e-3)
    stopped = features.Lead(exact([1, 2, np.nan, np.nan]), lead.weights)
    assert stopped.current.tolist() == [[True, True, True, False]]


def test_a_region_is_set_beside_the_others_and_its_own_peak():
    level = np.log([[1e3], [3e3], [1e5]]) + 0.02 * (np.arange(400) >= 374) * [[1], [-1], [0]]
    rates, unusual = features.beside_others(exact(level), np.array([1e3, 3e3, np.nan]))
    np.testing.assert_allclose(4 * rates[:, -1], [0.02, -0.02, 0], atol=1e-5)
    habit = 0.01 * 38 / (38 + 2)  # after one half-life, whose weights add up to 38 weeks
    np.testing.assert_allclose(4 * unusual[:, -1], [0.02 - habit, habit - 0.02, 0], atol=1e-5)
    burden = features.beside_peaks(exact(np.log1p(np.r_[np.full(200, 1e6), np.zeros(200)])))
    np.testing.assert_allclose(burden[0, [199, 207, 399]], [0.25, 0, -0.25], atol=1e-5)


def test_an_absurd_jump_leaves_each_predictor_about_as_large_as_a_weeks_growth():
    found = exact([np.r_[np.ones(69), 60], np.ones(70)], 0.5)
    assert np.array(features.own_growth(found))[[0, 1, 2, 6, 8], 0, -1] == pytest.approx(
        [0.8, 0.8, 0.4, 2 / 3, 0.375]
    )
    beside = (
        features.beside_others(found, np.array([1, np.nan]))[1],
        features.seasonal_gap(found, 0),
    )
    assert beside[0][1, -1] == pytest.approx(-0.5)
    assert beside[1][0, -1] == pytest.approx(-0.75 * 7.52 / 9.52, rel=1e-3)
    assert features.beside_others(found, np.ones(2))[0][:, -1] == pytest.approx([0.5, -0.5])
    gaps = features.leading(found, features.Lead(exact(np.ones((2, 70))), np.ones(1)))[5::2]
    assert np.array(gaps)[:, 0, -1] == pytest.approx(-1.5)


def test_a_region_without_a_population_is_set_beside_its_own_last_half_year():
    level = 5 + 0.001 * (np.arange(400) >= 374) * [[1], [0]]
    unusual = features.beside_others(exact(level), np.full(2, np.nan))[1][0, -1]
    assert 4 * unusual == pytest.approx(0.0005 * (1 - 100 / 200.5), rel=1e-4)


def test_seasons_look_to_the_same_week_of_earlier_years():
    sine, cosine = features.time_of_year(exact(np.ones(9)), ahead=4)
    circle = np.exp(2j * np.pi * (700 + 14 - 7 * np.arange(9)[::-1]) / 365.25)
    np.testing.assert_allclose(cosine + 1j * sine, 0.2 * circle)
    bell = sum(stats.norm.pdf(range(130), 120 + 4 - years * YEAR, 2) for years in (1, 2))
    near = features.earlier_years(130, 2, ahead=4)[120]
    np.testing.assert_allclose(near, bell / stats.norm.pdf(0, 0, 2), atol=1e-12)
    # A bell of SD 3 holds 7.5 weeks, against a prior of 2.
    gap = features.seasonal_gap(exact(5 + 0.001 * np.arange(90)), 4)[0]
    assert gap[[20, -1]] == pytest.approx([0, 0.001 * (4 - YEAR) * 7.52 / 9.52 / 4], rel=1e-3)


def test_log_re_fades_by_a_tenth_a_week_and_falls_as_people_are_used_up():
    """A vast earlier wave leaves the rule about the largest wave no say."""
    logs = np.r_[60, np.full(1500, 9.0)] + np.outer([0.001, 0.003], np.arange(1501) == 1500)
    found = exact(logs)
    path = projection.project(found, GENERATION, np.zeros(2), 3)
    growth = (np.array([0.001, 0.003]) + 0.004 / 2.5) / 2
    rises = np.outer(np.cumsum([0.9, 0.81, 0.729]), growth)
    np.testing.assert_allclose(path.level[..., -1] - logs[:, -1], rises, rtol=1e-3)
    spent = projection.project(found, GENERATION, 1e-4 / np.exp(logs[:, -1]), 3)
    falls = np.cumsum([1, 1.9, 2.71]) * 1e-4 / 0.7
    for lost in (spent.level - path.level, spent.depletion):
        np.testing.assert_allclose(lost[:, 0, -1], -falls, rtol=0.005)


def test_a_first_wave_spends_itself_and_a_steady_level_stays():
    found = exact([np.r_[np.zeros(799), np.log(21)], np.full(800, 12)])
    path = projection.project(found._replace(growth=0 * found.growth), GENERATION, np.zeros(2), 2)
    immune, level, log_r, waning = 20, np.log(21), 0, 1 - 2 ** (-1 / 26)
    for week in range(2):
        log_r = 0.9 * log_r - 0.6 * (np.exp(level) - waning * immune) / (20 + 4 * 21 + 10)
        immune += np.exp(level) - waning * immune
        level += (np.exp(log_r) ** 0.25 - 1) / 0.175  # the gamma's shape is 4
        assert path.level[week, :, -1] == pytest.approx([level, 12])


def test_renewal_member_follows_its_lead_and_last_years_miss():
    found = exact(np.r_[np.full(20, 5.0), np.full(51, 5.01)])  # a rise that nothing foretold
    path = projection.Path(found.level + np.zeros((1, 1, 1)), None)
    change = projection.renewal_change(found, path, [], 1, False)[0]
    echo = 0.01 / 1.5 * np.exp(-((YEAR - 51) ** 2) / 2) / (np.sqrt(2 * np.pi) + 2.5)
    assert change[[40, 70]] == pytest.approx([0, echo], rel=1e-3)
    pulled = projection.renewal_change(found, path, [], 1, True)[0] - change
    np.testing.assert_allclose(pulled, 0.2 * features.seasonal_gap(found, 1)[0])
    short = exact([5.0, 5.2])
    own, lead = (projection.Path(np.reshape(x, (2, 1, 1)), None) for x in ([0, 5.3], [5.6, 6.2]))
    leads = [(features.Lead(short, np.array([0.5, 0.5])), lead)]
    found = projection.renewal_change(short, own, leads, 2, False)[0, -1]
    assert found == pytest.approx(0.25 * 0.1 + 0.75 * (5.9 - 5.1))


def test_a_lead_reaches_a_later_series_after_the_gap_between_their_delays():
    delays = {
        "a": (1, 0.6),
        "b": (3.5, 0.72**0.5),
        "c": (1.13, 0.6),
        "d": (1.15, 0.6),
        "e": (30, 0.6),
    }
    assumed = model.Assumptions(GENERATION, delays, {}, False, 0.5)
    for later, gap, sd, lags in (("b", 2.5, 0.6, 4), ("d", 0.15, 0.5, 2), ("e", 8, 0.5, 9)):
        bell = stats.norm.pdf(range(lags), gap, sd)
        np.testing.assert_allclose(assumed.lead_weights("a", later), bell / bell.sum())
    assert [assumed.lead_weights(*pair) for pair in ("ba", "ac", "az")] == 3 * [None]


def test_regressions_start_from_damped_growth_and_learn_what_it_misses():
    found = exact(5 + 0.1 * np.arange(400))
    forecasts = model._regressions(found, [found.growth], [np.ones(400)], 0.05, ahead=2)
    np.testing.assert_allclose(np.array(forecasts)[:, 0, 1], 0.05 + 0.07 + 0.049)
    np.testing.assert_allclose(np.array(forecasts)[:, 0, -1], 0.2, atol=5e-4)


def test_the_regressions_remember_two_years_and_one_and_shrink_what_regions_share(monkeypatch):
    """With a constant as the only predictor, a forecast is a discounted and shrunk mean."""
    monkeypatch.setattr(features, "beside_peaks", lambda _: 0)
    monkeypatch.setattr(features, "seasonal_gap", lambda *_: 0)
    monkeypatch.setattr(features, "time_of_year", lambda *_: [])
    rises = 0.01 * (np.arange(60) < 20)
    found = exact(3 * [np.r_[0, rises].cumsum()])._replace(noise=np.full((3, 61), 0.15**2))
    forecasts = model._regressions(found, [0 * found.level], [np.ones(61)], 0, ahead=1)
    for forecast, memory in zip(forecasts, (104, 52), strict=True):
        weights = 3 / 2 * 0.5 ** (np.arange(60)[::-1] / memory)  # that noise halves a week's weight
        assert forecast[0, -1] == pytest.approx(weights @ rises / (weights.sum() + 0.5 + 3 * 0.03))


def test_between_weeks_variances_are_joined_and_beyond_them_the_band_widens():
    medians, offsets = np.array([[1.0], [2], [4]]), np.multiply.outer([[0], [3], [5]], [-1, 0, 1])
    found = model._at(medians, offsets, np.array([[-1, 0.25, 1.5, 2, 4.5, 99]]))[0]
    sds = [0, 1.5, 17**0.5, 5, 7.5, 10]
    np.testing.assert_allclose(found, np.c_[[1, 1.25, 3, 4, 4, 4]] + np.outer(sds, [-1, 0, 1]))


def test_median_weighs_the_members_and_a_known_week_has_only_its_revisions_doubt(monkeypatch):
    monkeypatch.setattr(model, "renewal_change", lambda x, *given: 0 * x.level - given[2])
    monkeypatch.setattr(model, "_regressions", lambda x, *_: [0 * x.level + 0.2, 0 * x.level + 0.6])
    series = {"cases": weekly(np.full(60, np.expm1(9)), 0.04)}
    assumed = model.Assumptions(GENERATION, {}, {}, False, 0.25)
    ends = 700 + 7 * np.array([0, 1, 3, 16, 17])
    found = np.log1p(model.predict(series, np.array([np.nan]), ends, assumed)["cases"][0])
    np.testing.assert_allclose(found[0], stats.norm.ppf(LEVELS, 9, 0.2))
    np.testing.assert_allclose(found[1:, 11], 9.3 - np.array([1, 3, 16, 16]) / 4)


def test_bands_learn_the_variance_of_each_part_and_the_shape_of_the_errors():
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


def test_a_bands_width_forgets_in_8_weeks_and_its_shape_in_26(monkeypatch):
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


def test_with_few_errors_bands_are_wide_and_lean_on_students_t():
    student, prior = 0.8 * stats.t.ppf(LEVELS, 4), np.array([0.04])
    none = calibration.offsets(
        exact(np.ones(2)), np.full((1, 2), np.nan), np.ones((1, 2, 1)), prior
    )
    np.testing.assert_allclose(none[0], 0.2 * 1.8 * student, atol=1e-12)
    halfway = (student + 2 * np.sign(LEVELS - 0.5)) / 2  # 30 errors weigh as much as the prior
    np.testing.assert_allclose(calibration._shape(np.full(30, 2), np.ones(30)), 1.2 * halfway)


def test_recent_errors_are_the_last_weeks_misses_beyond_poissons():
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


def test_a_bands_parts_are_variances():
    found = exact([9, 9.01])._replace(noise=np.full((1, 2), 0.007))
    members, change = np.multiply.outer([0.1, 0.5], np.ones((1, 2))), np.array([[-0.02, 0.02]])
    parts = calibration.variance_parts(found, members, change, [0.06], ahead=4)[0][0]
    expected = [0.03, np.exp(-9.03), 0.007, 0.06, 0.01**2, 0.2**2, 0.02**2 / 4]
    np.testing.assert_allclose(parts[1], expected, rtol=1e-3)
    assert parts[0, -1] == 0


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


def test_bands_hold_their_edges_and_no_change_takes_the_changes_that_there_are():
    assert LEVELS.tolist() == pytest.approx(
        [0.01, 0.025, *np.linspace(0.05, 0.95, 19), 0.975, 0.99]
    )
    outcomes = np.array([1.9, 2, 5.9, 6, 16, 16.1, 20, 20.1])
    found = score(np.tile(np.arange(23.0), (8, 1)), outcomes)
    assert found["coverage_50"].tolist() == [0, 0, 0, 1, 1, 0, 0, 0]
    assert found["coverage_90"].tolist() == [0, 1, 1, 1, 1, 1, 1, 0]
    quantiles = no_change(np.array([90, np.nan, 10]), np.array([-1, 1, 5]))
    np.testing.assert_allclose(quantiles, [23 * [10], 23 * [10], (160 * LEVELS - 70).clip(min=0)])
