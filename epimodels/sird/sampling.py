"""The SIRD's posterior as a target for the sampling driver."""

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.sird.guess import guess_path
from epimodels.sird.model import (
    GUIDE_TRUST,
    MODEL,
    NUTS_TRUST,
    SERIES,
    Constants,
    Parameters,
    Params,
    Precision,
    chart,
)
from epimodels.sird.priors import EDITION, Priors, constrain, position_prior, unconstrain
from inference.mcmc.driver import Kernel
from inference.mcmc.journal import Records
from inference.mcmc.latent_paths import guided_pmmh, joint_nuts
from inference.numerics.arrays import Array
from inference.statespace import Data
from inference.statespace.transport import Draw, Posterior

_LINEAR_STEP = 0.2  # of detection's walk, up to which cases could be trusted in full
_constrain_draws = jax.jit(jax.vmap(jax.vmap(constrain, (None, 0)), (None, 0)))


def starting_point(
    constants: Constants, data: Data, priors: Priors, prior_draws: Parameters
) -> Draw:
    """Return a rough path through the data, with parameters that the priors allow."""
    typical = Parameters(*np.median(prior_draws, axis=1))
    path, started = guess_path(typical, constants, data)
    inside = Parameters(*np.clip(started, *np.quantile(prior_draws, [0.001, 0.999], axis=1)))
    room = 1 - 1.5 * inside.initial_infectious
    inside = inside._replace(initial_susceptible=np.minimum(inside.initial_susceptible, room))
    return Draw(unconstrain(priors, inside), path)


def posterior_of(
    constants: Constants, data: Data, priors: Priors, edition: int = EDITION
) -> Posterior:
    # As arrays, since each call would otherwise convert the priors' numbers one by one.
    prior = jax.tree_util.Partial(position_prior, jax.tree.map(np.asarray, priors), constants)
    coordinates = jax.tree_util.Partial(chart, np.bool_(edition > 1))
    return Posterior(MODEL, data, prior, NUTS_TRUST, coordinates)


def guide_trust(params: Params) -> Array:
    """Trust cases less as detection's step grows, for a guide that no pilot run refines.

    Long steps carry detection to where it saturates. A guide that trusts cases seldom goes there,
    and its estimate is then too low on nearly every run, with a small variance.
    """
    limit = (_LINEAR_STEP / params[0].detection_step) ** 2
    return jnp.where(np.array(SERIES) == "cases", jnp.minimum(limit, 1), 1)


def kernel_for(
    constants: Constants,
    data: Data,
    priors: Priors,
    guess: Draw,
    method: str = "nuts",
    particles: int | None = None,
    precision: Precision = "float64",
    edition: int = EDITION,
) -> Kernel:
    def constrained(positions: Array) -> Array:
        return np.stack(_constrain_draws(priors, positions)[0], axis=-1)

    posterior = posterior_of(constants, data, priors, edition)
    if method == "nuts":
        return joint_nuts(posterior, guess, constrained)
    trust = jax.tree_util.Partial(guide_trust) if edition > 1 else GUIDE_TRUST
    return guided_pmmh(posterior, guess, constrained, trust, particles, precision, edition > 1)


def named_parameters(values: Records) -> dict[str, np.ndarray]:
    return dict(zip(Parameters._fields, np.moveaxis(values["parameters"], -1, 0), strict=True))
