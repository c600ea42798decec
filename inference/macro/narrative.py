r"""Narrative restrictions (Antolín-Díaz and Rubio-Ramírez 2018): what is known of past shocks.

With $\Theta_h$ the responses at horizon $h$, shock $j$'s contribution to the surprise in variable
$i$ over the periods $s$ to $t$ is

$$H_{ij} = \sum_{h=0}^{t-s} \Theta_{h,ij} \, \varepsilon_{t-h,j}$$

Keeping the draws that agree with history truncates the likelihood. Each is therefore weighted by
one over the chance that fresh normal shocks would have agreed too.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float

from inference.macro.conjugate import ReducedForm
from inference.macro.design import Design
from inference.macro.responses import responses, shocks_of
from inference.macro.small import orthonormalise
from inference.numerics.arrays import Array

_FRESH = 512  # sets of shocks from which an episode's chance is estimated


class Claim(NamedTuple):
    """What one shock did in the periods `first` to `last` of an episode.

    Attributes:
        sign: that of the shock in each of those periods; 0 leaves it open.
        variable: the one to whose surprise it contributed most, if that is claimed.
        overwhelming: it outweighed all the other shocks together, and not just each of them.
    """

    shock: int
    first: int
    last: int
    sign: int = 0
    variable: int | None = None
    overwhelming: bool = False


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Episode:
    """Consecutive rows of the data, which no other episode shares, and the claims about them."""

    rows: Design
    claims: tuple[Claim, ...] = field(metadata={"static": True})


Narrative = tuple[Episode, ...]


def _completed(key: Array, rotation: Float[Array, "variable shock"]) -> Array:
    """Add the unnamed shocks, uniformly: contributions are compared with each one's."""
    size, named = rotation.shape
    return orthonormalise([*rotation.T, *jax.random.normal(key, (size - named, size))])[0].T


def _holds(
    claim: Claim,
    shocks: Float[Array, "period shock set"],
    response: Float[Array, "horizon variable shock"],
) -> Bool[Array, " set"]:
    during = shocks[claim.first : claim.last + 1]
    holds = jnp.all(claim.sign * during[:, claim.shock] >= 0, axis=0)
    if claim.variable is None:
        return holds
    parts = jnp.abs((during * response[: len(during), claim.variable, :, None][::-1]).sum(0))
    own = parts[claim.shock]
    return holds & (own >= (parts.sum(0) - own if claim.overwhelming else parts.max(0)))


def _response(form: ReducedForm, lags: int, rotation: Array, episode: Episode) -> Array:
    return responses(form.coefficients, lags, form.root @ rotation, len(episode.rows.outcomes) - 1)


def contradicted(
    key: Array, form: ReducedForm, lags: int, rotation: Array, narrative: Narrative
) -> Bool[Array, " claim"]:
    """Say which claims a draw contradicts. `key` picks its unnamed shocks."""
    rotation = _completed(jax.random.split(key)[0], rotation)
    holds = []
    for episode in narrative:
        shocks = shocks_of(form, rotation, episode.rows)[..., None]
        response = _response(form, lags, rotation, episode)
        holds += [_holds(claim, shocks, response) for claim in episode.claims]
    return ~jnp.concatenate(holds)


def narrative_log_weight(
    key: Array, form: ReducedForm, lags: int, rotation: Array, narrative: Narrative
) -> Float[Array, ""]:
    """Return a passing draw's log weight, up to a constant, from the key of `contradicted`."""
    rotation_key, fresh_key = jax.random.split(key)
    rotation, total = _completed(rotation_key, rotation), jnp.zeros(())
    for number, episode in enumerate(narrative):
        if all(claim.variable is None for claim in episode.claims):
            continue
        shape = (*episode.rows.outcomes.shape, _FRESH)
        shocks = jax.random.normal(jax.random.fold_in(fresh_key, number), shape, jnp.float32)
        # The signs have the same chance under every draw, so the fresh shocks are given them.
        for claim in episode.claims:
            if claim.sign:
                own = slice(claim.first, claim.last + 1), claim.shock
                shocks = shocks.at[own].set(claim.sign * jnp.abs(shocks[own]))
        response = _response(form, lags, rotation, episode)
        passed = jnp.stack([_holds(claim, shocks, response) for claim in episode.claims]).all(0)
        # Counting the actual shocks too makes one over the chance finite, and all but unbiased.
        total -= jnp.log((passed.sum() + 1) / (_FRESH + 1))
    return total
