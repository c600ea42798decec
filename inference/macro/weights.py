"""The importance weights of Arias, Rubio-Ramírez and Waggoner (2018), for zero restrictions.

The target is the structural posterior on the surface where the zeros z(A0, A+) hold. By the co-area
formula its volume element is sqrt(det(Dz Dz')), and autodiff gives Dz in one pass a zero. Drawing
each shock in turn from what is left of its sphere has a density in closed form. The ratio equals
the paper's, which differentiates a map of all the parameters numerically.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference.macro.conjugate import ReducedForm
from inference.macro.responses import long_run, responses
from inference.macro.restrictions import Restrictions, effects, equations
from inference.macro.small import orthonormalise
from inference.numerics.arrays import Array


def log_weight(
    form: ReducedForm,
    lags: int,
    rotation: Float[Array, "variable shock"],
    restrictions: Restrictions,
) -> Float[Array, ""]:
    """Return the log weight, up to a constant, of a rotation from `draw_rotation`."""
    if not any(len(rows) for rows in restrictions.zeros):
        return jnp.zeros(())
    size = len(form.root)

    # Completing the rotation, or applying it, would only turn (A0, A+) rigidly.
    def zeros(structural: Array) -> Array:
        today, past = structural[:size], structural[size:]
        # The inverse to first order, which is all that a derivative sees.
        inverse = 2 * form.root.T - form.root.T @ today @ form.root.T
        coefficients, impact = past @ inverse, inverse.T @ rotation
        blocks = [today @ rotation, *responses(coefficients, lags, impact, restrictions.horizon)]
        if restrictions.long_run:
            blocks.append(long_run(coefficients, lags, impact))
        values = zip(restrictions.zeros, jnp.concatenate(blocks).T, strict=True)
        return jnp.concatenate([rows @ column for rows, column in values])

    today = equations(form.root)
    slopes = jax.jacrev(zeros)(jnp.concatenate([today, form.coefficients[: lags * size] @ today]))
    _, log_surface = orthonormalise([slope.ravel() for slope in slopes])

    stacked, order = effects(form, lags, restrictions), restrictions.order
    spans = [
        [
            *(rotation[:, earlier] for earlier in order[:turn]),
            *(restrictions.zeros[shock] @ stacked),
        ]
        for turn, shock in enumerate(order)
    ]
    return log_surface - sum(orthonormalise(rows)[1] for rows in spans)
