"""The SIRD's first day and its limits. `test_model.py` has its ordinary days."""

import jax
import numpy as np
import pytest
from scipy import stats

from epimodels.sird import model
from epimodels.sird.parameters import parameters_in
from epimodels.studies.belgium import published_parameters
from inference.statespace import Data
from inference.statespace.riccati import flat_step

MODE = parameters_in(published_parameters("mode"))
PARAMS = MODE, model.Constants(1e7, np.ones(6), np.nan, np.nan)


@jax.jit
def one_day(log_contact, log_floor):
    first = model.initial_state(PARAMS)._replace(log_contact=log_contact)
    second = model.advance(PARAMS, first, np.zeros(5), log_floor)
    return first, second, model.observe(PARAMS, first, second, log_floor)[0]


def test_compartments_that_are_not_given_start_in_balance():
    first, second, _ = one_day(-1.0, -np.inf)
    np.testing.assert_allclose(second[2:4], first[2:4], rtol=1e-9)


def test_a_day_infects_at_most_99_per_cent_and_more_cases_than_that_are_impossible():
    first, second, _ = one_day(50.0, -np.inf)
    assert np.exp(second[0] - first[0]) == pytest.approx(0.01, rel=0.01)
    floors = np.log(MODE.initial_susceptible * np.array([0.98, 0.995]))
    cases = [one_day(-1.0, float(floor))[2][model.SERIES.index("cases")] for floor in floors]
    assert np.isfinite(cases[0])
    assert np.exp(cases[1]) == 0


def test_the_median_contact_shock_is_that_of_the_normal_above_the_cases():
    floor = np.log(MODE.initial_susceptible * MODE.initial_infectious) - 1 + MODE.contact_step
    shock = (one_day(-1.0, float(floor))[1].log_contact + 1) / MODE.contact_step
    assert shock == pytest.approx(stats.truncnorm.median(1, np.inf))


def test_truncation_holds_in_single_precision():
    normal, lower = np.float32([[-2], [0], [3]]), np.float32([-3, 2, 10, 12, 15, 40])
    exact = stats.truncnorm.ppf(stats.norm.cdf(normal), np.float64(lower), np.inf)
    np.testing.assert_allclose(jax.jit(model.truncate_below)(normal, lower), exact, 2e-3, 1e-5)


def test_truncation_stays_finite_for_any_shock():
    normal, lower = np.array([[-40.0], [40.0]]), np.array([-40.0, 0.0, 35.0, 40.0])
    shocks = jax.jit(model.truncate_below)(normal, lower)
    assert np.isfinite(shocks).all()
    assert (shocks >= lower - 1e-9).all()


def test_truncations_slope_is_the_ratio_of_the_two_densities():
    normal, lower = np.array([-1.5, 0.3, 2.0]), np.array([0.5, -1.0, 3.0])
    shock, slope = jax.jit(jax.vmap(jax.value_and_grad(model.truncate_below)))(normal, lower)
    ratio = stats.norm.pdf(normal) / stats.truncnorm.pdf(shock, lower, np.inf)
    np.testing.assert_allclose(slope, ratio)


def test_chart_changes_only_detection_and_makes_the_cases_linear_in_it():
    states = np.random.default_rng(0).normal(size=(4, 9))
    np.testing.assert_array_equal(model.chart(False, states), states)
    charted = model.chart(True, states)
    np.testing.assert_array_equal(charted[:, :8], states[:, :8])
    detected = model.log_detection(MODE, model.State(*states.T))
    np.testing.assert_allclose(charted[:, 8] - detected, MODE.false_negative)


def test_every_shock_moves_a_walk_of_its_own():
    def walks(shocks):
        return model.advance(PARAMS, model.initial_state(PARAMS), shocks, -np.inf)[4:]

    slopes = np.array(jax.jit(jax.jacfwd(walks))(np.zeros(model.MODEL.num_shocks)))
    np.testing.assert_array_equal(slopes > 0, np.eye(5))


@pytest.mark.parametrize(
    ("trust", "doubted"), [(model.GUIDE_TRUST, "cases"), (model.NUTS_TRUST, "deaths")]
)
def test_approximations_cost_an_error_as_the_density_does_unless_its_series_bends(trust, doubted):
    first, _, means = one_day(-1.0, -np.inf)
    day = Data(np.array(means) - 1, -np.inf)  # each an SD away
    step = jax.jit(flat_step, static_argnums=0)
    errors = step(model.MODEL, trust, np.zeros(5), np.array(first), PARAMS, day)[1][5:]
    by_series = dict(zip(model.SERIES, errors.tolist(), strict=True))
    assert 0 < by_series.pop(doubted) < 1
    assert list(by_series.values()) == pytest.approx(5 * [1])
