"""The posterior mode of the parameters."""

from functools import partial
from typing import Unpack

import jax
import pandas as pd

from epimodels.errors import warn_all
from epimodels.runs.result import seed_key
from epimodels.sird.filtering import filter_at
from epimodels.sird.observations import Options, prepare
from epimodels.sird.priors import PriorOverrides, Priors, constrain, priors_for, sample_prior
from epimodels.sird.sampling import posterior_of, starting_point
from inference import NumericalError
from inference.mcmc.marginal_mode import marginal_mode
from inference.numerics.arrays import Array

_SETTLED = 0.5  # posterior SDs


@jax.jit
def _without_jacobian(priors: Priors, position: Array) -> Array:
    """Return the slope that turns the position's density into that of the natural units."""
    return -jax.grad(lambda position: constrain(priors, position)[1])(position)


def find_mode(
    table: pd.DataFrame,
    population: float | None = None,
    *,
    priors: PriorOverrides | None = None,
    seed: int = 0,
    **options: Unpack[Options],
) -> dict[str, float]:
    """Return a local mode of the parameters' posterior, with the paths integrated out.

    Args:
        table: a `date` column or index, and any of `deaths_hospital`, `deaths_home`, `deaths`,
            `hospitalized` and `cases`, in people, and `seroprevalence`, as a share.
        population: the number of people. A table of your own needs it.
        priors: NumPyro distributions, or `{"mean": ..., "sd": ...}`, by parameter name.
        seed: the random seed.
        options: how the table is used, as `Options` describes.

    Returns:
        The 16 parameters and the measurement SDs by name, which `loglik` takes as `params`.

    Raises:
        InputError: if the table, a prior or an option cannot be used.
        NumericalError: if no epidemic could give the data. It names the date and the series.
    """
    observations = prepare(table, population, **options)
    constants, data = observations.constants, observations.data
    resolved, assumed = priors_for(observations.series, priors)
    warn_all(observations.warnings + assumed)
    prior_key, key = jax.random.split(seed_key(seed))
    guess = starting_point(constants, data, resolved, sample_prior(prior_key, resolved, 4000))
    posterior = posterior_of(constants, data, resolved)
    try:
        position, left = marginal_mode(key, posterior, guess, partial(_without_jacobian, resolved))
    except NumericalError:
        # A filter can tell which observation is to blame.
        filter_at(key, observations, constrain(resolved, guess.position)[0], guess.path)
        raise
    if not left < _SETTLED:
        warn_all(["The search for the mode had not settled. Try another seed, or use `fit`."])
    mode = {
        name: float(value) for name, value in constrain(resolved, position)[0]._asdict().items()
    }
    return mode | observations.settings["noise"]
