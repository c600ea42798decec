import jax
import known_svar
import numpy as np
import pytest
from known_svar import LAGS, NAMES
from monte_carlo import assert_mean
from scipy import linalg, stats

from epimodels.macro.restrictions import identify
from inference.macro import bounds
from inference.macro.conjugate import Conjugate, ReducedForm
from inference.macro.design import Design
from inference.macro.narrative import Claim, Episode
from inference.macro.restrictions import draw_rotation, effects
from inference.macro.search import _screen, search
from inference.macro.weights import log_weight

KEY = jax.random.key(0)
FORM = ReducedForm(
    np.hstack(known_svar.DYNAMICS).T, np.linalg.cholesky(known_svar.IMPACT @ known_svar.IMPACT.T)
)
ZEROS = {
    "on impact": [{"zero": "output", "positive": "prices"}],
    "in a rule": [{"rule": "rate", "zero": "output"}],
    "several shocks and horizons": [
        {"shock": "a", "zero": "rate", "horizons": 2},
        {"shock": "a", "positive": "rate"},
        {"shock": "b", "zero": "output", "horizons": "long-run"},
        {"shock": "b", "rule": "prices", "zero": "rate"},
    ],
}


def numpy_effects(coefficients, root, restrictions):
    dynamics = coefficients.reshape(LAGS, 3, 3).mT
    blocks = [np.linalg.inv(root).T, *known_svar.responses(dynamics, root, restrictions.horizon)]
    if restrictions.long_run:
        blocks.append(np.linalg.solve(np.eye(3) - dynamics.sum(0), root))
    return np.vstack(blocks)


def papers_log_weight(form, rotation, restrictions):
    """Algorithm 3 of Arias, Rubio-Ramírez and Waggoner, with numerical derivatives."""
    order = restrictions.order
    complete = np.c_[rotation[:, order], linalg.null_space(rotation.T)]
    zeros = [restrictions.zeros[x] for x in order] + [restrictions.zeros[0][:0]] * (3 - len(order))
    padding = np.random.default_rng(0).normal(size=(3, 3, 3))

    def mapped(point):
        today, past = point[:9].reshape(3, 3), point[9:].reshape(6, 3)
        covariance, coefficients = np.linalg.inv(today @ today.T), past @ np.linalg.inv(today)
        root = np.linalg.cholesky(covariance)
        shocks, stacked = root.T @ today, numpy_effects(coefficients, root, restrictions)
        spheres, values = [], []
        for turn, rows in enumerate(zeros):
            taken = np.vstack([shocks[:, :turn].T, rows @ stacked])
            basis, triangle = np.linalg.qr(np.vstack([taken, padding[turn]])[:3].T)
            spheres.append(
                (basis * np.sign(np.diag(triangle)))[:, len(taken) :].T @ shocks[:, turn]
            )
            values.append(rows @ stacked @ shocks[:, turn])
        return np.concatenate([coefficients.ravel(), covariance.ravel(), *spheres]), np.concatenate(
            values
        )

    today = np.linalg.inv(form.root).T @ complete
    point = np.append(today, form.coefficients @ today)
    image, surface = (
        np.transpose([mapped(point + h)[part] - mapped(point - h)[part] for h in 1e-6 * np.eye(27)])
        / 2e-6
        for part in (0, 1)
    )
    log_volume = np.log(linalg.svdvals(image @ linalg.null_space(surface))).sum()
    return -(2 * 3 + 6 + 1) * np.linalg.slogdet(today)[1] - log_volume


@pytest.mark.parametrize("blocks", ZEROS.values(), ids=ZEROS)
def test_weights_equal_the_papers_numerical_volume_element(blocks):
    restrictions, rng = identify(blocks, NAMES).restrictions, np.random.default_rng(1)

    @jax.jit
    def draw(key, form):
        rotation, _ = draw_rotation(key, effects(form, LAGS, restrictions), restrictions)
        return rotation, log_weight(form, LAGS, rotation, restrictions)

    ours, theirs = [], []
    for key in jax.random.split(KEY, 6):
        form = ReducedForm(
            FORM.coefficients + 0.05 * rng.normal(size=(6, 3)),
            FORM.root * rng.lognormal(0, 0.5, (3, 3)),
        )
        rotation, weight = jax.device_get(draw(key, form))
        np.testing.assert_allclose(rotation.T @ rotation, np.eye(rotation.shape[1]), atol=1e-12)
        ours.append(weight)
        theirs.append(papers_log_weight(form, rotation, restrictions))
    assert np.ptp(ours) > 0.3
    assert np.ptp(np.subtract(ours, theirs)) < 1e-5


POSTERIOR = Conjugate(FORM.coefficients, 0.05 * np.eye(6), 3 * FORM.root, 9.0)


def test_weighted_draws_follow_the_structural_posterior_on_the_zero():
    # In a rule the zero is linear, so the posterior of (A0, A+) on it is known: with A+ integrated
    # out, it is |det A0| ** (degrees - 3) times a normal density. Importance sampling checks that.
    restrictions = identify(ZEROS["in a rule"], NAMES).restrictions
    found = search(KEY, POSTERIOR, LAGS, restrictions, 4000, 10**6)
    ours = np.linalg.solve(found.draws.form.root.mT, found.draws.rotation)[:, 1:, 0] ** 2

    rng, scatter = np.random.default_rng(0), POSTERIOR.scale @ POSTERIOR.scale.T
    # The other columns integrate to (a' S a) ** ((degrees - 3) / 2) for the first column a.
    column = rng.multivariate_normal([0, 0], 4 * np.linalg.inv(scatter[1:, 1:]), 1_000_000)
    square = ((column @ scatter[1:, 1:]) * column).sum(1)
    weights = square**3 * np.exp(-3 * square / 8)
    assert_mean(ours, weights @ column**2 / weights.sum())
    assert found.effective_size < found.accepted


def test_sign_restricted_draws_match_plain_accept_reject():
    blocks = [
        {"shock": "a", "positive": ["output", "rate"]},
        {"shock": "b", "positive": "prices", "negative": "output"},
    ]
    found = search(KEY, POSTERIOR, LAGS, identify(blocks, NAMES).restrictions, 4000, 10**6)
    covariance = stats.invwishart.rvs(
        9, POSTERIOR.scale @ POSTERIOR.scale.T, 40_000, random_state=0
    )
    impact = (
        np.linalg.cholesky(covariance) @ stats.ortho_group.rvs(3, 40_000, random_state=1)[..., :2]
    )
    passed = (impact[:, [0, 2, 1], [0, 0, 1]] > 0).all(1) & (impact[:, 0, 1] < 0)
    plain = impact[passed]
    assert_mean((found.draws.form.root @ found.draws.rotation)[: len(plain)] - plain[:4000], 0)


def test_a_rules_short_cut_matches_plain_accept_reject():
    blocks = [{"rule": "rate", "negative": "output", "positive": "prices"}]
    found = search(KEY, POSTERIOR, LAGS, identify(blocks, NAMES).restrictions, 4000, 10**6)
    scatter, tries = POSTERIOR.scale @ POSTERIOR.scale.T, 60_000
    roots = np.linalg.cholesky(stats.invwishart.rvs(9, scatter, tries, random_state=0))
    shocks = stats.uniform_direction(3).rvs(tries, random_state=1)[..., None]
    passed = (np.linalg.solve(roots.mT, shocks)[..., 0] * [1, -1, 1] > 0).all(1)

    def figures(root, shock):
        return np.dstack([root @ root.mT, root @ shock, np.linalg.solve(root.mT, shock)])[:4000]

    ours = figures(found.draws.form.root, found.draws.rotation)
    assert_mean(ours - figures(roots[passed], shocks[passed]), 0)
    assert_mean(passed, found.accepted / found.tries / 2)  # ours tries both directions
    assert not np.triu(found.draws.form.root, 1).any()


def test_narrative_weights_match_a_closed_form():
    # With errors (1, 0) of unit variance, a shock at an angle of s right angles outweighs the other
    # if s < 1/2. Fresh shocks do so with chance 1 - s, which moves the mean of s up from 1/4.
    known = Conjugate(np.zeros((2, 2)), np.zeros((2, 2)), 1e4 * np.eye(2), 1e8)
    rows = Design(np.array([[1.0, 0.0]]), np.zeros((1, 2)))
    narrative = (Episode(rows, (Claim(0, 0, 0, sign=1, variable=0, overwhelming=True),)),)
    restrictions = identify([{"positive": "a"}], ["a", "b"]).restrictions
    found = search(KEY, known, 1, restrictions, 4000, 10**6, narrative=narrative)
    angles = np.arccos(found.draws.rotation[:, 0, 0]) / (np.pi / 2)
    assert angles.max() < 0.501
    assert_mean(angles, 1 - 0.5 / np.log(2))


def test_screening_lowers_for_cuda_and_calls_no_lapack():
    arguments = (
        KEY,
        0,
        POSTERIOR,
        LAGS,
        identify(ZEROS["several shocks and horizons"], NAMES).restrictions,
    )
    exported = jax.export.export(_screen, platforms=["cuda", "cpu"])(*arguments)
    assert "@lapack_" not in exported.mlir_module()
    assert "python_" not in exported.mlir_module()


@pytest.mark.parametrize(
    "blocks",
    [
        [{"positive": "rate", "negative": "prices", "horizons": [0, 3]}],
        [{"positive": "rate"}],
        [{"positive": ["rate", "prices"], "zero": "output"}],
        [
            {
                "positive": "rate",
                "bounds": {"prices": [-1, 0], "output": [-2, 1]},
                "relative_to": "rate",
            }
        ],
    ],
)
def test_exact_bounds_are_the_limit_of_random_rotations(blocks):
    restrictions = identify(blocks, NAMES).restrictions
    objectives = bounds.level_and_cumulative(
        known_svar.responses(known_svar.DYNAMICS, FORM.root, 4)
    )
    stacked = numpy_effects(*FORM, restrictions)
    shocks = np.random.default_rng(0).normal(size=(3, 1_000_000))
    free = (
        linalg.null_space(restrictions.zeros[0] @ stacked)
        if len(restrictions.zeros[0])
        else np.eye(3)
    )
    shocks = free @ free.T @ shocks
    shocks = shocks[:, (restrictions.signs[0] @ stacked @ shocks > 0).all(0)]

    def assert_limit(exact, values, gap):
        assert (exact[0, :, 0] - 1e-9 <= values.min(1)).all()
        assert (exact[1, :, 0] + 1e-9 >= values.max(1)).all()
        np.testing.assert_allclose(exact[..., 0], [values.min(1), values.max(1)], atol=gap)

    exact = bounds.exact_bounds(stacked, restrictions, objectives)
    assert_limit(exact, objectives @ shocks / np.linalg.norm(shocks, axis=0), 0.03)
    scaled = bounds.exact_unit_bounds(stacked, restrictions, objectives, FORM.root[2])
    if "bounds" in blocks[0]:
        assert_limit(scaled, objectives @ shocks / (FORM.root[2] @ shocks), 0.05)
    elif blocks == [{"positive": "rate"}]:
        assert scaled[:, 0, 0].tolist() == [-np.inf, np.inf]


def test_robust_region_is_the_shortest_that_holds_enough_sets():
    rng = np.random.default_rng(0)
    lower = rng.normal(size=40)
    upper = lower + rng.exponential(size=40)
    holding = [
        (b - a, a, b) for a in lower for b in upper if ((a <= lower) & (upper <= b)).mean() >= 0.68
    ]
    np.testing.assert_allclose(bounds.robust_region(lower, upper, 0.68), min(holding)[1:])
