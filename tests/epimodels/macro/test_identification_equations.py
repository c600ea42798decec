"""Identified sets, rules, instruments and narratives, in cases small enough to draw on paper."""

import jax
import known_svar
import numpy as np
import pytest
from known_svar import IMPACT, NAMES
from monte_carlo import assert_mean

from epimodels.macro.restrictions import identify
from inference.macro import bounds, narrative, proxy, rule
from inference.macro.conjugate import Conjugate, ReducedForm
from inference.macro.design import Design, first_dependence
from inference.macro.responses import responses
from inference.macro.restrictions import Restrictions

RNG, KEY = np.random.default_rng(0), jax.random.key(0)
OBJECTIVES = np.array([[3.0, 4], [1, -1], [0, 0]])


def in_a_plane(*signs):
    return np.eye(2), Restrictions((np.array(signs, float),), (np.zeros((0, 2)),), 0, False)


@pytest.mark.parametrize("horizon", [1, 5])
def test_responses_with_three_lags_are_powers_of_the_companion_matrix(horizon):
    dynamics = RNG.normal(0, 0.3, (3, 3, 3))
    ours = jax.jit(lambda x: responses(x, 3, IMPACT, horizon))(np.hstack(dynamics).T)
    np.testing.assert_allclose(ours, known_svar.responses(dynamics, IMPACT, horizon))


def test_bounds_over_a_quarter_circle():
    """A third sign rules out nothing more, and the zero objective is flat on every face."""
    exact = bounds.exact_bounds(*in_a_plane([1, 0], [0, 1], [1, 1]), OBJECTIVES)
    np.testing.assert_allclose(exact[..., 0].T, [[3, 5], [-1, 1], [0, 0]], atol=1e-12)
    opposite = bounds.exact_bounds(*in_a_plane([1, 0], [0, 1], [1, 1]), -OBJECTIVES)
    np.testing.assert_allclose(opposite, -np.flip(np.array(exact), 0), atol=1e-12)
    sizes = {"batches": 2, "batch_size": 2000, "most_kept": 2000}
    sampled, passed, blame = bounds.sampled_bounds(
        KEY, *in_a_plane([1, 0], [0, 1], [1, 1]), OBJECTIVES, **sizes
    )
    np.testing.assert_allclose(sampled, exact, atol=0.02)
    # A direction is turned the way that meets the third sign. Half of those fail one other.
    np.testing.assert_allclose(np.r_[passed, blame] / 4000, [1 / 2, 1 / 4, 1 / 4, 0], atol=0.03)


@pytest.mark.parametrize(
    ("signs", "sets"),
    [
        ([[0, 1], [1, -1]], [[1.5, 3.5], [0, 0.5], [0, 0]]),
        ([[0, 1]], [[1.5, np.inf], [-np.inf, 0.5], [0, 0]]),
        ([[-1, 0]], 3 * [[np.inf, -np.inf]]),
    ],
    ids=["a segment", "a ray", "nothing"],
)
def test_bounds_of_a_shock_whose_first_entry_is_a_half(signs, sets):
    found = bounds.exact_unit_bounds(*in_a_plane(*signs), OBJECTIVES, np.array([2.0, 0]))
    np.testing.assert_allclose(found[..., 0].T, sets, atol=1e-12)


def test_objectives_are_each_series_responses_and_then_their_running_sums():
    row = np.array([1.0, -1, 0, 7])
    found = jax.jit(bounds.level_and_cumulative)(
        np.multiply.outer([[1, 10], [2, 20], [3, 30]], row)
    )
    np.testing.assert_allclose(found, np.outer([1, 2, 3, 10, 20, 30, 1, 3, 6, 10, 30, 60], row))


def test_each_objective_and_shock_has_its_own_robust_region():
    lower = np.add.outer([0, 1, 50], np.arange(6).reshape(3, 2))
    region = bounds.robust_region(lower, lower + 2, 0.6)
    np.testing.assert_array_equal(region, [lower[0], lower[1] + 2])


def test_the_first_dependent_column_is_named_with_its_parts_largest_first():
    a, b, c, d = RNG.normal(size=(4, 30))
    assert first_dependence(np.c_[a, 1e-12 * b, c]) is None
    assert first_dependence(np.c_[a, b, c, d, a - 9 * b + 3 * d, 2 * c]) == (4, [1, 3, 0])
    assert first_dependence(np.c_[a, 0 * b]) == (1, [])


def test_the_short_cut_is_for_one_rule_alone():
    posterior = Conjugate(None, None, np.eye(3), 9.0)
    block = {"rule": "rate", "positive": "prices"}
    one, two = (
        rule.rule_signs(posterior, identify(blocks, NAMES).restrictions)
        for blocks in ([block], [block | {"shock": name} for name in "ab"])
    )
    assert one is not None
    assert two is None


def test_a_rules_directions_are_turned_the_way_that_fails_fewer_signs():
    directions, passed, blame = map(np.asarray, rule.try_directions(KEY, 0, np.eye(3)))
    wrong = (directions < 0).sum(1)
    assert wrong.max() == 1
    np.testing.assert_array_equal(passed, wrong == 0)
    assert_mean(passed, 2 / 8)
    np.testing.assert_allclose(blame / blame.sum(), 1 / 3, atol=0.06)


def test_a_perfect_instrument_gives_its_shock_under_any_bootstrap_weights():
    """Neither the instrument nor the errors have a mean of 0, and output alone falls."""
    instrument, past = 3 + RNG.normal(size=20), RNG.normal(size=(20, 2))
    slopes, root = RNG.normal(size=(2, 3)), np.linalg.cholesky(IMPACT @ IMPACT.T)
    rows = Design(past @ slopes + np.outer(instrument, -IMPACT[:, 0]) + 5, past)
    forms, keys = ReducedForm(slopes[None], root[None]), jax.random.key_data(KEY)[None]
    rotation = np.asarray(proxy._rotations(proxy.Proxy(rows, instrument), keys, forms))
    np.testing.assert_allclose(root @ rotation.ravel(), IMPACT[:, 0], atol=1e-12)


def test_a_sure_claim_weighs_1_and_an_impossible_one_as_if_1_of_513_sets_had_passed():
    """Each shock moves its own variable alone. The period after the claim's does not count."""
    rows = Design(np.zeros((3, 2)), np.zeros((3, 2)))

    @jax.jit
    def weights(root):
        episode = narrative.Episode(rows, (narrative.Claim(0, 0, 1, sign=-1, variable=0),))
        form = ReducedForm(np.zeros((2, 2)), root)
        return narrative.narrative_log_weight(KEY, form, 1, np.eye(2), (episode,))

    found = [weights(root) for root in (np.eye(2), np.eye(2)[::-1])]
    np.testing.assert_allclose(np.exp(found), [1, 513], rtol=1e-6)


def test_a_draw_is_weighed_with_the_unnamed_shocks_by_which_it_was_judged(monkeypatch):
    monkeypatch.setattr(narrative, "_completed", lambda key, x: keys.append(key) or x)
    episode = narrative.Episode(Design(np.ones((1, 1)), None), (narrative.Claim(0, 0, 0, 1),))
    monkeypatch.setattr(narrative, "shocks_of", lambda *_: np.ones((1, 1)))
    monkeypatch.setattr(narrative, "_response", lambda *_: None)
    keys = []

    @jax.jit
    def same(key):
        for function in (narrative.contradicted, narrative.narrative_log_weight):
            function(key, None, 1, None, (episode,))
        return keys[0] == keys[1]

    assert same(KEY)
