"""The model that NUTS samples: its density, its coordinates and where its chains start."""

import jax
import known_svar
import numpy as np
import pytest
from known_svar import LAGS, NAMES
from numpyro.infer.util import log_density
from scipy import stats

from inference.macro import conjugate, reduced_form
from inference.macro.design import lag_design

DESIGN = lag_design(known_svar.simulate(60)[NAMES].to_numpy(), LAGS, np.ones((60, 1)))
PRIOR = conjugate.minnesota_prior(DESIGN, LAGS, 0.2, 1.0, np.ones(3))
TIGHTNESS, EXCESS = stats.gamma(1.64, scale=1 / 3.2), stats.gamma(2, scale=10)


@jax.jit
def ours(white, tightness, excess):
    point = {
        "white_variances": white[:3],
        "white_covariances": white[3:6],
        "white_coefficients": white[6:].reshape(7, 3),
    } | {"tightness": tightness, "excess": excess}
    data = DESIGN, PRIOR, conjugate.rotate(DESIGN, PRIOR), True, True
    density, trace = log_density(reduced_form.model, data, {}, point)
    return density, *(trace[x]["value"] for x in ("coefficients", "root", "degrees_of_freedom"))


def test_density_is_the_textbooks_times_the_volume_of_its_coordinates():
    def gap(white, tightness, excess):
        def natural(white):
            _, coefficients, root, _ = jax.device_get(ours(white, tightness, excess))
            return np.append(coefficients, (root @ root.T)[np.tril_indices(3)])

        density, coefficients, root, tail = jax.device_get(ours(white, tightness, excess))
        assert tail == 2 + excess
        covariance, errors = root @ root.T, DESIGN.outcomes - DESIGN.regressors @ coefficients
        sds = np.append(tightness * PRIOR.spread, 1e6)
        standard = (coefficients - PRIOR.mean) / sds[:, None]
        theirs = (
            stats.invwishart.logpdf(covariance, 5, np.diag(PRIOR.error_scale**2))
            + stats.multivariate_normal.logpdf(standard, cov=covariance).sum()
            - 3 * np.log(sds).sum()
            + stats.multivariate_t.logpdf(errors, shape=covariance * excess / tail, df=tail).sum()
            + EXCESS.logpdf(excess)
            + TIGHTNESS.logpdf(tightness)
        )
        jacobian = [(natural(white + h) - natural(white - h)) / 2e-4 for h in 1e-4 * np.eye(27)]
        return density - theirs - np.linalg.slogdet(jacobian)[1]

    whites = np.random.default_rng(0).normal(size=(3, 27))
    assert np.ptp(list(map(gap, whites, (0.05, 0.3, 2.0), (1.0, 6.0, 25.0)))) < 1e-6


def test_normal_likelihood_is_scipys():
    form = conjugate.ReducedForm(PRIOR.mean, np.tril(known_svar.IMPACT))
    errors = DESIGN.outcomes - DESIGN.regressors @ form.coefficients
    theirs = stats.multivariate_normal.logpdf(errors, cov=form.root @ form.root.T).sum()
    found = jax.jit(reduced_form._log_likelihood)(DESIGN, form, None)
    assert found == pytest.approx(theirs + errors.size / 2 * np.log(2 * np.pi))


def test_the_origin_is_least_squares_under_a_loose_prior():
    _, coefficients, root, _ = jax.device_get(ours(np.zeros(27), 1e6, 1.0))
    np.testing.assert_allclose(coefficients, np.linalg.lstsq(DESIGN.regressors, DESIGN.outcomes)[0])
    errors = DESIGN.outcomes - DESIGN.regressors @ coefficients
    scatter = errors.T @ errors + np.diag(PRIOR.error_scale**2)
    np.testing.assert_allclose(root @ root.T, scatter / (58 + 5))


def test_chains_start_around_the_origin_and_the_priors_modes(monkeypatch):
    monkeypatch.setattr(reduced_form, "rotate", lambda *_: None)
    monkeypatch.setattr(reduced_form, "numpyro_nuts", lambda model, data, centre, **_: centre)
    prior = PRIOR._replace(mean=np.zeros((9, 4)))
    centre = reduced_form.nuts_kernel(None, prior, student_t=True, learned=True)
    for name, law in (("tightness", TIGHTNESS), ("excess", EXCESS)):
        assert law.pdf(np.exp(centre.pop(name)) * np.array([0.99, 1, 1.01])).argmax() == 1
    assert [x.shape for x in centre.values() if not x.any()] == [(4,), (6,), (9, 4)]


def test_draws_give_their_mean_and_are_judged_without_the_roots_zeros():
    draws = np.arange(12.0).reshape(3, 2, 2)
    mean = reduced_form.Sampled(conjugate.ReducedForm(draws, None)).mean
    assert mean == pytest.approx(np.array([[4, 5], [6, 7]]))
    judged = reduced_form.free_scalars({"root": np.ones((1, 1, 2, 2))})
    assert list(judged) == ["root[0, 0]", "root[1, 0]", "root[1, 1]"]
