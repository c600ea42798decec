"""What is reported of a structural VAR's draws."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.macro.bounds import count_faces, exact_bounds, level_and_cumulative, sampled_bounds
from inference.macro.conjugate import ReducedForm
from inference.macro.design import Design
from inference.macro.responses import history, responses, variance_shares
from inference.macro.restrictions import Restrictions, effects, equations
from inference.macro.search import Structure, in_batches
from inference.mcmc.chains import map_chains
from inference.numerics.arrays import Array
from inference.numerics.trees import pick

_MOST_FACES = 600  # beyond this, exact bounds for every draw take longer than users would wait
_ROTATED = 2000  # at a time


class Implied(NamedTuple):
    """What each draw implies for shocks of one SD."""

    covariance: Float[Array, "draw variable variable"]
    equation: Float[Array, "draw shock variable"]
    response: Float[Array, "draw shock variable horizon"]
    variance_share: Float[Array, "draw shock variable horizon"]


@partial(jax.jit, static_argnames=("lags", "horizon"))
def _implied(draws: Structure, lags: int, horizon: int) -> Implied:
    def one(form: ReducedForm, rotation: Array) -> Implied:
        plain = responses(form.coefficients, lags, form.root, horizon)
        shares = variance_shares(plain, rotation).astype(jnp.float32)
        equation = equations(form.root) @ rotation
        return Implied(form.root @ form.root.T, equation.T, (plain @ rotation).T, shares.T)

    return jax.vmap(one)(*draws)


def implied(draws: Structure, lags: int, horizon: int) -> Implied:
    return in_batches(partial(_implied, lags=lags, horizon=horizon), draws)


@partial(jax.jit, static_argnames=("lags", "horizon"))
def _responses(draws: Structure, lags: int, horizon: int) -> Array:
    return jax.vmap(responses, (0, None, 0, None))(
        draws.form.coefficients, lags, draws.form.root @ draws.rotation, horizon
    ).transpose(0, 3, 2, 1)


def responses_alone(
    draws: Structure, lags: int, horizon: int
) -> Float[np.ndarray, "draw shock variable horizon"]:
    """Cheaper than `implied`, whose variance shares need the responses to every shock."""
    return in_batches(partial(_responses, lags=lags, horizon=horizon), draws)


@partial(jax.jit, static_argnames="lags")
def _histories(draws: Structure, lags: int, design: Design) -> tuple[Array, Array]:
    return jax.vmap(history, (0, None, 0, None))(draws.form, lags, draws.rotation, design)


def histories(draws: Structure, lags: int, design: Design) -> tuple[np.ndarray, np.ndarray]:
    return in_batches(partial(_histories, lags=lags, design=design), draws)


@partial(jax.jit, static_argnames=("lags", "horizon", "batches"))
def _identified_set(
    key: Array, form: ReducedForm, lags: int, restrictions: Restrictions, horizon: int, batches: int
) -> Array:
    objectives = level_and_cumulative(responses(form.coefficients, lags, form.root, horizon))
    problem = (effects(form, lags, restrictions), restrictions, objectives)
    if not batches:
        return exact_bounds(*problem)
    sizes = {"batches": batches, "batch_size": _ROTATED, "most_kept": _ROTATED // 10}
    return sampled_bounds(key, *problem, **sizes)[0]


def identified_sets(
    key: Array,
    forms: ReducedForm,
    lags: int,
    restrictions: Restrictions,
    horizon: int,
    rotations: int,
) -> tuple[Float[np.ndarray, "draw 2 objective shock"], bool]:
    """Bound `level_and_cumulative` at each reduced form; also say whether the bounds are exact."""
    count, size, _ = forms.root.shape
    exact = count_faces(restrictions, size) <= _MOST_FACES
    batches = 0 if exact else -(-rotations // _ROTATED)

    keys = jax.random.split(key, count)

    def bound(index: int) -> np.ndarray:
        form = pick(forms, index)
        return np.asarray(_identified_set(keys[index], form, lags, restrictions, horizon, batches))

    return np.stack(map_chains(bound, range(count))), exact
