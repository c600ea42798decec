"""The posterior mode of the parameters, by the gradient of the particle likelihood."""

from typing import Unpack

import jax
import numpy as np
import pandas as pd

from epimodels.errors import warn_all
from epimodels.runs.result import seed_key
from epimodels.sird.checks import check_filter
from epimodels.sird.model import GUIDE_TRUST, MODEL, Constants
from epimodels.sird.observations import Options, prepare
from epimodels.sird.priors import (
    PriorOverrides,
    Priors,
    constrain,
    log_prior,
    priors_for,
    sample_prior,
)
from epimodels.sird.sampling import starting_point
from inference.numerics.arrays import Array
from inference.particle import (
    FilterResult,
    build_guide,
    maximise,
    particle_filter,
    refine_reference,
)
from inference.statespace import Data, Path

_PARTICLES = 300
_STEPS = 30
# One entry a round; the guide's reference path is renewed between rounds.
_LEARNING_RATES = 10 * (0.06,) + 10 * (0.03,)
_AVERAGED = 6  # last rounds, among which the gradient's noise moves the position about
_NOISE = 3.0  # a larger fall in the log posterior is no Monte Carlo error
_SETTLED = 0.3  # the largest move of an unconstrained parameter in the last round


def _log_posterior(
    priors: Priors, constants: Constants, data: Data, reference: Path, key: Array, position: Array
) -> Array:
    parameters, _ = constrain(priors, position)  # no Jacobian: the mode is in natural units
    params = (parameters, constants)
    guide = build_guide(MODEL, jax.lax.stop_gradient(params), data, reference, GUIDE_TRUST)
    estimate = particle_filter(key, MODEL, params, data, _PARTICLES, guide)
    return estimate.log_likelihood + log_prior(priors, parameters)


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
        NumericalError: if every particle dies. It names the date and the series.
    """
    observations = prepare(table, population, **options)
    constants, data = observations.constants, observations.data
    resolved, borrowed = priors_for(observations.series, priors)
    prior_key, first_key, *keys = jax.random.split(seed_key(seed), len(_LEARNING_RATES) + 2)
    position, reference = starting_point(
        constants, data, resolved, sample_prior(prior_key, resolved, 4000)
    )

    def survey(key: Array, position: Array, reference: Path) -> tuple[Path, Array, FilterResult]:
        pilot_key, check_key = jax.random.split(key)
        params = (constrain(resolved, position)[0], constants)
        reference = refine_reference(pilot_key, MODEL, params, data, reference, GUIDE_TRUST, 1)
        guide = build_guide(MODEL, params, data, reference, GUIDE_TRUST)
        trial = particle_filter(check_key, MODEL, params, data, _PARTICLES, guide)
        return reference, trial.log_likelihood + log_prior(resolved, params[0]), trial

    reference, height, trial = survey(first_key, position, reference)
    warnings = check_filter(trial, observations.counts, observations.settings)
    caution, visited = 1.0, []
    for key, rate in zip(keys, _LEARNING_RATES, strict=True):
        climb_key, survey_key = jax.random.split(key)
        objective = jax.tree_util.Partial(_log_posterior, resolved, constants, data, reference)
        before = position
        moved = maximise(climb_key, objective, position, _STEPS, caution * rate, "gradient")
        path, reached, trial = survey(survey_key, moved, reference)
        if reached > height - _NOISE:
            position, reference, height, caution = moved, path, reached, min(1.0, 1.5 * caution)
            warnings = check_filter(trial, observations.counts, observations.settings)
        else:  # far from its reference the guide fails, and its gradients lead anywhere
            caution /= 2
        visited.append(position)

    if np.abs(moved - before).max() > caution * _SETTLED:
        warnings.append("The search for the mode had not settled. Try another seed, or use `fit`.")
    warn_all(observations.warnings + borrowed + warnings)
    position = np.mean(visited[-_AVERAGED:], axis=0)
    mode = {
        name: float(value) for name, value in constrain(resolved, position)[0]._asdict().items()
    }
    return mode | observations.settings["noise"]
