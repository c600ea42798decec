"""The density, the units and the standard errors, each against what it is meant to be."""

import behavioral_reference as reference
import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from scipy import stats
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from epimodels import InputError
from epimodels.behavioral import Calibration, intervals, joint, model, posterior, rolling, windows
from epimodels.behavioral.calibration import setting_for
from epimodels.behavioral.scales import Scales, in_given_units
from inference.numerics.trees import stack

RNG = np.random.default_rng(0)
SETTING = setting_for(Calibration(), pd.date_range("2020-03-15", periods=21), 2e6, 500)
SCALES = Scales(np.array([40.0, -0.2]), np.array([15.0, 0.05]))


def test_rates_are_the_papers():
    assert (1 / SETTING.onset_rate, 1 / SETTING.recovery_rate) == pytest.approx((4.87, 5))
    assert Calibration().steps_per_day == 14
    assert setting_for(Calibration(), pd.date_range("2020", periods=1), 100).initial_dead == 0


def test_a_stage_must_outlast_a_step_though_deaths_shorten_it():
    rates = {"fatality": 0.2, "steps_per_day": 1}
    Calibration(infectious_days=1.26, **rates)
    with pytest.raises(InputError, match=r"0\.992 days is no longer than one step"):
        Calibration(infectious_days=1.24, **rates)


def test_reproduction_is_infections_over_departures_and_nobody_is_infected_twice():
    params = model.Parameters(1e5, 3e5, model.Behaviour(np.log(0.5), 0.0, 0.0, 0.0))
    first = model.solve(params, SETTING, 14).reproduction[0]
    infections = 0.5 * SETTING.season[0] * (2e6 - 400_500) / 2e6
    assert first == pytest.approx(infections / (0.2 / (1 - 0.008)))
    everyone = params._replace(initial_infectious=3e6)
    assert model.solve(everyone, SETTING, 14).reproduction[0] == 0
    assert model.advance(model.Compartments(70.0, 0, 1e6), 9.0, 0, SETTING, 1)[0][:2] == (0, 70)


def test_coefficients_mean_the_same_in_standard_and_in_given_units():
    ours = in_given_units(model.Behaviour(0.3, 0.4, 0.5, -0.6), SCALES, SETTING)
    activity = ours.kappa0 + ours.kappa1 * (40 + 2 * 15) / 2  # deaths are 2 SDs up
    assert activity == pytest.approx(-0.2 + 0.05 * (0.5 - 0.6 * 2))
    reproduction = np.exp(ours.beta0 + ours.beta1 * activity) * SETTING.season.mean() / 0.2
    assert np.log(reproduction) == pytest.approx(0.3 + 0.4 * (0.5 - 0.6 * 2))


def test_joint_density_is_the_documented_priors_and_likelihood():
    """Behaviour steps once, after the first day. The second week has no activity."""
    weeks, seen = np.kron(np.eye(3), np.ones(7)), np.array([[300, -0.2], [260, 0], [350, -0.23]])
    weights, basis = (
        np.stack([weeks, weeks * [[1], [0], [1]] / 7]),
        np.c_[np.ones(21), np.arange(21) > 0],
    )
    problem = joint.Problem(seen, weights, basis, 25_000.0, SETTING, SCALES)
    frame = joint.Frame(*(RNG.normal(0, 0.1, x) for x in (10, (10, 10), 16, (16, 10))))

    @jax.jit
    def ours(point):
        density, trace = log_density(joint.model, (problem, frame, 2), {}, point)
        latent = trace["latent"]["value"]
        outcome = model.solve(params := joint.parameters(latent, problem), SETTING, 2)
        rough = joint._errors(latent, problem, 2), joint._error_sd(problem, point)
        return density, latent, params, outcome, rough

    def gap(drift, overdispersion, noise):
        point = {"drift": drift, "overdispersion": overdispersion, "activity_noise": noise}
        white = RNG.normal(0, 0.1, 10)
        density, latent, params, outcome, rough = jax.device_get(ours(point | {"white": white}))
        moves = [ours(point | {"white": white + step})[1] - latent for step in np.eye(10)]

        rule, size = params.behaviour, overdispersion**-2
        assert params[:2] == pytest.approx(25_000 * np.exp(latent[:2].cumsum()))
        first = in_given_units(model.Behaviour(*latent[2:6]), SCALES, SETTING)
        assert np.array(rule)[:, 0] == pytest.approx(np.array(first))
        assert rule.kappa0[-1] - rule.kappa0[0] == pytest.approx(0.05 * latent[8])
        deaths, activity = weeks @ outcome.deaths, weeks @ outcome.activity / 7
        medians = [0.15, 0.05, 0.2, 0.2, 0.1, 0.1]
        theirs = (
            stats.lognorm.logpdf([*drift, overdispersion, noise], 0.5, scale=medians).sum()
            + stats.norm.logpdf(latent, 0, [2, 0.7, 1, 0.5, 2, 2, *drift]).sum()
            + stats.nbinom.logpmf(seen[:, 0], size, size / (size + deaths)).sum()
            + stats.norm.logpdf(seen[:, 1], activity, 0.05 * np.hypot(0.05, noise))[::2].sum()
        )
        # The search for the mode takes log deaths as normal, with about the same variance.
        relative = stats.nbinom.std(size, size / (size + seen[:, 0])) / seen[:, 0]
        sds = [*relative, *3 * [0.05 * np.hypot(0.05, noise)], 2, 0.7, 1, 0.5, 2, 2, *drift]
        misses = [*np.log(deaths / seen[:, 0]), *activity * [1, 0, 1] - seen[:, 1], *latent]
        np.testing.assert_allclose(rough, [misses, sds], rtol=0.003)
        return density - theirs - np.linalg.slogdet(moves)[1]

    constant = -np.linalg.slogdet(frame.axes)[1]
    assert gap(np.array([0.1, 0.2, 0.3, 0.1]), 0.2, 0.3) == pytest.approx(constant, abs=1e-4)
    assert gap(np.array([0.3, 0.1, 0.1, 0.2]), 0.05, 0.08) == pytest.approx(constant, abs=1e-4)


def test_the_samplers_coordinates_are_those_of_the_linear_models_posterior():
    slopes, errors, sd = (
        np.linalg.qr(RNG.normal(size=(9, 3))).Q * [1, 2, 5],
        RNG.normal(size=9),
        0.4,
    )
    frame = joint.Frame(np.ones(3), np.eye(3), errors, slopes)
    centre, moved = (joint._place(x, frame, np.full(9, sd)) for x in (np.zeros(3), np.ones(3)))
    np.testing.assert_allclose(centre, 1 + np.linalg.lstsq(slopes, -errors)[0])
    np.testing.assert_allclose(moved - centre, sd / np.array([1, 2, 5]))


def test_searches_start_near_an_epidemic_that_grows_steadily():
    setting = setting_for(Calibration(), pd.date_range("2020-03-15", periods=56), 1e9)
    observed = reference.predict([5000, 5500, np.log(0.31), 0, 0, 0], setting)
    window = windows.Window(observed, setting, Scales(observed.mean(0), np.ones(2)))
    starts = jax.jit(windows.starts)(window)
    assert {tuple(signs) for signs in np.sign(starts)[:, [3, 5]]} == {
        (one, other) for one in (1, -1) for other in (1, -1)
    }
    infectious, exposed, beta0, *_ = jax.jit(windows.values_at)(starts[0], window)
    assert (infectious, exposed, np.exp(beta0)) == pytest.approx((5000, 5500, 0.31), rel=0.15)


def test_pooled_errors_are_those_of_one_windows_mean(monkeypatch):
    """Each series is a constant and an AR(1), whose mean over 50 days has a known variance."""
    monkeypatch.setattr(windows, "residuals", lambda x, window, _: window.observed[:50] - 2 * x)
    noise = np.c_[lfilter([1], [1, -0.5], RNG.normal(size=20_000)), RNG.normal(0, 3, 20_000)]
    batch = windows.Window(np.lib.stride_tricks.sliding_window_view(noise, 56, 0).mT, None, None)
    errors = windows.pooled_errors(np.zeros((len(batch.observed), 2)), batch, 1, 1)
    np.testing.assert_allclose(errors, np.array([1 / (1 - 0.5), 3]) / 2 / 50**0.5, rtol=0.04)


DAYS = np.arange(28)
LINE, FITTED = np.c_[np.ones(28), DAYS / 28], np.c_[50 + 9.0 * DAYS, np.zeros(28)]


def line_through(errors):
    """Fit each series a line. The parameters are the two lines' sum and their difference."""
    slopes = np.stack([np.c_[LINE, LINE], np.c_[LINE, -LINE]], 1)
    influence = np.linalg.pinv(slopes.reshape(56, 4)).reshape(4, 28, 2)
    miss = np.tensordot(influence, errors, 2)
    estimate = windows.Estimate(miss, 0, True, FITTED, 0, slopes, influence)
    return estimate, FITTED + errors - slopes @ miss


@pytest.mark.parametrize("series", [0, 1])
def test_corrected_variance_is_unbiased_and_has_satterthwaites_degrees(series):
    """It is quadratic in the errors, so a sum over the columns of their root is its mean."""
    persistence, sd = intervals._PERSISTENCES[9], FITTED[:, 0] ** 0.5 if series == 0 else 1
    root = sd * np.linalg.cholesky(toeplitz(persistence**DAYS)).T
    fits = [line_through(np.outer(column, np.eye(2)[series])) for column in root]
    found = stack([intervals._fit_errors(*fit, series) for fit in fits])
    truth = sum(estimate.values**2 for estimate, _ in fits)
    np.testing.assert_allclose(found.variance[:, 9].sum(0), truth)
    residuals = pd.DataFrame([observed[:, series] - FITTED[:, series] for _, observed in fits]).T
    weekly = residuals.rolling(7).sum().div(pd.Series(sd, DAYS).rolling(7).sum(), axis=0)[6:]
    sizes = np.linalg.svdvals(weekly) ** 2
    assert found.degrees[0, 9] == pytest.approx(sizes.sum() ** 2 / (sizes**2).sum())
    scales = found.variance[:, 9, 0] / truth[0]
    assert (scales / found.smoothness[:, 9]).sum() == pytest.approx(1)


@pytest.mark.parametrize("persistence", [0, 0.5])
def test_corrected_intervals_cover_95_per_cent(persistence):
    rng = np.random.default_rng(1)
    noise = lfilter([1], [1, -persistence], rng.normal(size=(300, 60, 2)), axis=1)[:, -28:]
    estimates, observed = stack(
        [line_through(x * (FITTED + np.array([0, 150])) ** 0.5) for x in noise]
    )
    errors = intervals.corrected_errors(estimates, observed)
    covered = (abs(estimates.values) < 1.96 * errors).mean()
    assert covered == pytest.approx(0.95, abs=3 * (0.95 * 0.05 / 300) ** 0.5)


def test_corrected_errors_are_welchs_at_the_persistence_that_explains_the_residuals(monkeypatch):
    """Two series add to an estimate's variance as two samples do to the gap between their means."""
    samples = [1.0, 4, 2, 9], [3.0, 5, 4, 4, 8, 1, 2]

    def fit_errors(estimate, observed, series):
        variance = stats.sem(samples[series]) ** 2 * np.array([[0.5], [1], [3]])
        degrees = np.array([9, len(samples[series]) - 1, 2])
        return intervals._Fit(variance, degrees, np.array([1.8, 1.1, 0.7]))

    monkeypatch.setattr(intervals, "_fit_errors", fit_errors)
    error = intervals.corrected_errors(np.zeros(1), np.zeros((1, 28, 2))).item()
    low, high = stats.ttest_ind(*samples, equal_var=False).confidence_interval()
    assert 1.96 * error == pytest.approx((high - low) / 2, rel=1e-4)


def test_a_missing_day_and_a_weekday_pattern_add_no_error():
    estimate, exact = line_through(np.zeros((28, 2)))
    weekly = exact + np.outer(np.resize([5, 1, 1, -1, -1, -2, -3], 28), [0, 1])
    for observed in (np.where(DAYS[:, None] == 9, np.nan, exact), weekly):
        np.testing.assert_allclose(
            intervals._fit_errors(estimate, observed, 1).variance, 0, atol=1e-20
        )


def test_persistence_is_sought_from_0_to_98_per_cent():
    assert intervals._PERSISTENCES[[0, -1]] == pytest.approx([0, 0.98])


def test_missing_days_leave_a_weekly_mean_to_the_others():
    observed = np.c_[np.r_[np.nan, 1:9], np.r_[7 * [np.nan], 5, np.nan]]
    means = jax.jit(windows.weekly_means)(observed, windows.Window(observed, None, SCALES))
    np.testing.assert_allclose(means * SCALES.sd, [[3.5, 0], [4, 5], [5, 5]])


def test_a_coefficient_drifts_by_cubic_steps_a_fortnight_apart():
    steps = posterior.smooth_steps(57)
    np.testing.assert_allclose(steps[:, 0], 1)
    np.testing.assert_allclose(steps[::14, 3], [0, 1 / 6, 5 / 6, 1, 1], atol=1e-12)
    np.testing.assert_allclose(steps[14:, 4], steps[:-14, 3], atol=1e-12)


def test_windows_reach_the_last_day_and_are_scored_by_weekly_deaths():
    assert rolling.window_starts(90, 56, 14).tolist() == [0, 14, 28, 34]
    observed, fitted = np.repeat([[[10, 0, 1]], [[12, 5, 0.5]]], 7, axis=2)
    assert rolling._weekly_error(observed, fitted) == pytest.approx((0.2 + 0.5) / 2)


@pytest.mark.parametrize(
    ("values", "errors", "weak"),
    [
        ([1.1, 98.9, 0, 39, 0, -0.013], [9.9, 0.0033], []),
        ([0.9, 99.1, 0, 41, 0, -0.013], [9.9, 0.0033], [0, 1, 2, 3]),
        ([50, 50, 0, 39, 0, -0.013], [10.1, 0.0033], [2, 3]),
        ([50, 50, 0, 39, 0, -0.0134], [9.9, 0.0033], [2, 3, 4, 5]),
        ([50, 50, 0, 39, 0, -0.013], [9.9, 0.0034], [2, 3, 4, 5]),
    ],
)
def test_an_effect_of_2_sds_or_an_error_of_half_of_one_is_weak(values, errors, weak):
    """One SD is 20 in `beta1`, and 0.05 / 7.5 in `kappa1`."""
    own = np.array([[0, 0, 0, errors[0], 0, errors[1]]])
    estimate = windows.Estimate(np.array([values]), 0, np.ones(1, bool), 0, own, 0, 0)
    assert np.flatnonzero(rolling._weak(estimate, SCALES, 2e6)).tolist() == weak
