"""Newton's method for dynamic equilibria, whose equations link neighbouring periods only.

The Jacobian is block tridiagonal, so a step costs time and memory in proportion to the periods.
Optimistix's Newton has no such linear solver; docs/engines.md has what that would cost.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.numerics.arrays import Array

Unknowns = Float[Array, "period unknown"]

_AIM = 1e-10
_MAX_EVALUATIONS = 200


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix * vector).sum(-1)


def _product(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right).sum(1)


def _inverse(matrix: Array) -> Array:
    """Gauss-Jordan without pivots. Unlike a LAPACK call, it fuses into the loop over periods."""
    size = len(matrix)
    work = jnp.hstack([matrix, np.eye(size)])

    def eliminate(index: int, work: Array) -> Array:
        row = work[index] / work[index, index]
        return work - (work[:, index] - (jnp.arange(size) == index))[:, None] * row

    return jax.lax.fori_loop(0, size, eliminate, work)[:, size:]


def solve_tridiagonal(linear: Callable[[Unknowns], Unknowns], target: Unknowns) -> Unknowns:
    """Solve `linear(x) = target`. Periods three apart do not interact, so three probes find all."""
    periods, size = target.shape
    phase = np.arange(periods) % 3

    def probe(colour: Array, unit: Array) -> Array:
        return linear((phase == colour)[:, None] * unit)

    images = jax.vmap(jax.vmap(probe, (None, 0), -1), (0, None))(np.arange(3), np.eye(size))
    before, own, after = (images[(phase + shift) % 3, np.arange(periods)] for shift in (-1, 0, 1))

    def factor(gain: Array, blocks: tuple) -> tuple[Array, tuple]:
        before, own, after = blocks
        inverse = _inverse(own - _product(before, gain))
        gain = _product(inverse, after)
        return gain, (inverse, gain)

    def forward(last: Array, blocks: tuple) -> tuple[Array, Array]:
        inverse, before, target = blocks
        return (new := _times(inverse, target - _times(before, last))), new

    def backward(later: Array, blocks: tuple) -> tuple[Array, Array]:
        gain, partial = blocks
        return (new := partial - _times(gain, later)), new

    none: Array = jnp.zeros((size, size))
    inverses, gains = jax.lax.scan(factor, none, (before, own, after))[1]
    partial = jax.lax.scan(forward, none[0], (inverses, before, target))[1]
    return jax.lax.scan(backward, none[0], (gains, partial), reverse=True)[1]


def _iterate(residuals: Callable[[Unknowns], Unknowns], guess: Unknowns) -> Unknowns:
    """Take Newton steps, halving each until it lowers the residuals."""

    def attempt(state: tuple) -> tuple:
        point, norm, step, count = state
        errors, linear = jax.linearize(residuals, point + step)
        better = (new_norm := jnp.linalg.norm(errors)) < norm
        following = jax.lax.cond(
            better & (new_norm > _AIM), lambda: solve_tridiagonal(linear, -errors), lambda: step / 2
        )
        point, norm = jnp.where(better, point + step, point), jnp.where(better, new_norm, norm)
        return point, norm, following, count + 1

    def unfinished(state: tuple) -> Array:
        _, norm, step, count = state
        moving = (count == 0) | (jnp.abs(step).max() > 1e-13)
        return (norm > _AIM) & moving & (count < _MAX_EVALUATIONS)

    return jax.lax.while_loop(unfinished, attempt, (guess, jnp.inf, 0 * guess, 0))[0]


def find_root(residuals: Callable[[Unknowns], Unknowns], guess: Unknowns) -> tuple[Unknowns, Array]:
    """Return the root and its largest residual. Derivatives follow the implicit function theorem.

    Order a period's equations so that each has a clear slope in the unknown of the same position.
    """
    guess = jax.lax.stop_gradient(guess)
    root = jax.lax.custom_root(residuals, guess, _iterate, solve_tridiagonal)
    worst = jax.lax.stop_gradient(jnp.abs(residuals(root)).max())
    return root, jnp.where(jnp.isnan(worst), jnp.inf, worst)
