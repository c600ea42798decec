"""Panels at the edge of what the formulas allow: lone adopters, tiny weights and empty lines."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from monte_carlo import assert_mean

from epimodels.panel.model import formula_for
from inference.panel import few_clusters, fixed_effects, synthetic
from inference.panel.group_time import band_and_pre_trend
from inference.panel.regression import projection
from inference.panel.types import Estimate, Panel

RNG, KEY = np.random.default_rng(0), jax.random.key(0)
Y, WEIGHTS = RNG.normal(size=(12, 12)), np.repeat(RNG.uniform(0.01, 0.1, (12, 1)), 12, 1)
FIRST = np.array([1, 1, 11, 11, 11, *7 * [99]])  # as early and as late as can be
TREATED = 1.0 * (np.arange(12) >= FIRST[:, None])
PANEL = Panel(Y, TREATED, Y[None][:0], WEIGHTS, np.arange(12))
DUMMIES = np.c_[np.repeat(np.eye(12), 12, 0), np.tile(np.eye(12), (12, 1))]


def estimated(name, panel=PANEL):
    return formula_for(name, 2, np.array([1, 11]), False)(panel)


def test_group_time_of_the_first_period_and_the_last():
    found, weights = estimated("group-time"), WEIGHTS[:, 0]
    for effects, first in zip(found.details["cohort_effect"], (1, 11), strict=True):
        own, others = (
            np.average((Y - Y[:, [first - 1]])[rows], 0, weights[rows])
            for rows in (first == FIRST, FIRST == 99)
        )
        np.testing.assert_allclose(effects[first:], (own - others)[first:])
    # The base period has no gap, and the controls have no counterfactual.
    np.testing.assert_allclose(found.untreated[:2, 0], Y[:2, 0])
    np.testing.assert_array_equal(np.isnan(found.untreated).all(1), FIRST == 99)


def test_a_cohort_that_is_never_seen_untreated_adds_nothing():
    late, without = (np.where(np.arange(12) < x, np.nan, Y[2:5]) for x in (11, 12))
    first, second = (
        estimated("group-time", PANEL._replace(outcome=np.vstack([Y[:2], rows, Y[5:]])))
        for rows in (late, without)
    )
    np.testing.assert_allclose(first.path, second.path)


def test_a_period_in_which_no_control_is_seen_has_no_group_time_effect():
    outcome = np.where(np.outer(FIRST == 99, np.arange(12) == 4), np.nan, Y)
    effects = estimated("group-time", PANEL._replace(outcome=outcome)).details["cohort_effect"]
    assert np.flatnonzero(np.isnan(effects[0])).tolist() == [0, 4]  # 0 is the base


def test_imputations_own_error_is_that_of_theorem_3():
    """Borusyak, Jaravel and Spiess centre a cohort's gaps under the squares of their weights."""
    treated, weights = TREATED.ravel(), WEIGHTS.ravel()
    learning = DUMMIES.T * weights * (1 - treated)
    gap_maker = np.eye(144) - DUMMIES @ np.linalg.pinv(learning @ DUMMIES, 1e-10) @ learning
    influence = (weights * treated / (weights @ treated) @ gap_maker).reshape(12, 12)
    errors = (gap_maker @ Y.ravel()).reshape(12, 12)
    for cohort in (np.s_[:2, 1:], np.s_[2:5, 11:]):
        errors[cohort] -= np.average(errors[cohort], 0, influence[cohort] ** 2)
    found = estimated("imputation")
    assert found.errors[0] == pytest.approx(np.linalg.norm((influence * errors).sum(1)))
    assert found.degrees.tolist() == [11, 11]


def test_did_has_no_path():
    found = estimated("did")
    assert (found.path.shape, found.path_errors.shape) == ((0,), (2, 0))


@pytest.mark.parametrize(("missing", "baseline"), [([], -1), ([10], -2)])
def test_event_studys_baseline_needs_an_outcome_however_light(missing, baseline, monkeypatch):
    monkeypatch.setattr(fixed_effects, "_regress", lambda *_: Estimate(*7 * [None], {}))
    outcome = np.where(np.isin(np.arange(12), missing), np.nan, Y)
    panel = PANEL._replace(outcome=outcome, treated=TREATED * (FIRST == 11)[:, None])
    found = jax.jit(lambda x: fixed_effects.event_study(x, 3))(panel)
    assert found.details["baseline"] == baseline


def test_projection_is_weighted_least_squares_whatever_the_units_and_the_empty_lines():
    used = WEIGHTS * np.outer(np.arange(12) != 3, np.arange(12) != 7)
    x, other = RNG.normal(size=(2, 12, 12))

    @jax.jit
    def fitted(terms):
        fit = projection(used, terms)
        return *fit.fit(Y), fit.empty, fit.identified

    root = used.ravel() ** 0.5
    design = np.c_[x.ravel(), other.ravel(), DUMMIES]
    theirs = np.linalg.lstsq(root[:, None] * design, root * Y.ravel())[0]
    for unit in (1e-20, 1, 1e20):
        slopes, values, empty, identified = fitted(np.stack([x, 0 * x, other]) * unit)
        np.testing.assert_allclose(slopes * unit, [theirs[0], 0, theirs[1]])
        np.testing.assert_allclose(values[used > 0], (design @ theirs)[root > 0])
        assert (empty.tolist(), identified.all()) == ([False, True, False], True)
        nearly = fitted(np.stack([x, 0 * x, x + 1e-7 * other]) * unit)[3]
        assert nearly.tolist() == [True, True, False]


def test_null_statistics_are_of_2000_panels_of_unit_noise_with_the_same_holes():
    def first_cells(panel):
        cells, errors = panel.outcome[0], jnp.array([7.0, 5, 2])  # the clustered error is last
        path_errors = jnp.outer(errors, jnp.ones(2))
        return Estimate(cells[0], errors, None, cells[1:], path_errors, None, None, {})

    panel = Panel(np.array([[9, 9, np.nan]]), None, None)
    statistics = np.asarray(few_clusters.null_statistics(KEY, first_cells, panel, (), ()))
    assert statistics.shape == (2000, 3)
    assert_mean(statistics[:, :2] ** 2, 1 / 2**2)
    assert np.isnan(statistics[:, 2]).all()


def test_a_pre_trend_that_no_flip_matches_counts_itself_among_5000():
    found = Estimate(*7 * [None], {"scores": np.ones((300, 3)), "null_scores": np.ones((300, 2))})
    assert band_and_pre_trend(KEY, found, 0.9)[1] == pytest.approx(1 / (1 + 5000))


def test_synthetic_did_does_not_depend_on_the_outcomes_level_or_unit():
    plain, moved = (
        synthetic.synthesise(outcome, np.array([8]), did=True) for outcome in (Y, 1e-9 * Y + 1)
    )
    np.testing.assert_allclose(moved.unit_weights, plain.unit_weights, atol=1e-5)
    np.testing.assert_allclose(moved.time_weights, plain.time_weights, atol=1e-5)
