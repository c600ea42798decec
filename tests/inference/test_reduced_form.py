import jax
import known_svar
import numpy as np
import pytest
from known_svar import LAGS, NAMES
from monte_carlo import assert_chain_mean, assert_mean
from scipy import special, stats
from statsmodels.tsa.api import VAR

from inference import mcmc
from inference.macro.conjugate import ReducedForm, conjugate_posterior, flat_prior, minnesota_prior
from inference.macro.design import Design, lag_design
from inference.macro.reduced_form import _log_likelihood, free_scalars, nuts_kernel
from inference.macro.responses import long_run, responses, variance_shares
from inference.macro.search import search

KEY = jax.random.key(0)
TABLE = known_svar.simulate(60)
DESIGN = lag_design(TABLE[NAMES].to_numpy(), LAGS, np.c_[TABLE["weather"], np.ones(60)])
MINNESOTA = minnesota_prior(DESIGN, LAGS, 0.2, 1.0, np.ones(3))


def textbook(prior):
    """Return the posterior's mean, row covariance, scatter and log marginal likelihood."""
    y, x = DESIGN
    precision = np.diag(np.append((prior.tightness * prior.spread) ** -2.0, [1e-12, 1e-12]))
    rows = np.linalg.inv(precision + x.T @ x)
    mean = rows @ (precision @ prior.mean + x.T @ y)
    scatter = np.diag(prior.error_scale**2) + (y - x @ mean).T @ (y - x @ mean)
    scatter += (mean - prior.mean).T @ precision @ (mean - prior.mean)
    log_det = np.linalg.slogdet(rows @ precision)[1], np.linalg.slogdet(scatter)[1]
    return mean, rows, scatter, 1.5 * log_det[0] - (prior.degrees + len(y)) / 2 * log_det[1]


def test_flat_posterior_and_responses_match_statsmodels():
    theirs = VAR(TABLE[NAMES].to_numpy(), exog=TABLE[["weather"]].to_numpy()).fit(LAGS)
    ours = conjugate_posterior(DESIGN, flat_prior(DESIGN))
    order = [*range(2, 8), 1, 0]
    np.testing.assert_allclose(ours.mean, theirs.params[order], atol=1e-10)
    covariance = ours.scale @ ours.scale.T / theirs.df_resid
    np.testing.assert_allclose(covariance, theirs.sigma_u)
    errors = np.sqrt(np.outer((ours.spread**2).sum(1), np.diag(covariance)))
    np.testing.assert_allclose(errors, theirs.stderr[order])

    root = np.linalg.cholesky(covariance)
    plain = responses(ours.mean, LAGS, root, 10)
    np.testing.assert_allclose(plain, theirs.irf(10).orth_irfs, atol=1e-10)
    np.testing.assert_allclose(long_run(ours.mean, LAGS, root), theirs.long_run_effects() @ root)
    shares = variance_shares(plain, np.eye(3))
    np.testing.assert_allclose(shares, theirs.fevd(11).decomp.swapaxes(0, 1), atol=1e-10)


def test_least_squares_survives_a_condition_number_of_a_billion():
    rng = np.random.default_rng(0)
    regressors = rng.normal(size=(60, 1)) + 1e-9 * rng.normal(size=(60, 8))
    truth = rng.normal(size=(8, 3))
    design = Design(regressors @ truth + 1e-13 * rng.normal(size=(60, 3)), regressors)
    np.testing.assert_allclose(
        conjugate_posterior(design, flat_prior(design)).mean, truth, atol=1e-3
    )


def test_minnesota_draws_have_the_textbook_moments():
    mean, rows, scatter, _ = textbook(MINNESOTA)
    posterior = conjugate_posterior(DESIGN, MINNESOTA)
    coefficients, root = search(KEY, posterior, LAGS, None, 16_000, 10**6).draws.form
    covariance, wishart = root @ root.mT, stats.invwishart(5 + 58, scatter)
    assert not np.triu(root, 1).any()
    assert_mean(covariance, wishart.mean())
    assert_mean((covariance - wishart.mean()) ** 2, wishart.var())
    assert_mean(coefficients, mean)
    errors = (coefficients - mean).reshape(16_000, -1)
    assert_mean(errors[:, :6, None] * errors[:, None], np.kron(rows, wishart.mean())[:6])


def test_nuts_learns_the_tightness_that_the_marginal_likelihood_implies():
    grid = np.linspace(0.01, 2.5, 500)
    means, _, scatters, evidence = zip(
        *(textbook(MINNESOTA._replace(tightness=x)) for x in grid), strict=True
    )
    weights = special.softmax(np.array(evidence) + stats.gamma.logpdf(grid, 1.64, scale=1 / 3.2))
    kernel = nuts_kernel(DESIGN, MINNESOTA, student_t=False, learned=True)
    draws, statistics, *_ = mcmc.sample(KEY, kernel, mcmc.Plan(), free_scalars)
    assert not statistics["diverging"].any()
    assert_chain_mean(
        np.dstack([draws["tightness"], draws["tightness"] ** 2]),
        [weights @ grid, weights @ grid**2],
    )
    assert_chain_mean(
        draws["coefficients"].reshape(4, -1, 24), np.tensordot(weights, means, 1).ravel()
    )
    covariance = (draws["root"] @ draws["root"].mT).reshape(4, -1, 9)
    assert_chain_mean(covariance, np.tensordot(weights, scatters, 1).ravel() / (63 - 4))


def test_tightness_does_not_reach_the_exogenous_terms():
    dummies = np.eye(12)[np.arange(60) % 12]
    design = lag_design(TABLE[NAMES].to_numpy(), LAGS, dummies)
    prior = minnesota_prior(design, LAGS, 1e-6, 1.0, np.ones(3))
    changes = design.outcomes - design.regressors[:, :3]
    seasons = np.linalg.lstsq(dummies[LAGS:], changes)[0]
    np.testing.assert_allclose(conjugate_posterior(design, prior).mean[6:], seasons, atol=1e-6)


def test_student_t_likelihood_is_scipys():
    form = conjugate_posterior(DESIGN, MINNESOTA)
    point = jax.tree.map(np.asarray, (form.mean, form.scale / 8))
    errors = DESIGN.outcomes - DESIGN.regressors @ point[0]

    for tail in (3.0, 30.0):
        law = stats.multivariate_t(shape=point[1] @ point[1].T * (1 - 2 / tail), df=tail)
        ours = _log_likelihood(DESIGN, ReducedForm(*point), tail) - 58 * 1.5 * np.log(np.pi)
        assert ours == pytest.approx(law.logpdf(errors).sum())
