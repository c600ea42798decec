"""The VAR's and the projections' small formulas, against statsmodels and sums by hand."""

import jax
import known_svar
import numpy as np
import pytest
import statsmodels.api as sm
from known_svar import DYNAMICS, IMPACT, LAGS, NAMES
from monte_carlo import assert_mean
from scipy import linalg, stats
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.vector_ar.var_model import VARProcess

from epimodels.macro.restrictions import identify
from epimodels.macro.var.instrument import instrument_doubts
from inference.macro import bounds, conjugate, narrative, projections, proxy
from inference.macro.design import Design, lag_design
from inference.macro.responses import largest_root
from inference.macro.restrictions import blame_of

RNG, TABLE = np.random.default_rng(0), known_svar.simulate(60)
DESIGN = lag_design(TABLE[NAMES].to_numpy(), LAGS, np.ones((60, 1)))
COEFFICIENTS = np.vstack([np.hstack(DYNAMICS).T, np.full(3, 0.3)])


def test_minnesota_prior_is_on_the_scale_of_each_variables_own_autoregression():
    prior = conjugate.minnesota_prior(DESIGN, LAGS, 0.2, 1.5, np.array([1, 0, 0.9]))
    sds = np.array([AutoReg(TABLE[name], LAGS).fit().sigma2 * 58 / 55 for name in NAMES]) ** 0.5
    np.testing.assert_allclose(prior.spread, np.r_[1 / sds, 2**-1.5 / sds])
    np.testing.assert_allclose(prior.mean, np.vstack([np.diag([1, 0, 0.9]), np.zeros((4, 3))]))
    wishart = stats.invwishart(prior.degrees, np.diag(prior.error_scale**2))
    np.testing.assert_allclose(wishart.mean(), np.diag(sds**2))


def test_largest_root_is_that_of_the_lag_polynomial():
    root = largest_root(COEFFICIENTS, LAGS)
    far = VARProcess(DYNAMICS, None, np.eye(3)).ma_rep(1000)
    assert root == pytest.approx(np.linalg.norm(1e100 * far[1000]) ** 0.001 / 10**0.1, rel=0.003)


def test_first_stage_matches_statsmodels():
    instrument = 3 + (TABLE["supply"] + RNG.normal(size=60))[LAGS:].to_numpy()
    ours = proxy.first_stage(COEFFICIENTS, proxy.Proxy(DESIGN, instrument))
    errors = (TABLE[["supply", "demand", "policy"]] @ IMPACT[0] + 0.4 * TABLE["weather"])[LAGS:]
    line = sm.OLS(errors.to_numpy(), sm.add_constant(instrument))
    plain, robust = line.fit(), line.fit(cov_type="HC1")
    theirs = [58, plain.params[1], plain.fvalue, robust.tvalues[1] ** 2, plain.rsquared]
    assert list(ours.values()) == pytest.approx(theirs)


def test_claims_are_judged_by_each_shocks_part_in_the_surprise():
    root = np.linalg.cholesky(IMPACT @ IMPACT.T)
    form, rotation = conjugate.ReducedForm(COEFFICIENTS[:6], root), np.linalg.solve(root, IMPACT)
    claims = (
        narrative.Claim(2, 1, 2, sign=-1),
        narrative.Claim(1, 0, 2, variable=0),
        narrative.Claim(0, 1, 2, variable=1, overwhelming=True),
        narrative.Claim(1, 0, 1, sign=1),
    )
    shocks, past = RNG.normal(size=(200, 3, 3)), RNG.normal(size=(3, 6))

    def judged(shocks):
        rows = Design(past @ form.coefficients + shocks @ IMPACT.T, past)
        episode = narrative.Episode(rows, claims)
        return narrative.contradicted(jax.random.key(0), form, LAGS, rotation, (episode,))

    responses = known_svar.responses(DYNAMICS, IMPACT, 2)
    output = abs(sum(shocks[:, 2 - lag] * responses[lag, 0] for lag in range(3)))
    prices = abs(sum(shocks[:, 2 - lag] * responses[lag, 1] for lag in range(2)))
    hold = (shocks[:, 1:, 2] < 0).all(1), output.argmax(1) == 1, prices @ [1, -1, -1] > 0
    hold += ((shocks[:, :2, 1] > 0).all(1),)
    np.testing.assert_array_equal(jax.jit(jax.vmap(judged))(shocks), ~np.transpose(hold))


def test_a_claims_weight_is_one_over_its_chance_given_the_signs():
    """Responses do not fade, so each shock's part is the sum of its two values."""
    claims = narrative.Claim(0, 0, 0, sign=1), narrative.Claim(0, 0, 1, variable=0)
    episode = narrative.Episode(Design(np.zeros((2, 2)), np.zeros((2, 2))), claims)
    form = conjugate.ReducedForm(np.eye(2), np.array([[1.0, 1], [0, 1]]))
    weigh = jax.vmap(lambda x: narrative.narrative_log_weight(x, form, 1, np.eye(2), (episode,)))
    # One known sign leaves a sum's size as it was, so either shock is as likely to be the larger.
    assert_mean(np.exp(jax.jit(weigh)(jax.random.split(jax.random.key(0), 50))), 2)


def test_pooled_variance_takes_the_errors_as_stationary():
    weights, residuals = RNG.normal(size=(2, 30, 1))
    estimate = projections.Estimate(None, weights, residuals, 4)
    lagged = sm.tsa.acovf(residuals[:, 0], demean=False) * 30 / (30 - 4)
    covariance = linalg.toeplitz(lagged * np.r_[1, 0.75, 0.5, 0.25, np.zeros(26)])
    ours = jax.jit(projections._pooled_variance)(estimate, 30, 3)
    np.testing.assert_allclose(ours, weights.T @ covariance @ weights)
    assert projections.effective_count(np.r_[3, -3, 3, 3, np.zeros(9)]) == 4


@pytest.mark.parametrize(("f", "events", "doubts"), [(9.9, 11, 1), (10.1, 10, 0), (10.1, 9, 1)])
def test_an_instrument_is_doubted_below_an_f_of_10_or_10_events(f, events, doubts):
    instrument = proxy.Proxy(None, 1.0 * (np.arange(10_000) < events))
    assert len(instrument_doubts({"f": f, "robust_f": f}, instrument)) == doubts


def test_faces_are_counted_and_a_near_miss_is_blamed_most():
    signs = {"positive": "rate", "horizons": [0, 1, 2, 3]}
    blocks = [[signs], [signs, {"zero": "output"}], [signs | {"shock": name} for name in "ab"]]
    counts = [bounds.count_faces(identify(x, NAMES).restrictions, 3) for x in blocks]
    assert counts == [1 + 4 + 6, 1 + 4, np.inf]
    np.testing.assert_allclose(
        blame_of(np.array([[1, 0, 0], [1, 1, 0], [0, 0, 0]])), [1.01, 0.01, 0]
    )


@pytest.mark.parametrize(("lower", "region"), [([-9, -5, 0, 1], [0, 2]), ([0, 1, 5, 9], [0, 2])])
def test_robust_region_may_be_the_first_sets_or_the_last(lower, region):
    assert bounds.robust_region(np.array(lower), np.add(lower, 1), 0.5).tolist() == region
