"""Linear algebra on small matrices, in operations that fuse under `vmap`.

Batched LAPACK calls are slower at these sizes, and on a CPU they deadlock once as many of them
run together as there are cores.
"""

import jax.numpy as jnp
from jaxtyping import Float

from inference.numerics.arrays import Array


def solve_upper(
    triangle: Float[Array, "size size"], right: Float[Array, "size column"]
) -> Float[Array, "size column"]:
    """Solve `triangle @ x = right` by back substitution."""
    solved: dict[int, Array] = {}
    for row in reversed(range(len(triangle))):
        known = sum(triangle[row, later] * solution for later, solution in solved.items())
        solved[row] = (right[row] - known) / triangle[row, row]
    return jnp.stack([solved[row] for row in sorted(solved)])


def orthonormalise(rows: list[Array]) -> tuple[Float[Array, "row size"], Array]:
    """Return an orthonormal basis of the rows, built in turn, and the log volume that they span."""
    basis = jnp.zeros((0, len(rows[0])))
    log_volume = jnp.zeros(())
    for row in rows:
        for _ in range(2):  # Gram-Schmidt is accurate the second time
            row = row - ((basis * row).sum(1, keepdims=True) * basis).sum(0)
        length = jnp.sqrt((row**2).sum())
        basis = jnp.concatenate([basis, row[None] / length])
        log_volume += jnp.log(length)
    return basis, log_volume


def solve(matrix: Float[Array, "size size"], right: Float[Array, "size column"]) -> Array:
    """Solve `matrix @ x = right` by QR."""
    basis, _ = orthonormalise(list(matrix.T))
    return solve_upper(basis @ matrix, basis @ right)
