"""Sign and zero restrictions, and the rotations that meet them.

A shock is a unit vector q: its impact is root @ q. Every restriction is linear in q, as a row of
weights on the stacked `effects`.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float

from inference.macro.conjugate import ReducedForm
from inference.macro.responses import long_run, responses
from inference.macro.small import orthonormalise, solve_upper
from inference.numerics.arrays import Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Restrictions:
    """For each shock, `signs @ effects @ q > 0` and `zeros @ effects @ q = 0`.

    The effects come in blocks with a row a variable: the shock's structural equation, the
    responses at horizons 0 to `horizon`, and if `long_run` their sum over all horizons.
    """

    signs: tuple[Float[Array, "sign effect"], ...]
    zeros: tuple[Float[Array, "zero effect"], ...]
    horizon: int = field(metadata={"static": True})
    long_run: bool = field(metadata={"static": True})

    @property
    def order(self) -> list[int]:
        """The shocks with the most zeros first, since each one drawn leaves the rest less room."""
        return sorted(range(len(self.zeros)), key=lambda shock: -len(self.zeros[shock]))


def equations(root: Array) -> Float[Array, "variable variable"]:
    """Return the structural equations' coefficients on today's variables, before rotation."""
    return solve_upper(root.T, jnp.eye(len(root)))


def effects(
    form: ReducedForm, lags: int, restrictions: Restrictions
) -> Float[Array, "effect variable"]:
    coefficients, root = form
    blocks = [equations(root), *responses(coefficients, lags, root, restrictions.horizon)]
    if restrictions.long_run:
        blocks.append(long_run(coefficients, lags, root))
    return jnp.concatenate(blocks)


def draw_rotation(
    key: Array, effects: Float[Array, "effect variable"], restrictions: Restrictions
) -> tuple[Float[Array, "variable shock"], Bool[Array, " sign"]]:
    """Draw orthogonal shocks uniformly among those that meet the zeros; say which signs fail.

    A shock and its negative are equally likely, so each takes the direction that fails fewer.
    """
    noise = jax.random.normal(key, (len(restrictions.signs), effects.shape[1]))
    shocks: dict[int, Array] = {}
    failures = {}
    for index in restrictions.order:
        taken = [*shocks.values(), *(restrictions.zeros[index] @ effects)]
        shock = orthonormalise([*taken, noise[index]])[0][-1]
        values = restrictions.signs[index] @ (effects @ shock)
        direction = jnp.where(jnp.sign(values).sum() < 0, -1, 1)
        shocks[index], failures[index] = direction * shock, ~(direction * values > 0)
    rotation = jnp.stack([shocks[index] for index in sorted(shocks)], axis=1)
    return rotation, jnp.concatenate([failures[index] for index in sorted(failures)])


def blame_of(failures: Bool[Array, "try sign"]) -> Float[Array, " sign"]:
    """Score each restriction by the tries it spoiled; a try that nearly passed counts most."""
    return (failures * 0.01 ** (failures.sum(-1, keepdims=True) - 1.0)).sum(0)
