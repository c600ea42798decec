"""Crank-Nicolson proposals that leave a Student t law, or a mixture of them, unchanged.

A short step is a random walk, and a step of 1 an independent draw from the law. The closer that
law is to the posterior, the longer the steps that are accepted.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.numerics.arrays import Array

_DEGREES = 8  # tails heavier than the posterior's, so that a chain does not stick in them
_SLICES = 3
_BORROWED = 4  # draws a parameter, for which the whole cloud's spread counts in a slice's
_AFRESH = 0.7  # the share of independent draws at the longest step


def _covariance(draws: Float[np.ndarray, "draw param"]) -> np.ndarray:
    return np.cov(draws, rowvar=False) + 1e-6 * np.eye(draws.shape[1])


class Student(NamedTuple):
    centre: Float[Array, " param"]
    root: Float[Array, "param param"]  # the lower Cholesky factor of its scale

    @classmethod
    def fitted_to(cls, draws: Float[np.ndarray, "draw param"]) -> "Student":
        return cls(draws.mean(0), np.linalg.cholesky(_covariance(draws)))

    def _spread(self, position: Array) -> Array:
        white = jax.scipy.linalg.solve_triangular(self.root, position - self.centre, lower=True)
        return _DEGREES + white @ white

    def log_density(self, position: Array) -> Array:
        return -(_DEGREES + position.size) / 2 * jnp.log(self._spread(position))

    def draw(self, key: Array) -> Array:
        noise = jax.random.normal(key, (self.centre.size + _DEGREES,))
        white, others = jnp.split(noise, [self.centre.size])
        return self.centre + jnp.sqrt(_DEGREES / (others @ others)) * self.root @ white

    def propose(self, key: Array, position: Array, step: Array) -> Array:
        """Draw the t law's hidden variance given the position, then move within that normal."""
        noise = jax.random.normal(key, (2 * position.size + _DEGREES,))
        white, others = jnp.split(noise, [position.size])
        sd = jnp.sqrt(self._spread(position) / (others @ others))
        kept = jnp.sqrt(1 - step**2) * (position - self.centre)
        return self.centre + kept + step * sd * self.root @ white

    def refit(self, draws: Float[np.ndarray, "draw param"], share: float) -> "Student":
        """Move the centre and scale toward the draws' mean and covariance."""
        shift = draws.mean(0) - self.centre
        spread = np.atleast_2d(np.cov(draws, rowvar=False)) + (1 - share) * np.outer(shift, shift)
        scale = (1 - share) * self.root @ self.root.T + share * spread
        return Student(self.centre + share * shift, np.linalg.cholesky(scale))


class Mixture(NamedTuple):
    """Student t laws in equal shares. They follow a bent or skewed posterior where one cannot."""

    parts: Student  # along a first axis

    @classmethod
    def sliced_from(cls, draws: Float[np.ndarray, "draw param"]) -> "Mixture":
        """Cut the draws across the axis along which they are most correlated, and fit each part."""
        size, whole = draws.shape[1], _covariance(draws)
        sds = np.sqrt(np.diag(whole))
        axis = np.linalg.eigh(whole / np.outer(sds, sds))[1][:, -1] / sds
        slices = np.array_split(draws[np.argsort(draws @ axis)], _SLICES)
        own = len(slices[0]) / (len(slices[0]) + _BORROWED * size)
        scales = [own * np.cov(part, rowvar=False) + (1 - own) * whole for part in slices]
        return cls(Student(np.stack([part.mean(0) for part in slices]), np.linalg.cholesky(scales)))

    def _log_parts(self, position: Array) -> Array:
        log_volumes = jnp.log(jnp.diagonal(self.parts.root, axis1=1, axis2=2)).sum(1)
        return jax.vmap(Student.log_density, (0, None))(self.parts, position) - log_volumes

    def log_density(self, position: Array) -> Array:
        return jax.nn.logsumexp(self._log_parts(position))

    def propose(self, key: Array, position: Array, step: Array) -> Array:
        """Draw afresh, or take a shorter step within a part that could have given the position.

        Short steps lead out of a tail that the mixture underrates, where fresh draws all fail.
        """
        kind_key, part_key, move_key = jax.random.split(key, 3)
        afresh = jax.random.uniform(kind_key) < _AFRESH * step
        chosen = jax.random.categorical(part_key, jnp.where(afresh, 0, self._log_parts(position)))
        part = Student(*(jnp.asarray(leaf)[chosen] for leaf in self.parts))
        return jnp.where(afresh, part.draw(move_key), part.propose(move_key, position, step / 2))


Proposal = Student | Mixture
