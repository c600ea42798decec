"""The sampler's shortcuts leave the posterior as it is."""

import jax
import numpy as np
import pytest
from scipy.special import gammaln

from epimodels.structural import frame, model


def test_log_gamma_is_exact_but_for_its_constant():
    values = np.geomspace(1e-3, 1e7, 50)
    found = model._log_gamma(values) + np.log(2 * np.pi) / 2
    np.testing.assert_allclose(found, gammaln(values), atol=1e-8, rtol=1e-12)


def test_bent_frame_gives_its_own_log_determinant():
    """The bends are random, but leave alone what they depend on, as those of `bend` do."""
    rng = np.random.default_rng(0)
    problem = model.problem_for(np.ones((2, 3)), np.eye(2, 3), np.full(2, 1e4), 0.1, 1.0)
    places = frame._places(problem)
    size = sum(np.size(leaf) for leaf in jax.tree.leaves(places))
    others, rate = np.ones(size), np.eye(size)[places.departures["removal_rate"]]
    others[np.asarray(places.logit_gains)] = 0
    axes = np.triu(rng.normal(size=(3, size, size)), 1) * np.outer(others, others) / 9
    centres, stretches = others * rng.normal(size=(2, 2, size))
    curve = others * (1 - rate) * rng.normal(size=size)
    bends = frame.Bends(rng.normal(size=(2, 2)), centres, axes[1:], stretches, rate, curve)
    bent = frame.Frame(rng.normal(size=size), axes[0] + np.eye(size), bends)

    mapped = jax.jit(jax.jacfwd(lambda white: frame.place(white, bent, problem), has_aux=True))
    for white in rng.normal(size=(3, size)):
        jacobian, claimed = mapped(white)
        assert claimed == pytest.approx(np.linalg.slogdet(jacobian)[1])
