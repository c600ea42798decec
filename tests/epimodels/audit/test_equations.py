"""The simulated panels, and the truths and scores against which estimators are held."""

import jax
import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_mean
from scipy import stats

from epimodels import InputError, audit, panel
from epimodels.audit import estimators, reduced
from epimodels.audit.design import draw
from epimodels.audit.result import _scores
from inference.panel.low_rank import Imputed
from inference.panel.types import Estimate, Panel

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
KEYS = jax.random.split(jax.random.key(0), 1)


def test_default_panels_have_the_papers_distributions():
    panels = [draw(audit.Design(), 0, number) for number in range(20)]
    assert panels[0].treated.shape == (50, 50)
    people, first, (new, infected, susceptible) = (
        np.concatenate(parts, axis)
        for parts, axis in (
            ([x.population for x in panels], 0),
            ([x.treated.argmax(1) for x in panels], 0),
            ([np.array(x.unchecked)[..., 0] for x in panels], 1),
        )
    )
    for values, low, high in ((people, 1e6, 1e7), (infected / people, 1e-4, 1e-3), (first, 0, 49)):
        assert (values.min(), values.max()) == pytest.approx((low, high), abs=0.01 * high)
    logs = np.log(new * people / (infected * susceptible) / 0.3)
    assert_mean(np.c_[logs, logs**2], [0, 0.1**2])
    two, one = audit.preset("two-unit"), audit.preset("one-treated")
    assert (two.populations, two.initial_infected) == ((1e5, 1e6), (100, 1000))
    assert one.adoption == (19, *49 * [None])


def test_reporting_moves_steadily_in_logs_and_noise_of_0_is_poisson():
    drawn = draw(audit.Design(reporting=0.2, final_reporting=0.4, noise=0), 0, 0)
    shares = drawn.expected["cases"] / drawn.epidemic.infections
    np.testing.assert_allclose(shares, 50 * [np.geomspace(0.2, 0.4, 50)])
    errors = (drawn.reported["cases"] - drawn.expected["cases"]) / drawn.expected["cases"] ** 0.5
    assert_mean(np.c_[errors.ravel(), errors.ravel() ** 2], [0, 1])
    drawn = draw(audit.Design(reporting=0.8, reporting_sd=0.3), 0, 0, periods=50)
    last = (drawn.expected["cases"] / drawn.epidemic.infections)[:, -1]
    assert last.max() == pytest.approx(1)
    assert np.log(0.8 / np.quantile(last, 0.16)) == pytest.approx(0.3, rel=0.4)


def test_reporting_stays_at_its_final_share_beyond_the_sample():
    drawn = draw(audit.Design(periods=30, reporting=0.2, final_reporting=0.4), 0, 0, periods=50)
    np.testing.assert_allclose((drawn.expected["cases"] / drawn.epidemic.infections)[:, 29:], 0.4)


def test_a_wild_contact_rate_infects_everyone_and_no_more():
    drawn = draw(audit.Design(contact=1e5), 0, 0)
    np.testing.assert_allclose(drawn.epidemic.infections[:, 0], drawn.epidemic.susceptible[:, 0])
    assert not drawn.epidemic.infections[:, 1:].any()


@pytest.mark.parametrize(
    ("name", "limit"),
    [("decay", 0.5), ("effect", -5), ("initial_infected", np.array([1, 1e6]))],
)
def test_a_design_may_come_close_to_its_limits(name, limit):
    """A population that is left to chance may be as small as a million."""
    audit.Design(**{name: 0.99 * limit})
    with pytest.raises(InputError, match=name):
        audit.Design(**{name: 1.01 * limit})


@pytest.mark.parametrize("outcome", ["raw", "log", "growth", "cumulative"])
def test_truth_and_the_papers_metric_on_each_outcome(outcome):
    design = audit.preset("two-unit")
    table = audit.simulate(design)
    cases, none = (table[name].to_numpy().reshape(2, 50) for name in ("cases", "untreated_cases"))
    scale = {
        "raw": np.asarray,
        "log": np.log,
        "growth": lambda x: np.log(x / np.roll(x, 1, 1)),
        "cumulative": lambda x: x.cumsum(1),
    }[outcome]
    guess = none * np.where(np.arange(50) >= 40, [[7], [1.5]], 1)  # the control's does not count
    mine = audit.Estimator("mine", outcome, lambda _: {"effect": 0, "untreated": scale(guess)})
    found = estimators.evaluate(mine, design, "cases", KEYS, [draw(design, 0, 0)])
    assert found["truth"] == pytest.approx((scale(cases) - scale(none))[1, 19:].mean())
    summed = (guess.cumsum(1) / none.cumsum(1) - 1)[1].mean()
    assert found["metric"] == pytest.approx(summed if outcome == "cumulative" else 0.5 * 10 / 50)


def test_poissons_truth_is_the_log_ratio_of_the_treated_totals(monkeypatch):
    design = audit.preset("two-unit")
    monkeypatch.setattr(reduced, "by_formula", lambda *x: reduced.Found(x[2], 0, 0, 0 * x[2][0]))
    table = audit.simulate(design)
    totals = table.query("treated == 1").sum()
    found = estimators.evaluate(
        audit.Estimator("poisson"), design, "cases", KEYS, [draw(design, 0, 0)]
    )
    assert np.exp(found["truth"]) == pytest.approx(totals["cases"] / totals["untreated_cases"])
    given = found["estimate"]  # the stand-in hands back its panel
    np.testing.assert_array_equal(given.outcome.ravel(), table["cases"])
    assert given.covariates.size == 0


@pytest.mark.parametrize("outcome", ["log", "growth"])
def test_synthetic_did_is_scored_as_a_user_would_get_it(outcome):
    design = audit.preset(adoption=[None, 19, *10 * [None]], noise=0.1)
    drawn, table = draw(design, 0, 0), audit.simulate(design)
    values = estimators.transform(drawn.reported["cases"], outcome)
    found = reduced.by_resampling("synthetic-did", KEYS[0], drawn.treated, values)
    columns = {"unit": "unit", "time": "period", "outcome": "cases", "treatment": "treated"}
    own = panel.fit(table, **columns, estimator="synthetic-did", transform=outcome, level=0.9)
    assert found[:3] == pytest.approx([own.summary()[x] for x in ("effect", "lower", "upper")])
    assert (values - found.untreated)[1, 19:].mean() == pytest.approx(found.effect)


@pytest.mark.parametrize(
    ("units", "identifying", "same_dates", "margin"),
    [
        (4, 1, True, 2 * stats.t.ppf(0.95, 30)),
        (12, 5, True, 3 * stats.t.ppf(0.95, 11)),
        (12, 4, False, 3 * stats.t.ppf(0.95, 11)),
        (12, 4, True, 3 * 9),
    ],
)
def test_intervals_are_classical_clustered_or_widened(
    units, identifying, same_dates, margin, monkeypatch
):
    found = Estimate(np.ones(1), np.array([[2, 3]]), np.array([[30, 11]]), *4 * [np.zeros(1)], {})
    statistics = np.c_[np.linspace(0, 10, 101), np.zeros(101)]
    monkeypatch.setattr(reduced, "estimate_all", lambda *_: (found, np.array([identifying])))
    monkeypatch.setattr(reduced.model, "simulated_statistics", lambda *_: statistics)
    treated = np.tri(units, 8, -1)[None]
    interval = reduced.by_formula("did", KEYS[0], Panel(treated, treated, treated), same_dates)
    assert np.ravel(interval[:3]) == pytest.approx([1, 1 - margin, 1 + margin])


@pytest.mark.parametrize(("name", "margins"), [("did", [1, 1]), ("poisson", [1, 2])])
def test_a_lone_adopter_is_widened_once_for_its_dates_or_for_each_panels_weights(
    name, margins, monkeypatch
):
    """Poisson also leaves out the unit and the period with only zeros, and keeps a count of 1."""
    counts = np.outer(np.arange(6) > 0, np.arange(8) > 0) * np.ones((2, 1, 1))
    treated = np.outer(np.arange(6) == 1, np.arange(8) > 0) * np.ones((2, 1, 1))
    ones, simulations = np.ones((2, 2)), iter([1, 2])
    found = Estimate(np.zeros(2), ones, ones, ones, ones, ones, np.eye(2), {})

    def estimate_all(formula, panels):
        np.testing.assert_array_equal(np.isnan(panels.outcome), (counts == 0) & (name == "poisson"))
        return found, np.full(2, 9.0)

    monkeypatch.setattr(reduced, "estimate_all", estimate_all)
    monkeypatch.setattr(
        reduced.model, "simulated_statistics", lambda *_: np.full((9, 1), next(simulations))
    )
    interval = reduced.by_formula(name, KEYS[0], Panel(counts, treated, counts), True)
    assert interval.upper.tolist() == margins


def test_a_low_rank_fit_has_20_resamples_no_covariate_and_its_units_back_in_order(monkeypatch):
    def estimate(key, panel, plan):
        assert (plan.resamples, len(panel.covariates), panel.treated[:3, -1].all()) == (20, 0, True)
        imputed = Imputed(panel.outcome, None, None, True)
        return reduced.resampling.Estimate(1.0, 2.0, 7, imputed, None, None, None)

    monkeypatch.setattr(reduced.resampling, "estimate", estimate)
    treated, outcome = np.outer(np.arange(9) % 3 == 1, np.arange(8) > 5), np.arange(72.0)
    found = reduced.by_resampling("gsynth", KEYS[0], 1.0 * treated, outcome.reshape(9, 8))
    assert found[1:3] == pytest.approx(stats.t.interval(0.9, 7, 1, 2))
    np.testing.assert_array_equal(found.untreated.ravel(), outcome)


def test_imputation_is_scored_only_where_a_unit_and_a_period_have_an_untreated_cell():
    treated = np.array([[[1, 1, 1], [0, 1, 1], [0, 0, 1]]])
    scored = reduced.scope("imputation", 1.0 * treated, treated)
    assert scored.tolist() == [[[0, 0, 0], [1, 1, 0], [1, 1, 0]]]
    assert reduced.scope("did", treated, treated).all()
    windows = [reduced.formula_for("event-study", np.ones((1, 2, x))).options for x in (30, 90)]
    assert windows == [(12,), (20,)]
    assert reduced.formula_for("group-time", treated).arrays[0].tolist() == [1, 2]


@pytest.mark.parametrize(("gaps", "effect"), [([0], 1), ([1.3, 0], 2), ([1.3, 1.3], np.nan)])
def test_structural_chains_that_disagree_run_again_longer_and_then_give_no_estimate(
    gaps, effect, monkeypatch
):
    plans, design = [], audit.preset("two-unit", assumed_removal_rate=0.2)
    noise = stats.norm.ppf(np.random.default_rng(0).permuted(np.arange(0.5, 400)) / 400)

    def sample(key, problem, plan):
        plans.append(plan[:3])
        assert (problem.removal, problem.reporting) == (0.2, 1)
        draws = len(plans) + noise.reshape(2, 200) + [[0], [gaps[len(plans) - 1]]]
        return [reduced.Found(draws, None, None, None)]

    def paths(latent, problem):
        return None, np.arange(len(latent.effect))[:, None] ** 2

    monkeypatch.setattr(estimators.structural_fit, "sample", sample)
    monkeypatch.setattr(estimators.structural_fit, "paths", paths)
    found = estimators._structural(design, KEYS[0], draw(design, 0, 0))
    assert plans == [(2, 100, 200), (2, 300, 500)][: len(gaps)]
    assert found.untreated.tolist() == [(9**2 + 10**2) / 2]  # the median of 20 draws
    np.testing.assert_allclose(found.effect, effect)
    assert found.lower == pytest.approx(len(gaps) - (1.31 if gaps[-1] else 1.645), abs=0.1)


def test_scores_by_hand():
    estimates = np.array([-2, 1, -1, np.nan])
    runs = {"estimate": estimates, "lower": estimates - 1, "upper": estimates + 0.5, "truth": -1}
    found = _scores(pd.DataFrame(runs | {"weighting": 0.25, "metric": [1, 2, 9, 0]}))
    spread = [1 / 3, 7**0.5 / 3, 0.25, 1 / 12, (5 / 3) ** 0.5]
    assert list(found.values()) == pytest.approx([4, 1, -1, -2 / 3, *spread, 1 / 3, 1 / 3, 2])
