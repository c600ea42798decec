r"""Exact draws of a shock that only the signs of its own equation restrict, as with a policy rule.

Under a conjugate posterior with scale $S S'$, the structural matrix is $A_0 = S^{-\top} O R$, with
$O$ a uniform rotation and $R$ an independent Bartlett factor, upper triangular. The shock's
equation is the first column, so its signs depend on the first column of $O$ alone. A try therefore
costs one normal vector, and everything else is drawn for the few that pass.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from inference.macro.conjugate import Conjugate
from inference.macro.restrictions import Restrictions, blame_of, equations
from inference.macro.small import orthonormalise, solve_upper
from inference.numerics.arrays import Array

TRIED = 16_384  # directions per compiled call
_BLAMED = 1024  # of those, enough to tell which sign is in the way


def rule_signs(posterior: object, restrictions: Restrictions | None) -> Array | None:
    """Return the sign restrictions as rows on the first column of O, if they are all there is."""
    if not isinstance(posterior, Conjugate) or restrictions is None or len(restrictions.signs) > 1:
        return None
    (signs,), (zeros,), size = restrictions.signs, restrictions.zeros, len(posterior.scale)
    if len(zeros) or not len(signs) or np.any(signs[:, size:]):
        return None
    return signs[:, :size] @ jax.jit(equations)(posterior.scale)


@jax.jit
def try_directions(
    key: Array, call: int, signs: Float[Array, "sign variable"]
) -> tuple[Float[Array, "try variable"], Bool[Array, " try"], Float[Array, " sign"]]:
    """Return directions, each turned the way that fails fewer signs; which pass; and the blame."""
    noise = jax.random.normal(jax.random.fold_in(key, call), (signs.shape[1], TRIED), jnp.float32)
    positive = signs @ noise > 0
    turned = 2 * positive.sum(0) < len(signs)
    failures = (positive == turned).T
    return jnp.where(turned, -noise, noise).T, ~failures.any(1), blame_of(failures[:_BLAMED])


def draw_given(
    key: Array, posterior: Conjugate, direction: Float[Array, " variable"]
) -> tuple[Float[Array, "variable variable"], Float[Array, "variable 1"]]:
    """Draw the covariance's root and the shock, given the first column of O."""
    size = len(direction)
    others = jax.random.normal(jax.random.split(key, 5)[4], (size - 1, size))
    turn = orthonormalise([direction.astype(others.dtype), *others])[0]
    impact = posterior.scale @ solve_upper(jnp.flip(posterior.draw_factor(key)).T, turn).T
    rotation = orthonormalise(list(impact))[0]
    return jnp.tril(impact @ rotation.T), rotation[:, :1]
