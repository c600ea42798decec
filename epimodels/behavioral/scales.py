"""Both estimators work on standardised series, so that no result depends on the user's units."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from epimodels.behavioral.model import Behaviour, Setting
from inference.numerics.arrays import Array


class Scales(NamedTuple):
    """The mean and SD of deaths and of activity, in that order."""

    mean: Float[Array, " series"]
    sd: Float[Array, " series"]


def in_given_units(standard: Behaviour, scales: Scales, setting: Setting) -> Behaviour:
    """Convert coefficients on standardised deaths and activity. Their zero is a steady epidemic."""
    (deaths, activity), (deaths_sd, activity_sd) = scales
    per_million = 1e6 / setting.population
    steady = jnp.log(setting.recovery_rate / setting.season.mean())
    beta1 = standard.beta1 / activity_sd
    kappa1 = standard.kappa1 * activity_sd / (deaths_sd * per_million)
    return Behaviour(
        beta0=steady + standard.beta0 - beta1 * activity,
        beta1=beta1,
        kappa0=activity + activity_sd * standard.kappa0 - kappa1 * deaths * per_million,
        kappa1=kappa1,
    )
