"""A Crank-Nicolson proposal that leaves a Student t law unchanged.

A short step is a random walk, and a step of 1 an independent draw from the t law. The closer that
law is to the posterior, the longer the steps that are accepted.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.numerics.arrays import Array

_DEGREES = 8  # tails heavier than the posterior's, so that a chain does not stick in them


class Student(NamedTuple):
    centre: Float[Array, " param"]
    root: Float[Array, "param param"]  # the lower Cholesky factor of its scale

    def _spread(self, position: Array) -> Array:
        white = jax.scipy.linalg.solve_triangular(self.root, position - self.centre, lower=True)
        return _DEGREES + white @ white

    def log_density(self, position: Array) -> Array:
        return -(_DEGREES + position.size) / 2 * jnp.log(self._spread(position))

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
