"""Identified sets: the least and greatest effect over all shocks that meet the restrictions.

`objectives` has a row for each effect of interest, which is linear in the shock q. Bounds have
axes (2, objective, shock), and are (inf, -inf) where no shock meets the restrictions.
"""

import itertools
import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy.optimize import linprog

from inference.errors import NumericalError
from inference.macro.restrictions import Restrictions, blame_of, draw_rotation
from inference.numerics.arrays import Array

_SLACK = 1e-9


def level_and_cumulative(
    plain: Float[Array, "horizon series variable"],
) -> Float[Array, "2*series*horizon variable"]:
    """Return the objectives for every response, and then for every cumulative response."""
    return jnp.stack([plain, plain.cumsum(0)]).swapaxes(1, 2).reshape(-1, plain.shape[-1])


def count_faces(restrictions: Restrictions, size: int) -> float:
    """Return how many candidates `exact_bounds` examines; it cannot serve several shocks."""
    if len(restrictions.signs) > 1:
        return math.inf
    free = size - len(restrictions.zeros[0])
    return sum(math.comb(len(restrictions.signs[0]), count) for count in range(free))


def _unit_rows(rows: Array) -> Array:
    return rows / jnp.linalg.norm(rows, axis=-1, keepdims=True).clip(min=1e-300)


@jax.jit
def exact_bounds(
    effects: Array, restrictions: Restrictions, objectives: Float[Array, "objective variable"]
) -> Float[Array, "2 objective 1"]:
    """Bound a shock of one SD, by trying every set of sign restrictions as the binding one.

    With a set binding, an extreme shock is the objective's projection on what remains free, or its
    negative (Gafarov, Meier and Montiel Olea 2018).
    """
    signs, zeros = (
        _unit_rows(rows[0] @ effects) for rows in (restrictions.signs, restrictions.zeros)
    )
    size = effects.shape[1]
    binding = np.array(
        [
            np.isin(np.arange(len(signs)), chosen)
            for count in range(size - len(zeros))
            for chosen in itertools.combinations(range(len(signs)), count)
        ]
    )
    # Where an objective is zero all over a face, any direction in the face must stand in.
    directions = _unit_rows(objectives)
    fallback = np.cos(1.0 + np.arange(size) ** 2)

    def widen(bounds: Array, binding: Array) -> tuple[Array, None]:
        held = jnp.concatenate([zeros, signs * binding[:, None]])
        free = jnp.eye(size) - jnp.linalg.pinv(held, rtol=1e-10) @ held
        projected = directions @ free
        flat = (projected**2).sum(1, keepdims=True) < 1e-14
        shocks = _unit_rows(jnp.where(flat, fallback @ free, projected))
        margins = jnp.where(binding, 0, shocks @ signs.T)
        allowed = jnp.stack([(margins > -_SLACK).all(1), (margins < _SLACK).all(1)])
        values = jnp.outer(jnp.array([1, -1]), (objectives * shocks).sum(1))
        return _widen(bounds, values[..., None], allowed[..., None]), None

    return jax.lax.scan(widen, _empty(len(objectives), 1), binding)[0]


def _empty(*shape: int) -> Array:
    return jnp.stack([jnp.full(shape, jnp.inf), jnp.full(shape, -jnp.inf)])


def _widen(bounds: Array, values: Array, allowed: Array) -> Array:
    lower = jnp.where(allowed, values, jnp.inf).min(0)
    upper = jnp.where(allowed, values, -jnp.inf).max(0)
    return jnp.stack([jnp.minimum(bounds[0], lower), jnp.maximum(bounds[1], upper)])


@partial(jax.jit, static_argnames=("batches", "batch_size", "most_kept"))
def sampled_bounds(
    key: Array,
    effects: Array,
    restrictions: Restrictions,
    objectives: Float[Array, "objective variable"],
    unit: Float[Array, " variable"] | None = None,
    *,
    batches: int,
    batch_size: int,
    most_kept: int,
) -> tuple[Float[Array, "2 objective shock"], Array, Array]:
    """Bound from within, by random rotations. With `unit`, scale each so that unit @ q = 1.

    Returns:
        The bounds, the number of rotations that passed, and each sign restriction's blame.
    """

    def widen(bounds: Array, key: Array) -> tuple[Array, tuple]:
        rotations, failures = jax.vmap(draw_rotation, (0, None, None))(
            jax.random.split(key, batch_size), effects, restrictions
        )
        passed = ~jnp.any(failures, axis=1)
        (kept,) = jnp.nonzero(passed, size=most_kept)
        shocks = rotations[kept]
        if unit is not None:
            shocks /= (unit @ shocks)[:, None]
        bounds = _widen(bounds, objectives @ shocks, passed[kept, None, None])
        return bounds, (passed.sum(), blame_of(failures))

    empty = _empty(len(objectives), len(restrictions.signs))
    bounds, (passed, blame) = jax.lax.scan(widen, empty, jax.random.split(key, batches))
    return bounds, passed.sum(), blame.sum(0)


def exact_unit_bounds(
    effects: Array, restrictions: Restrictions, objectives: Array, unit: Float[Array, " variable"]
) -> Float[np.ndarray, "2 objective 1"]:
    """Bound a shock scaled so that unit @ q = 1: a linear programme, which may be unbounded."""
    signs, zeros = (
        _unit_rows(rows[0] @ effects) for rows in (restrictions.signs, restrictions.zeros)
    )
    length = np.linalg.norm(unit)
    feasible = {
        "A_ub": -np.asarray(signs),
        "b_ub": np.zeros(len(signs)),
        "A_eq": np.vstack([zeros, unit / length]),
        "b_eq": np.append(np.zeros(len(zeros)), 1),
    }

    def least(objective: np.ndarray) -> float:
        scale = np.linalg.norm(objective) or 1.0
        solution = linprog(
            objective / scale, bounds=(None, None), options={"presolve": False}, **feasible
        )
        if solution.status not in (0, 2, 3):
            raise NumericalError(f"The identified set could not be solved: {solution.message}")
        return (
            solution.fun * scale / length
            if solution.success
            else {2: np.inf, 3: -np.inf}[solution.status]
        )

    return np.array([(least(row), -least(-row)) for row in np.asarray(objectives)]).T[..., None]


def robust_region(
    lower: Float[np.ndarray, "draw ..."], upper: Float[np.ndarray, "draw ..."], level: float
) -> Float[np.ndarray, "2 ..."]:
    """Return the shortest interval that holds the whole identified set in `level` of the draws.

    This is the robust credible region of Giacomini and Kitagawa (2021).
    """
    needed = math.ceil(level * len(lower))

    def shortest(lower: np.ndarray, upper: np.ndarray) -> tuple[float, float]:
        order = np.argsort(lower)
        starts, ends = lower[order][: len(lower) - needed + 1], upper[order]
        by_end = np.argsort(ends)
        # Row i counts, in order of their ends, the sets that begin at start i or later.
        covered = (by_end >= np.arange(len(starts))[:, None]).cumsum(1, dtype=np.int32)
        stops = ends[by_end][(covered < needed).sum(1)]
        best = np.argmin(stops - starts)
        return starts[best], stops[best]

    columns = (ends.reshape(len(ends), -1).T for ends in (lower, upper))
    return np.array(list(map(shortest, *columns))).T.reshape(2, *lower.shape[1:])
