"""Coordinates in which the structural posterior is near standard normal, so that NUTS is fast.

The larger the gains, the less the cases say about each unit. That makes a funnel, in whose neck
chains stick. So the frame bends: its centre and axes follow the gains.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float
from numpyro.infer.util import log_density

from epimodels.structural.model import Latent, Problem, expected, gains, joint, prior
from inference.numerics.arrays import Array
from inference.solvers.descent import minimise

_ROUNDS = 6
# The mode can have gains near 0 where little of the mass does, and a frame there is far too tight.
_LEAST_LOGIT_GAINS = np.array([-1.7, -1.4])
_BRAKE = 0.7
_TRADE = 0.4  # a larger real share leaves a smaller part of it to last


class Bends(NamedTuple):
    """How a frame differs at two probes, each with a logit gain lower by 1, and along a ridge."""

    probes: Float[Array, "probe gain"]  # their `_departure`
    centre: Float[Array, "probe latent"]
    axes: Float[Array, "probe latent latent"]  # off the diagonal
    log_diagonal: Float[Array, "probe latent"]
    per_sd: Float[Array, " latent"]  # picks the removal rate, in its SDs
    curve: Float[Array, " latent"]  # of the ridge along which it trades against contact


class Frame(NamedTuple):
    """The latents are centre + axes z. The axes are triangular."""

    centre: Float[Array, " latent"]
    axes: Float[Array, "latent latent"]
    bends: Bends | None = None


def _start(problem: Problem) -> Latent:
    units, periods = problem.cases.shape
    return Latent(
        effect=jnp.zeros(()),
        mean_level=jnp.log(2.0),
        log_level_sd=jnp.log(0.5),
        levels=jnp.full(units, np.log(2)),
        walk=jnp.zeros(periods - 1),
        log_initial=jnp.zeros(units),
        log_noise=jnp.log(0.5),
        logit_gains=jnp.array([1.0, -2.0]),
        departures={
            name: jnp.zeros(units if name == "unit_reporting" else ()) for name in problem.doubts
        },
    )


def unpack(vector: Array, problem: Problem) -> Latent:
    return ravel_pytree(_start(problem))[1](jnp.asarray(vector))


def _departure(vector: Array, centre: Array, problem: Problem) -> Float[Array, " gain"]:
    """Compare two points' gains, on a scale from -1 to 1 that is linear in small ones."""
    here, there = (jnp.stack(gains(unpack(point, problem))) for point in (vector, centre))
    return (here - there) / (here + there)


def _places(problem: Problem) -> Latent:
    """Return where each latent stands in the vector."""
    numbered = unpack(jnp.arange(1.0 * len(ravel_pytree(_start(problem))[0])), problem)
    return jax.tree.map(lambda numbers: numbers.astype(int), numbered)


def place(white: Array, frame: Frame, problem: Problem) -> tuple[Array, Array]:
    """Return the latents, and the log determinant of the map to them, less a constant."""
    if (bends := frame.bends) is None:
        return frame.centre + frame.axes @ white, jnp.zeros(())
    # The density falls off a cliff above the likely gains, so take shorter steps there.
    where = _places(problem).logit_gains
    white = jnp.asarray(white)
    free = white[where]
    slowed = free - _BRAKE * jax.nn.softplus(free + 1)
    white = white.at[where].set(slowed.at[1].add(-_TRADE * slowed[0]))
    braking = jnp.log1p(-_BRAKE * jax.nn.sigmoid(free + 1)).sum()

    # No bend moves what it depends on, so the Jacobian stays triangular.
    vector = frame.centre + frame.axes @ white
    amounts = _departure(vector, frame.centre, problem) @ jnp.linalg.inv(bends.probes)
    stretch = amounts @ bends.log_diagonal
    vector += amounts @ (bends.centre + bends.axes @ white)
    vector += jnp.expm1(stretch) * jnp.diag(frame.axes) * white
    vector += bends.curve * ((vector - frame.centre) @ bends.per_sd) ** 2
    return vector, braking + stretch.sum()


def whitened(problem: Problem, frame: Frame) -> None:
    """The NumPyro model that is sampled."""
    anywhere = dist.ImproperUniform(dist.constraints.real, (), frame.centre.shape)
    vector, log_determinant = place(numpyro.sample("white", anywhere), frame, problem)
    numpyro.factor("frame", log_determinant)
    joint(unpack(numpyro.deterministic("latent", vector), problem), problem)


def _log_density(vector: Array, problem: Problem) -> Array:
    return log_density(joint, (unpack(vector, problem), problem), {}, {})[0]


def _precision(centre: Array, problem: Problem) -> Array:
    """Use the Fisher information, and a unit curvature for what the means say nothing about."""
    latent = unpack(centre, problem)
    slopes, mean = jax.jacfwd(
        lambda vector: 2 * (expected(unpack(vector, problem), problem),), has_aux=True
    )(centre)
    extra = mean**2 * jnp.exp(2 * latent.log_noise)
    white = (slopes * jnp.sqrt(problem.seen / (mean + extra))[..., None]).reshape(mean.size, -1)

    def spread(vector: Array) -> Array:
        near = unpack(vector, problem)
        noise = (problem.seen * (extra / (mean + extra)) ** 2).sum() * near.log_noise**2
        fixed = near._replace(log_level_sd=latent.log_level_sd)
        scales = noise + len(near.levels) * near.log_level_sd**2
        return scales - log_density(prior, (fixed, problem), {}, {})[0]

    return white.T @ white + jax.hessian(spread)(centre)


def _axes(precision: Array) -> Array:
    return solve_triangular(jnp.linalg.cholesky(precision), jnp.eye(len(precision)), lower=True).T


@jax.jit
def frame_at_mode(problem: Problem) -> Frame:
    """Descend in the current frame, and renew it."""

    def descend(centre: jax.Array, _: None) -> tuple[jax.Array, Frame]:
        axes = _axes(_precision(centre, problem))

        def loss(white: Array) -> Array:
            vector = centre + axes @ white
            shortfall = jax.nn.relu(_LEAST_LOGIT_GAINS - unpack(vector, problem).logit_gains)
            value = 100 * (shortfall**2).sum() - _log_density(vector, problem)
            return jnp.nan_to_num(value, nan=jnp.inf)

        return centre + axes @ minimise(loss, 0 * centre, 0.02, 25)[0], Frame(centre, axes)

    frames = jax.lax.scan(descend, ravel_pytree(_start(problem))[0], length=_ROUNDS)[1]
    return Frame(frames.centre[-1], frames.axes[-1])


@jax.jit
def bend(frame: Frame, problem: Problem) -> Frame:
    """Approximate the other latents given the gains, and given the removal rate too, at probes."""
    places = _places(problem)
    steps = jax.nn.one_hot(places.logit_gains, len(frame.centre))
    covariance = frame.axes @ frame.axes.T
    variances, held = jnp.diag(covariance), steps.sum(0)
    # A place of -1 gives zeros: a known removal rate has no ridge.
    rate = jax.nn.one_hot(places.departures.get("removal_rate", -1), len(frame.centre))
    per_sd = rate / jnp.sqrt(variances)
    ridge = (1 - held) * (covariance @ per_sd)

    def given(probe: tuple[jax.Array, jax.Array]) -> tuple[Array, Array]:
        """Take one Newton step in the latents that are not held."""
        point, held = probe
        precision = _precision(point, problem) * jnp.outer(1 - held, 1 - held)
        axes = _axes(precision + jnp.diag(held / variances))
        return axes @ ((1 - held) * jax.grad(_log_density)(point, problem) @ axes), axes

    points = frame.centre + jnp.vstack([0 * ridge, -steps, ridge, -ridge])
    shifts, axes = jax.lax.map(given, (points, held + jnp.outer(jnp.arange(5) > 2, rate)))
    log_diagonals = jnp.log(jnp.diagonal(axes, axis1=1, axis2=2))
    bends = Bends(
        jax.vmap(_departure, (0, None, None))(points[1:3], frame.centre, problem),
        shifts[1:3] - shifts[0],
        jnp.triu(axes[1:3] - axes[0], 1),
        log_diagonals[1:3] - log_diagonals[0],
        per_sd,
        (1 - rate) * (shifts[3:].mean(0) - shifts[0]),
    )
    return Frame(frame.centre, axes[0], bends)
