"""The estimators' lesser outputs, their resamples and their tuning, by definition."""

import jax
import numpy as np
import pytest
from scipy import stats

from epimodels.panel.model import formula_for, plan_for
from inference.panel import few_clusters, low_rank, resampling, synthetic
from inference.panel.group_time import band_and_pre_trend
from inference.panel.types import Estimate, Panel

RNG, KEY = np.random.default_rng(0), jax.random.key(0)
FIRST = np.array([6, 6, 8, 8, 8, *7 * [99]])
SINCE = np.arange(12) - FIRST[:, None]
TREATED = 1.0 * (SINCE >= 0)
Y = RNG.normal(size=(12, 1)) * RNG.normal(0, 3, 12) + RNG.normal(size=(12, 12)) + 2 * TREATED
PANEL = Panel(Y, TREATED, Y[None][:0], np.ones_like(Y), np.arange(12))
gsynth = jax.jit(low_rank.synthetic_control, static_argnums=2)


def estimated(name):
    return formula_for(name, 2, np.array([6, 8]), False)(PANEL)


def without_effects(values, cells):
    """Take away the unit and period effects that these cells give."""
    dummies = np.c_[np.repeat(np.eye(12), 12, 0), np.tile(np.eye(12), (12, 1))]
    slopes = np.linalg.lstsq(dummies[cells.ravel()], values[cells])[0]
    return values - (dummies @ slopes).reshape(12, 12)


@pytest.mark.parametrize("name", ["did", "imputation", "group-time"])
def test_influence_and_the_untreated_outcome_give_the_effect(name):
    found = estimated(name)
    assert (found.influence * Y).sum() == pytest.approx(found.effect)
    assert (Y - found.untreated)[SINCE >= 0].mean() == pytest.approx(found.effect)
    assert found.degrees[-1] == 11


def test_imputations_path_is_the_mean_gap_by_period_since_adoption():
    gaps, pooled = without_effects(Y, SINCE < 0)[:5], SINCE[:5].clip(-2, 2)
    means = [gaps[pooled == since].mean() for since in range(-2, 3)]
    np.testing.assert_allclose(estimated("imputation").path, means)


def test_group_time_effects_are_differences_in_mean_changes():
    found, cells = estimated("group-time"), []
    for number, first in enumerate((6, 8)):
        changes = np.delete(Y - Y[:, [first - 1]], first - 1, 1)
        own, others = changes[first == FIRST], changes[FIRST == 99]
        error = np.sqrt(own.var(0) / len(own) + others.var(0) / len(others))
        ours = (
            np.delete(found.details[x][number], first - 1) for x in ("cohort_effect", "cohort_se")
        )
        np.testing.assert_allclose([*ours], [own.mean(0) - others.mean(0), error])
        cells.append((Y - Y[:, [first - 1]])[first == FIRST] - (Y[5:] - Y[5:, [first - 1]]).mean(0))
    gaps, pooled = np.vstack(cells), SINCE[:5].clip(-2, 2)
    means = [np.nan if since == -1 else gaps[pooled == since].mean() for since in range(-2, 3)]
    np.testing.assert_allclose(found.path, means)


def test_band_and_pre_trend_test_of_independent_periods_are_sidaks():
    scores = np.kron(np.eye(3), np.random.default_rng(1).normal(size=(100, 1)))
    signs = np.c_[np.arange(300) < 4, (np.arange(300) >= 4) & (np.arange(300) < 8)] * 1.0
    found = Estimate(*7 * [None], {"scores": scores, "null_scores": signs})
    critical, p_value = band_and_pre_trend(KEY, found, 0.9)
    assert critical == pytest.approx(stats.norm.ppf((1 + 0.9 ** (1 / 3)) / 2), abs=0.06)
    assert p_value == pytest.approx(1 - (7 / 8) ** 2, abs=0.02)  # four signs agree once in eight


def test_clusters_count_by_their_shares_of_the_variance():
    influence = np.outer([1, 1, 2**0.5, *9 * [0]], np.ones(12))
    assert few_clusters.effective_clusters(PANEL, influence) == pytest.approx(1 / (2 / 16 + 1 / 4))


@pytest.mark.parametrize("rank", [0, 1, 2])
def test_gsynth_is_principal_components_then_a_regression_for_each_unit(rank):
    periods = Y[5:].mean(0)
    factors = np.linalg.svd(Y[5:] - periods - (Y[5:] - periods).mean(1, keepdims=True)).Vh[:rank]
    terms = np.c_[np.ones(12), factors.T]

    def imputed(unit, days):
        return periods + terms @ np.linalg.lstsq(terms[days], (Y[unit] - periods)[days])[0]

    misses = [
        Y[unit, day] - imputed(unit, np.delete(np.arange(first), day))[day]
        for unit, first in enumerate(FIRST[:5])
        for day in range(first)
    ]
    found, error = gsynth(PANEL, rank, 2)
    np.testing.assert_allclose(found.low_rank[:5], 0, atol=1e-12)  # the treated teach it nothing
    theirs = [imputed(unit, np.arange(first)) for unit, first in enumerate(FIRST[:5])]
    np.testing.assert_allclose(found.untreated[:5], theirs, atol=1e-5)
    assert error == pytest.approx(np.mean(np.square(misses)), rel=1e-5)


def test_gsynth_converges_where_there_is_nothing_for_a_factor_to_explain():
    outcome = np.add.outer(Y[:, 0], Y[0])
    found, _ = gsynth(PANEL._replace(outcome=outcome), 1, 2)
    np.testing.assert_allclose(found.untreated, outcome)
    assert found.converged


def test_a_richer_model_must_be_better_by_one_per_cent():
    errors = np.array([[2, 1.009, 1], [2, 1.011, 1]])
    assert [low_rank._simplest_good(row) for row in errors] == [1, 2]


def test_penalties_run_down_from_the_least_that_leaves_no_factor(monkeypatch):
    """The stand-in for the solver errs least at the fourth, and is exact where it was trained."""
    largest = (
        2 * np.linalg.svdvals(without_effects(Y, SINCE < 0) * (SINCE < 0))[0] / (SINCE < 0).sum()
    )

    def solved(panel, fit, start, penalty, precision):
        miss = 1 + abs(jax.numpy.log10(10 * penalty / largest))
        return low_rank.Imputed(Y + miss * (1 - fit.two_way.used + TREATED), start, None, True)

    def counted(panel, fit, start, penalty, precision):
        return low_rank.Imputed(Y + (fit.two_way.used.sum() / 120) ** 0.5, start, None, True)

    monkeypatch.setattr(low_rank, "_penalised", counted)
    trained = jax.jit(lambda panel: low_rank.choose_penalty(KEY, panel))(PANEL)[1][0]
    assert trained == pytest.approx(0.8, abs=0.05)  # of the 120 untreated cells
    monkeypatch.setattr(low_rank, "_penalised", solved)
    penalty, errors = jax.jit(lambda panel: low_rank.choose_penalty(KEY, panel))(PANEL)
    assert penalty == pytest.approx(largest / 10)
    np.testing.assert_allclose(errors, (1 + abs(np.arange(10) / 3 - 1)) ** 2)


@pytest.mark.parametrize("intervals", ["bootstrap", "placebo"])
def test_resamples_redraw_within_groups_or_deal_out_the_controls(intervals):
    plan = resampling.Plan("gsynth", 2, 0, intervals, 0)
    drawn = jax.vmap(
        lambda number, panel: resampling._resample(KEY, number, panel, plan), (0, None)
    )
    panels, units = jax.device_get(jax.jit(drawn)(np.arange(20), PANEL))
    np.testing.assert_array_equal(panels.outcome, Y[units])
    if intervals == "bootstrap":
        assert (set(units[:, :2].flat), set(units[:, 2:].flat)) == ({0, 1}, {*range(2, 12)})
    else:
        assert (np.sort(units[:, :2].reshape(4, 10)) == np.arange(2, 12)).all()
        assert (panels.treated == TREATED[:10]).all()


def test_synthetic_errors_are_the_spread_of_each_controls_turn_or_of_redrawn_units():
    plan = resampling.Plan("synthetic-did", 1, 0, "placebo", 7)
    found = synthetic.estimate(KEY, Y[4:], FIRST[4:5], plan)
    turns = [synthetic.synthesise(np.roll(Y[5:], -n, 0), FIRST[4:5], True).effect for n in range(7)]
    assert (found.error, found.degrees) == pytest.approx((np.std(turns), 6), rel=1e-4)
    # With controls that are all alike, the effect is a mean over the treated.
    outcome = np.vstack([Y[0] + TREATED[4] * np.arange(4)[:, None], np.tile(Y[0], (3, 1))])
    plan = plan._replace(intervals="bootstrap", resamples=400)
    found = synthetic.estimate(KEY, outcome, np.full(4, 8), plan)
    assert (found.error, found.degrees) == pytest.approx((np.std(range(4)) / 2, 3), rel=0.1)


@pytest.mark.parametrize(
    ("treated", "controls", "earlier", "plan"),
    [
        (1, 4, 9, (1, "placebo", 4)),
        (9, 12, 9, (1, "placebo", 50)),
        (9, 11, 9, (5, "bootstrap", 50)),
        (10, 20, 5, (3, "bootstrap", 50)),
        (3, 3, 1, (0, "bootstrap", 50)),
    ],
)
def test_placebos_need_three_spare_controls_and_factors_need_spare_periods(
    treated, controls, earlier, plan
):
    cells = np.outer(np.arange(treated + controls) < treated, np.arange(12) >= earlier)
    assert plan_for("gsynth", 1 * cells, 1 + 0 * cells, None, 50)[2:] == plan
