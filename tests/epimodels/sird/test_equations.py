"""The SIRD's first day and its limits. `test_model.py` has its ordinary days."""

import jax
import numpy as np
import pytest
from scipy import stats

from epimodels.sird import model
from epimodels.sird.parameters import parameters_in
from epimodels.studies.belgium import published_parameters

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
    assert np.isfinite(cases).tolist() == [True, False]


def test_the_median_contact_shock_is_that_of_the_normal_above_the_cases():
    floor = np.log(MODE.initial_susceptible * MODE.initial_infectious) - 1 + MODE.contact_step
    shock = (one_day(-1.0, float(floor))[1].log_contact + 1) / MODE.contact_step
    assert shock == pytest.approx(stats.truncnorm.median(1, np.inf))


def test_truncation_holds_in_single_precision():
    normal, lower = np.float32([[-2], [0], [3]]), np.float32([-3, 2, 10, 12, 15, 40])
    exact = stats.truncnorm.ppf(stats.norm.cdf(normal), np.float64(lower), np.inf)
    np.testing.assert_allclose(jax.jit(model.truncate_below)(normal, lower), exact, 2e-3, 1e-5)
