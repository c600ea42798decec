"""The regressions, and how the members are joined, on series whose answers are known."""

import numpy as np
import pytest
from scipy import stats

from epimodels.forecasting import features, model, projection
from epimodels.forecasting.regression import rolling_predictions
from epimodels.forecasting.scores import LEVELS

GENERATION = projection.Generation(0.7, 0.35)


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


def test_regressions_start_from_damped_growth_and_learn_what_it_misses(exact):
    found = exact(5 + 0.1 * np.arange(400))
    forecasts = model._regressions(found, [found.growth], [np.ones(400)], 0.05, ahead=2)
    np.testing.assert_allclose(np.array(forecasts)[:, 0, 1], 0.05 + 0.07 + 0.049)
    np.testing.assert_allclose(np.array(forecasts)[:, 0, -1], 0.2, atol=5e-4)


def test_the_regressions_remember_two_years_and_one_and_shrink_what_regions_share(
    exact, monkeypatch
):
    """With a constant as the only predictor, a forecast is a discounted and shrunk mean."""
    monkeypatch.setattr(features, "beside_peaks", lambda _: 0)
    monkeypatch.setattr(features, "seasonal_gap", lambda *_: 0)
    monkeypatch.setattr(features, "time_of_year", lambda *_: [])
    rises = 0.01 * (np.arange(60) < 20)
    logs = np.vstack([3 * [np.r_[0, rises].cumsum()], np.full((2, 61), np.nan)])
    logs[3, 0] = 1  # one more region has the first week alone, and another has none
    found = exact(logs)._replace(noise=np.full((5, 61), 0.15**2))
    found = found._replace(weekly=found.weekly._replace(column=np.array([60, 60, 60, 0, -1])))
    forecasts = model._regressions(found, [np.zeros((5, 61))], [np.ones(61)], 0, ahead=1)
    for forecast, memory in zip(forecasts, (104, 52), strict=True):
        weights = 3 / 2 * 0.5 ** (np.arange(60)[::-1] / memory)  # that noise halves a week's weight
        assert forecast[0, -1] == pytest.approx(weights @ rises / (weights.sum() + 0.5 + 4 * 0.03))


def test_between_weeks_variances_are_joined_and_beyond_them_the_band_widens():
    medians, offsets = np.array([[1.0], [2], [4]]), np.multiply.outer([[0], [3], [5]], [-1, 0, 1])
    found = model._at(medians, offsets, np.array([[-1, 0.25, 1.5, 2, 4.5, 99]]))[0]
    sds = [0, 1.5, 17**0.5, 5, 7.5, 10]
    np.testing.assert_allclose(found, np.c_[[1, 1.25, 3, 4, 4, 4]] + np.outer(sds, [-1, 0, 1]))


def test_median_weighs_the_members_and_a_known_week_has_only_its_revisions_doubt(
    weekly, monkeypatch
):
    monkeypatch.setattr(model, "renewal_change", lambda x, *given: 0 * x.level - given[2])
    monkeypatch.setattr(model, "_regressions", lambda x, *_: [0 * x.level + 0.2, 0 * x.level + 0.6])
    series = {"cases": weekly(np.full(60, np.expm1(9)), 0.04)}
    assumed = model.Assumptions(GENERATION, {}, {}, False, 0.25)
    ends = 700 + 7 * np.array([0, 1, 3, 16, 17])
    found = np.log1p(model.predict(series, np.array([np.nan]), ends, assumed)["cases"][0])
    np.testing.assert_allclose(found[0], stats.norm.ppf(LEVELS, 9, 0.2))
    np.testing.assert_allclose(found[1:, 11], 9.3 - np.array([1, 3, 16, 16]) / 4)


def forecast_logs(totals, population=np.nan, infections=None, renewal_share=0.5):
    """Return the logs of the last known week and the next two, by region, week and quantile."""
    assumed = model.Assumptions(GENERATION, {}, infections or {}, False, renewal_share)
    people = np.full(len(totals.column), population)
    return np.log1p(
        model.predict({"cases": totals}, people, 700 + 7 * np.arange(3), assumed)["cases"]
    )


def test_the_regressions_fall_by_the_share_infected_only_where_that_is_assumed(weekly):
    """One week leaves them nothing to learn. A thousandth of the people fall ill in each."""
    unlimited, unstated, stated = (
        forecast_logs(weekly([999]), *given, renewal_share=0)[0, :, 11]
        for given in ((np.nan, {"cases": 3}), (3e6, {}), (3e6, {"cases": 3}))
    )
    np.testing.assert_array_equal(unstated, unlimited)
    np.testing.assert_allclose(stated - unlimited, np.array([0, -1, -2.9]) / 700, rtol=0.06)


def test_a_series_of_zeros_is_forecast_as_zero_with_room_above(weekly):
    found = forecast_logs(weekly(np.zeros(30)))[0, 1:]
    assert (found[:, :12] == 0).all()
    assert (found[:, 12:] > 0).all()


def test_bands_around_a_steady_level_are_about_as_wide_as_its_noise(weekly):
    """The level is not known, so they are a little wider."""
    totals = 1e6 * np.exp(np.random.default_rng(0).normal(0, 0.1, (20, 100)))
    found = forecast_logs(weekly(totals))[:, 1]
    assert 0.1 < (found[:, 20] - found[:, 2]).mean() / (2 * 1.645) < 0.14
