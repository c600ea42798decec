"""Fit the SIRD to a table, and label what comes out."""

from dataclasses import asdict
from typing import Literal, Unpack

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.checkpoint import Place, journal_in
from epimodels.errors import warn_all
from epimodels.posterior import DRAW, per_draw
from epimodels.progress import progress_bar
from epimodels.result import amend, make_tree, seed_key
from epimodels.sird.filtering import filter_at
from epimodels.sird.model import MODEL, Parameters, Precision, State
from epimodels.sird.observations import Observations, Options, prepare, to_counts
from epimodels.sird.priors import (
    PriorOverrides,
    constrain,
    deaths_unsplit,
    describe,
    priors_for,
    sample_prior,
)
from epimodels.sird.quantities import MEANINGS, quantities
from epimodels.sird.result import Fit
from epimodels.sird.sampling import Draws, Plan, sample_posterior, starting_point
from inference import NumericalError
from inference.arrays import Array
from inference.normals import normals
from inference.statespace import Path

_PRIOR_DRAWS = 4000


def fit(
    table: pd.DataFrame,
    population: float | None = None,
    *,
    method: Literal["nuts", "pmmh"] = "nuts",
    priors: PriorOverrides | None = None,
    chains: int = 4,
    warmup: int = 800,
    draws: int | None = None,
    max_draws: int | None = None,
    target_accept: float | None = None,
    particles: int | None = None,
    precision: Precision = "float64",
    seed: int = 0,
    checkpoint: Place = None,
    progress: bool = True,
    **options: Unpack[Options],
) -> Fit:
    """Estimate the parameters and the daily states.

    Args:
        table: a `date` column or index, and any of `deaths_hospital`, `deaths_home`, `deaths`,
            `hospitalized`, `cases` and `seroprevalence`.
        priors: NumPyro distributions, or `{"mean": ..., "sd": ...}`, by parameter name.
        draws: the draws per chain before the first convergence check; by default 1,000.
        max_draws: sampling goes on until the chains have mixed or have this many draws. The
            default is `draws` if that is given, and otherwise 20,000.
        target_accept: NUTS's acceptance target; raise it against divergences. The default is 0.9,
            or 0.96 for total deaths with no hospital series.
        particles: PMMH's particle count; by default chosen from the estimator's SD.
        precision: that of PMMH's particles. Most GPUs are far faster in "float32".
        checkpoint: a folder in which to keep the chains, and from which to go on.
        options: see `Options`.
    """
    most = max_draws if max_draws is not None else draws or 20_000
    least = min(1000, most) if draws is None else draws
    observations = prepare(table, population, **options)
    if target_accept is None:
        loose = deaths_unsplit(observations.series) and "hospitalized" not in observations.series
        target_accept = 0.96 if loose else 0.9
    plan = Plan(method, chains, warmup, least, most, target_accept, particles, precision)
    constants, data = observations.constants, observations.data
    resolved, borrowed = priors_for(observations.series, priors)
    warn_all(early_warnings := observations.warnings + borrowed)
    prior_key, sample_key, predict_key, filter_key = jax.random.split(seed_key(seed), 4)

    described = {name: describe(prior) for name, prior in resolved.items()}
    settings = observations.settings | asdict(plan) | {"priors": described, "seed": seed}

    prior_draws = sample_prior(prior_key, resolved, _PRIOR_DRAWS)
    guess = starting_point(constants, data, resolved, prior_draws)
    with (
        journal_in(checkpoint, Fit.kind, settings, observations.table) as journal,
        progress_bar(progress) as show,
    ):
        try:
            sampled = sample_posterior(
                sample_key, constants, data, resolved, guess, plan, show, journal
            )
        except NumericalError:
            # A filter can tell which observation is to blame.
            filter_at(filter_key, observations, constrain(resolved, guess.position)[0], guess.path)
            raise

    mean = Parameters(*np.mean(sampled.parameters, axis=(1, 2)))
    filtered, filter_warnings = filter_at(
        filter_key, observations, mean, _mean_path(sampled), refine=sampled.mixed
    )
    groups = {
        "posterior": per_draw(sampled.parameters._asdict()),
        "sample_stats": per_draw(sampled.stats).assign_attrs(sampled.tuning),
        "prior": per_draw({name: x[None] for name, x in prior_draws._asdict().items()}),
        "observed_data": observations.counts[observations.series].to_xarray(),
        "constant_data": observations.table.to_xarray(),
        **_smoothed(predict_key, observations, sampled),
        **filtered,
    }
    result = Fit(make_tree(groups, settings, early_warnings, observations.table))
    warnings = result._sampling_warnings() + filter_warnings
    amend(result, "warnings", warnings)
    warn_all(warnings)
    return result


def _mean_path(sampled: Draws) -> Path:
    """Return the mean states. Zero shocks serve a guide that looks only one day ahead."""
    states = sampled.states.mean((0, 1))
    return Path(states, np.zeros((len(states) - 1, MODEL.num_shocks)))


def _smoothed(key: Array, observations: Observations, sampled: Draws) -> dict[str, xr.Dataset]:
    constants = observations.constants
    parameters = Parameters(*(x[:, sampled.kept, None] for x in sampled.parameters))
    paths = np.moveaxis(sampled.states, -1, 0)
    previous, current = State(*paths[..., :-1]), State(*paths[..., 1:])
    daily = quantities((parameters, constants), previous, current)
    means, sds = jax.jit(MODEL.moments)((parameters, constants), previous, current, -np.inf)
    errors = np.asarray(normals(key, (*means.shape[1:], len(sds))))
    replicas = to_counts(np.moveaxis(means, 0, -1) + np.asarray(sds) * errors, constants.population)

    dims = (*DRAW, "date")
    coords = {"chain": np.arange(len(sampled.states)), "draw": sampled.kept}
    dated = coords | {"date": observations.counts.index}
    return {
        "smoothed": xr.Dataset(
            {x: (dims, np.float32(daily[x]), {"long_name": text}) for x, text in MEANINGS.items()},
            dated,
        ),
        "posterior_predictive": xr.Dataset(
            {name: (dims, np.float32(x)) for name, x in observations.by_series(replicas).items()},
            dated,
        ),
        "final_state": xr.Dataset(
            {name: (DRAW, x[..., -1]) for name, x in current._asdict().items()}, coords
        ),
    }
