"""The reduced form as a NumPyro model, for the choices that have no exact sampler."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln

from inference.macro.conjugate import Prior, ReducedForm, Rotated, rotate, update
from inference.macro.design import Design
from inference.mcmc import numpyro_nuts
from inference.mcmc.diagnostics import scalars
from inference.mcmc.driver import Kernel
from inference.mcmc.journal import Records
from inference.numerics.arrays import Array

_KEPT = ("coefficients", "root", "tightness", "degrees_of_freedom")


class Sampled(NamedTuple):
    """A posterior that is known through its draws."""

    draws: ReducedForm

    @property
    def mean(self) -> Array:
        return self.draws.coefficients.mean(0)

    def draw_root(self, key: Array) -> Array:
        return jax.random.choice(key, self.draws.root)

    def draw_coefficients(self, key: Array, root: Array) -> Array:
        return jax.random.choice(key, self.draws.coefficients)


def _log_prior(prior: Prior, form: ReducedForm) -> Array:
    """Return the normal-inverse-Wishart log density, up to a constant."""
    count, size = form.coefficients.shape
    deviations = (form.coefficients - prior.mean)[: len(prior.spread)] / prior.spread[:, None]
    scatter = jnp.hstack([deviations.T / prior.tightness, jnp.diag(prior.error_scale)])
    whitened = solve_triangular(form.root, scatter, lower=True)
    log_volume = jnp.log(jnp.diag(form.root)).sum()
    return -(prior.degrees + size + 1 + count) * log_volume - (whitened**2).sum() / 2


def _log_likelihood(design: Design, form: ReducedForm, tail: Array | None) -> Array:
    """Errors are normal, or multivariate t with `tail` degrees of freedom, with the same variance.

    One scale mixes all equations, so rotating the shocks leaves the likelihood as it is.
    """
    errors = design.outcomes - design.regressors @ form.coefficients
    squares = (solve_triangular(form.root, errors.T, lower=True) ** 2).sum(0)
    size, log_volume = len(form.root), jnp.log(jnp.diag(form.root)).sum()
    if tail is None:
        return (-squares / 2 - log_volume).sum()
    normaliser = gammaln((tail + size) / 2) - gammaln(tail / 2) - size / 2 * jnp.log(tail - 2)
    return (normaliser - (tail + size) / 2 * jnp.log1p(squares / (tail - 2)) - log_volume).sum()


def _free(name: str, *shape: int) -> Array:
    return numpyro.sample(name, dist.ImproperUniform(dist.constraints.real, (), shape))


def model(design: Design, prior: Prior, data: Rotated, student_t: bool, learned: bool) -> None:
    """Sample in the coordinates in which the normal-errors posterior is nearly standard."""
    count, size = prior.mean.shape
    if learned:
        # Mode 0.2 and SD 0.4, after Giannone, Lenza and Primiceri (2015).
        prior = prior._replace(tightness=numpyro.sample("tightness", dist.Gamma(1.64, 3.2)))
    near = update(prior, data)
    step = 1 / jnp.sqrt(near.degrees)
    log_stretch = step * _free("white_variances", size)
    shear = step * _free("white_covariances", size * (size - 1) // 2)
    relative = jnp.diag(jnp.exp(log_stretch)).at[np.tril_indices(size, -1)].set(shear)
    root = numpyro.deterministic("root", step * near.scale @ relative)
    white = _free("white_coefficients", count, size)
    coefficients = numpyro.deterministic("coefficients", near.mean + near.spread @ white @ root.T)

    rank = jnp.arange(1, size + 1)
    log_jacobian = (count + rank[::-1]) @ jnp.log(jnp.diag(root)) + log_stretch.sum()
    if learned:  # the terms that move with the tightness alone
        log_jacobian += rank @ jnp.log(jnp.diag(near.scale))
        shrunk = data.strengths[: len(prior.spread)]
        log_jacobian -= size / 2 * jnp.log1p((prior.tightness * shrunk) ** 2).sum()
    form = ReducedForm(coefficients, root)
    numpyro.factor("prior", _log_prior(prior, form) + log_jacobian)

    tail = None
    if student_t:
        tail = 2 + numpyro.sample("excess", dist.Gamma(2, 0.1))
        numpyro.deterministic("degrees_of_freedom", tail)
    numpyro.factor("outcomes", _log_likelihood(design, form, tail))


def nuts_kernel(design: Design, prior: Prior, *, student_t: bool, learned: bool) -> Kernel:
    size = prior.mean.shape[1]
    centre = {
        "white_variances": np.zeros(size),
        "white_covariances": np.zeros(size * (size - 1) // 2),
        "white_coefficients": np.zeros(prior.mean.shape),
        **({"tightness": np.log(0.2)} if learned else {}),
        **({"excess": np.log(10.0)} if student_t else {}),
    }
    data = design, prior, rotate(design, prior)
    return numpyro_nuts(model, data, centre, options=(student_t, learned), kept=_KEPT)


def free_scalars(draws: Records) -> Records:
    """Return the draws one number at a time, less the zeros above the root's diagonal."""
    zeros = np.transpose(np.triu_indices(draws["root"].shape[-1], 1)).tolist()
    fixed = {f"root{index}" for index in zeros}
    return {name: values for name, values in scalars(draws).items() if name not in fixed}
