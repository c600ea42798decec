"""Minimise a smooth function with Optax's L-BFGS, inside compiled code."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import optax

from inference.numerics.arrays import Array


def minimise(
    loss: Callable[[Array], Array], start: Array, tolerance: float, max_steps: int
) -> tuple[Array, Array, Array]:
    """Return the best point, its loss and its largest slope. An undefined loss is infinite."""
    solver = optax.lbfgs(
        memory_size=30, linesearch=optax.scale_by_zoom_linesearch(30, initial_guess_strategy="one")
    )

    def step(carry: tuple) -> tuple:
        point, state, value, slope, count = carry
        move, state = solver.update(slope, state, point, value=value, grad=slope, value_fn=loss)
        new_value, new_slope = (optax.tree.get(state, name) for name in ("value", "grad"))
        better = new_value < value
        point, value, slope = jax.tree.map(
            lambda new, old: jnp.where(better, new, old),
            (point + move, new_value, new_slope),
            (point, value, slope),
        )
        return point, state, value, slope, jnp.where(better, count + 1, max_steps)

    def unfinished(carry: tuple) -> Array:
        return (jnp.abs(carry[3]).max() > tolerance) & (carry[4] < max_steps)

    first = (start, solver.init(start), *jax.value_and_grad(loss)(start), 0)
    point, _, value, slope, _ = jax.lax.while_loop(unfinished, step, first)
    return point, value, jnp.where(jnp.isfinite(value), jnp.abs(slope).max(), jnp.inf)
