"""What the searches are given, where they start, and when they stop."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest

from epimodels import sir_macro
from epimodels.sir_macro import model, optimal, steps

P = sir_macro.preset(fatality=0.2).parameters


def test_newtons_first_guess_is_exact_if_nobody_fears_infection(monkeypatch):
    """That is so if people cannot avoid it and there is no tax, or if there is no epidemic."""
    monkeypatch.setattr(model, "find_root", lambda errors, x: (x, abs(errors(x)).max()))
    guessed = jax.jit(lambda p, tax: model.equilibrium(p, tax))
    p = jax.device_get(jax.jit(model.without_feedback)(P))
    path = guessed(p, np.zeros(4))
    assert path.residual < 1e-12
    np.testing.assert_allclose(path.rate, 1.5050043 * 7 / 18)
    healthy = p._replace(initial_infected=np.array(1e-30))
    assert guessed(healthy, np.array([0.1, 0.5, 2, 0])).residual < 1e-12


def test_the_loss_is_the_augmented_lagrangian(monkeypatch):
    path = SimpleNamespace(
        susceptible=np.array([1, 0.9, 0.8, 0.7]),
        infected=np.array([0.9, 0.3, 0.15, 0.02]),
        consumption=np.array([-0.1, -0.2, -0.3]),
        welfare_change=-5.0,
        residual=0.0,
    )
    monkeypatch.setattr(optimal, "equilibrium", lambda *_: path)
    monkeypatch.setattr(optimal, "minimise", lambda loss, start, *_: (start, None, loss(start)))

    @jax.jit
    def loss(goal, prices):
        return optimal._descend.__wrapped__(np.zeros(3), P, None, goal, prices, 4.0)[1:]

    found, capped = loss(optimal.Goal(), np.zeros(3))
    assert (found, capped.tolist()) == (5, [0.3, 0.15, 0.02])  # no tax can change the start
    # Prevalence is 50% over the cap, 25% under it, and so far under it that its price is void.
    prices, excess = np.array([1.0, 2, 3]), np.array([0.5, -0.25, -3 / 4])
    lagrangian = 5 + 2 * 0.6 + 10 * 0.3 * 0.2 + prices @ excess + 4 / 2 * excess @ excess
    found, _ = loss(optimal.Goal(1.0, 2.0, 10.0, 0.2), prices)
    assert found - prices @ prices / (2 * 4) == pytest.approx(lagrangian)


def scripted(monkeypatch, excesses, slope=0.0):
    """Each round ends with no tax, and this far over the cap. Return what the rounds were given."""
    rounds = []

    def descend(start, p, transmission, goal, prices, stiffness):
        rounds.append((start[0], prices[0], stiffness.item()))
        return np.zeros(1), slope, np.array([0.02 * (1 + excesses[len(rounds) - 1])])

    monkeypatch.setattr(optimal, "_descend", descend)
    monkeypatch.setattr(optimal, "tax_at", np.asarray)
    converged = optimal.best_tax(P, np.ones(1), optimal.Goal(cap=0.02))[1]
    monkeypatch.undo()
    return *np.transpose(rounds), converged


def test_the_price_of_the_cap_follows_the_method_of_multipliers(monkeypatch):
    starts, prices, stiffness, converged = scripted(monkeypatch, [0.5, -0.1, -0.1, 0.0011, 0.0009])
    np.testing.assert_allclose(stiffness, 3 ** np.arange(5))
    np.testing.assert_allclose(prices, [0, 0.5, 0.5 - 0.3, 0, 27 * 0.0011])
    assert converged  # to within 0.1% of the cap
    first, *later = np.asarray(jax.jit(optimal.tax_at)(starts))
    assert first == pytest.approx(0.09, abs=0.005)
    assert min(later) > 0  # where the tax has no slope, and would stay


@pytest.mark.parametrize(
    ("excess", "slope", "rounds"), [(-0.5, 0.0009, 1), (-0.5, 0.0011, 15), (0.1, 0, 15)]
)
def test_the_search_gives_up_after_15_rounds_and_says_so(excess, slope, rounds, monkeypatch):
    starts, *_, converged = scripted(monkeypatch, 99 * [excess], slope)
    assert (len(starts), converged) == (rounds, rounds == 1)


def test_a_fit_starts_from_the_best_point_of_its_grid_and_must_end_level(monkeypatch):
    monkeypatch.setattr(steps, "scenario", lambda p, levers, record: [levers])
    monkeypatch.setattr(steps, "equilibrium", lambda levers: levers)
    monkeypatch.setattr(steps, "_misfit", lambda levers, _, truth: abs(levers - truth).sum())

    @jax.jit
    def fitted(truth, slope):
        monkeypatch.setattr(steps, "minimise", lambda loss, start, *_: (start, 0, slope))
        return steps.fit_step.__wrapped__(None, steps.Step((1.0, 1.0, 1.0)), truth)

    starts = np.array([fitted(np.array([x, x, 5 * x]), 0.0)[0] for x in np.linspace(0, 1, 200)])
    np.testing.assert_allclose(
        starts[[0, -1]], [[0.09, 0.09, 0.05], [0.51, 0.51, 4.34]], atol=0.005
    )
    assert len(set(starts[:, 2])) == 16
    assert [fitted(np.zeros(3), slope)[2] for slope in (0.0009, 0.0011)] == [True, False]
