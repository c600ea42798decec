"""The equilibrium against the paper's conditions, and the estimators against known answers."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import fsolve

from epimodels import InputError, sir_macro
from epimodels.sir_macro import model, optimal, regressions, steps
from epimodels.sir_macro.paths import Scenario, solved

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2020-02-17", periods=200)
INDEX = pd.Series(40 + 30 * np.sin(np.arange(200) / 25), DAYS)
RATE = 0.4 - 0.004 * INDEX + 2e-5 * INDEX**2 + RNG.normal(0, 0.002, 200).cumsum()


def test_presets_are_the_papers():
    ert, dutch = sir_macro.preset("ert-2021"), sir_macro.preset("netherlands")
    assert (ert.periods, ert.periods_a_year, dutch.periods_a_year) == (250, 52, 365)
    assert (dutch.periods, str(dutch.dates[-1].date())) == (319, "2020-12-31")
    np.testing.assert_allclose(ert.parameters[7:], [0.995 * 7 / 18, 0.005 * 7 / 18, 0.001])
    np.testing.assert_allclose(dutch.parameters[7:], [0.995 / 8, 0.005 / 8, 1074 / 17.4e6])
    assert sir_macro.preset(consumption_share=0.5, work_share=0.5).parameters[6] == 0
    assert sir_macro.preset(work_share=0, fatality=0).parameters[5::3] == (0, 0)


def test_the_horizon_is_at_most_20000_periods():
    assert len(sir_macro.preset("netherlands", periods=20_000).dates) == 20_000
    with pytest.raises(InputError, match="number of periods"):
        sir_macro.preset(periods=20_001)


def test_a_taxed_epidemic_meets_every_condition_of_appendix_a():
    """Deaths are many, so that the rebate's base matters, and the epidemic lasts to the end."""
    p = sir_macro.preset(fatality=0.1, r0=1.8).parameters
    wage, theta, beta, phi, pi1, pi2, pi3, recovery, death, first = map(float, p)
    tax, factor = 0.3 + 0.2 * np.sin(np.arange(250) / 9), np.linspace(0.8, 1.6, 250)
    path = solved(Scenario(p, tax, factor), "the test")
    people, wages = np.transpose(path[:3]), wage * np.array([1, phi, 1])
    assert path.infected[-1] > 1e-4 < 0.01 < path.dead[-1]

    def conditions(unknowns, week, loss):
        hours, rebate = unknowns[:3], unknowns[3]
        bought = (wages * hours + rebate) / (1 + tax[week])
        fear = np.array([loss * factor[week] * path.infected[week], 0, 0])
        worth = (1 / bought - fear * pi1 * bought[1]) / (1 + tax[week])
        budget = people[week] @ (tax[week] * bought - rebate)
        return [*(theta * hours + fear * pi2 * hours[1] - wages * worth), budget], bought

    steady = wage / theta**0.5
    s = r = (np.log(steady) - 0.5) / (1 - beta)
    i = (np.log(phi * steady) - 0.5 + beta * recovery * r) / (1 - beta * (1 - recovery - death))
    unknowns, rates, output = np.array([28, 28, 28, 0.0]), [], []
    for week in range(249, -1, -1):
        given = week, beta * (s - i)
        unknowns = fsolve(lambda *x: conditions(*x)[0], unknowns, given)
        hours, bought = unknowns[:3], conditions(unknowns, *given)[1]
        rates.append(factor[week] * (pi1 * bought[0] * bought[1] + pi2 * hours[0] * hours[1] + pi3))
        output.append(people[week] @ (wages * hours) / steady - 1)
        later = s + rates[-1] * path.infected[week] * (i - s), i + recovery * (r - i) - death * i, r
        s, i, r = np.log(bought) - theta * hours**2 / 2 + beta * np.array(later)
    np.testing.assert_allclose(path.rate, rates[::-1], rtol=1e-6)
    np.testing.assert_allclose(path.consumption, output[::-1], rtol=1e-6)
    assert model.steady_value(p) + path.welfare_change == pytest.approx(s + first * (i - s), 1e-9)
    new, ill = path.rate * path.susceptible[:-1] * path.infected[:-1], path.infected[:-1]
    flows = [-new, new - (recovery + death) * ill, recovery * ill, death * ill]
    np.testing.assert_allclose(np.diff(path[:4]), flows, atol=1e-8)
    assert np.array(path[:4])[:, 0] == pytest.approx([1 - first, first, 0, 0])


@pytest.mark.parametrize(
    ("form", "curve"),
    [("seasonal", None), ("quadratic", np.square), ("exponential", np.exp)],
)
def test_table_3_and_its_marginal_effects_match_statsmodels(form, curve):
    def terms(index):
        season = 0.00061 + 0.0000854 * np.cos(DAYS.day_of_year.to_numpy() / 365.25 * 2 * np.pi)
        columns = {"constant": 1, "index": index, "season": season}
        return pd.DataFrame(columns | ({"curve": curve(index / 100)} if curve else {}), DAYS)

    fits, theirs = regressions.regressions(RATE, INDEX), sm.OLS(RATE, terms(INDEX)).fit()
    ours = pd.DataFrame({name: fits[form][name] for name in theirs.params.index})
    np.testing.assert_allclose(ours.loc[["estimate", "se"]], [theirs.params, theirs.bse], rtol=1e-6)
    assert fits[form]["r_squared"] == pytest.approx(theirs.rsquared)
    assert fits[form]["autocorrelation"] == pytest.approx(theirs.resid.autocorr())
    effects = pd.DataFrame(regressions.marginal_effects(fits, INDEX)).T
    levels = [INDEX.mean(), *np.percentile(INDEX, [10, 25, 50, 75, 90])]
    np.testing.assert_allclose(effects["index"], levels)
    if curve:
        rises = [theirs.predict(terms(x + 0.01) - terms(x - 0.01)).iloc[0] for x in levels]
        np.testing.assert_allclose(effects[form], np.divide(rises, 0.02), rtol=1e-5)


def made_up(p, tax, transmission=1.0, rate=None):
    """Stands in for the equilibrium, with answers that can be found by hand."""
    padded = jnp.append(0, tax)
    return SimpleNamespace(
        consumption=-(tax**2),
        welfare_change=-((tax - np.array([-1, 0.5, 0.2, 2])) ** 2).sum(),
        infected=0.1 / (1 + padded) * jnp.append(1, transmission),
        susceptible=0.5 + 0.01 * padded.cumsum(),
        residual=0.0,
    )


def test_the_search_finds_the_best_tax_under_a_cap_and_at_a_price_of_death(monkeypatch):
    monkeypatch.setattr(optimal, "equilibrium", made_up)
    p, factors = sir_macro.preset(fatality=0.2).parameters, np.array([0.5, 0.5, 1.5, 1])
    for goal, best in (
        (optimal.Goal(), [0, 0.5, 0.2, 2]),
        (optimal.Goal(cap=0.06), [0, 0.5, 1.5, 2]),
        (optimal.Goal(0.0, 1.0, 700.0), 4 * [700 * 0.01 * 0.2 / 2]),
    ):
        tax, converged = optimal.best_tax(p, factors, goal)
        assert converged
        np.testing.assert_allclose(tax, best, atol=0.003)
    taxes = np.asarray(jax.jit(optimal.tax_at)(np.linspace(-4, 4, 4001)))
    assert (taxes.min(), taxes.max()) == pytest.approx((0, 99), rel=1e-4)
    assert not optimal.best_tax(p, factors, optimal.Goal(cap=1e-4))[1]  # beyond any tax


def test_each_step_of_table_2_recovers_its_own_levers_and_no_other(monkeypatch):
    monkeypatch.setattr(steps, "equilibrium", made_up)
    index, locked = np.array([10.0, 80, 50, 100]), np.array([0.0, 1, 1, 1])
    truths = {
        "one_time": (0.3, 0, 0),
        "index_tax": (0, 0.6, 0),
        "index_tax_and_transmission": (0, 0.6, 2),
        "flexible": (0, 0.6, 0),
    }
    for name, (lockdown, tax, fall) in truths.items():
        path = made_up(None, lockdown * locked + tax * index / 100, np.exp(-fall * index / 100))
        activity = path.consumption + {"one_time": 9, "flexible": 0.02}.get(name, 0) * np.arange(4)
        record = steps.Record(path.infected[:-1], activity, index, locked, None)
        levers, misfit, converged = steps.fit_step(None, steps.STEPS[name], record)
        np.testing.assert_allclose(levers, truths[name], atol=1e-3)
        assert (misfit, converged) == (pytest.approx(0, abs=1e-8), True)
    reach = np.asarray(jax.jit(steps.levers)(np.linspace(-np.pi, np.pi, 9)[:, None], np.ones(3)))
    np.testing.assert_allclose([reach.min(0), reach.max(0)], [[0, 0, 0], [1, 1, 5]])
    assert [step.free for step in steps.STEPS.values()] == [
        tuple(np.sign(truth)) for truth in truths.values()
    ]


def test_misfit_adds_the_unexplained_shares_after_a_line_from_zero():
    prevalence, infected, consumption, activity = RNG.uniform(size=(4, 9))
    activity[[2, 5]], infected[-1] = np.nan, 0
    record = steps.Record(prevalence, activity, None, None, None)
    path = SimpleNamespace(infected=np.r_[infected, 0], consumption=consumption, residual=0.0)
    line = sm.OLS(activity - consumption, np.arange(9), missing="drop").fit()
    health = ((infected**0.5 - prevalence**0.5) ** 2).sum() / (9 * np.var(prevalence**0.5))
    economy = np.array([line.ssr, line.uncentered_tss]) / (7 * np.nanvar(activity))
    found = [steps._misfit(path, steps.STEPS[name], record) for name in ("flexible", "index_tax")]
    np.testing.assert_allclose(found, health + economy)


@pytest.mark.parametrize(("day", "slope"), [(0, 0), (1, 0.3), (2, 0.15)])
def test_adaptation_passes_through_a_lone_day_of_activity_unless_it_is_the_first(day, slope):
    record = steps.Record(None, np.where(np.arange(9) == day, 0.2, np.nan), None, None, None)
    np.testing.assert_allclose(steps.adaptation(np.full(9, -0.1), record), slope * np.arange(9))


def test_marginal_cases_of_the_implied_rate():
    days = pd.date_range("2020", periods=3)
    rates = regressions.implied_rate(pd.Series([0.1, 0.2, 0.101], days), 0.5)
    np.testing.assert_allclose(rates, [0.15 / (0.9 * 0.1), 0.001 / (0.75 * 0.2)])
