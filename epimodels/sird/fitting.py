"""Fit the SIRD to a table, and label what comes out."""

from typing import Literal, Unpack, get_args

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.errors import InputError, require_known, require_whole, warn_all
from epimodels.runs.checkpoint import Place, journal_in, stored_settings
from epimodels.runs.posterior import DRAW, checked_plan, per_draw
from epimodels.runs.progress import progress_bar
from epimodels.runs.result import amend, make_tree, seed_key
from epimodels.sird.checks import check_size
from epimodels.sird.filtering import filter_at
from epimodels.sird.model import MODEL, SERIES, Parameters, Precision, State
from epimodels.sird.observations import Observations, Options, prepare, to_counts
from epimodels.sird.parameters import PAPERS_NOISE
from epimodels.sird.priors import (
    EDITION,
    PriorOverrides,
    constrain,
    describe,
    priors_for,
    sample_prior,
)
from epimodels.sird.quantities import MEANINGS, quantities
from epimodels.sird.result import Fit
from epimodels.sird.sampling import kernel_for, named_parameters, starting_point
from inference import NumericalError
from inference.mcmc.driver import sample
from inference.mcmc.journal import Records
from inference.numerics.arrays import Array
from inference.statespace import Path

_PRIOR_DRAWS = 4000
_TARGET_ACCEPT = 0.8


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
            `hospitalized` and `cases`, in people, and `seroprevalence`, as a share.
        population: the number of people. A table of your own needs it.
        method: the sampler. Both are exact; NUTS is far faster.
        priors: NumPyro distributions, or `{"mean": ..., "sd": ...}`, by parameter name.
        chains: the number of chains.
        warmup: NUTS's warm-up steps per chain. PMMH then takes twice as many of its own.
        draws: the draws per chain before the first convergence check; by default 1,000.
        max_draws: sampling goes on until the chains have mixed or have this many draws. The default
            is `draws` if that is given, and otherwise 20,000.
        target_accept: NUTS's acceptance target; raise it against divergences. The default is 0.8.
        particles: PMMH's particle count; by default chosen from the likelihood estimate's SD.
        precision: that of PMMH's particles. Most GPUs are far faster in float32.
        seed: the random seed.
        checkpoint: a folder in which to keep the chains, and from which to go on.
        progress: whether to show the progress on standard error.
        options: how the table is used, as `Options` describes.

    Returns:
        The posterior. Read its `converged` and `warnings` before its figures.

    Raises:
        InputError: if the table or an option cannot be used, the checkpoint is of another run, or
            the counts are too small for the model and neither `draws` nor `max_draws` is given.
        NumericalError: if no epidemic could give the data. It names the date and the series.
    """
    begun = stored_settings(checkpoint)
    edition = begun.get("edition", 1) if begun else EDITION
    options.setdefault("truncation", begun["truncation"] if begun else _truncation_for(options))
    observations = prepare(table, population, bool(begun and "read_as" not in begun), **options)
    if target_accept is None:
        target_accept = begun["target_accept"] if begun else _TARGET_ACCEPT
    plan = checked_plan(chains, warmup, draws, max_draws, target_accept)
    _require_method(method, particles, precision)
    constants, data = observations.constants, observations.data
    resolved, assumed = priors_for(observations.series, priors, edition)
    small = check_size(observations.with_zeros, insist=bool(begun or draws or max_draws))
    warn_all(early_warnings := observations.warnings + small + assumed)
    prior_key, sample_key, predict_key, filter_key = jax.random.split(seed_key(seed), 4)

    described = {name: describe(prior) for name, prior in resolved.items()}
    settings = {
        **observations.settings, "method": method, **plan._asdict(), "particles": particles,
        "precision": precision, "priors": described, "seed": seed, "edition": edition,
    }  # fmt: skip

    prior_draws = sample_prior(prior_key, resolved, _PRIOR_DRAWS)
    guess = starting_point(constants, data, resolved, prior_draws)
    kernel = kernel_for(constants, data, resolved, guess, method, particles, precision, edition)
    with (
        journal_in(checkpoint, Fit.kind, settings, observations.table) as journal,
        progress_bar(progress) as show,
    ):
        try:
            sampled = sample(
                sample_key, kernel, plan, named_parameters, journal=journal, progress=show
            )
        except NumericalError:
            # A filter can tell which observation is to blame.
            filter_at(filter_key, observations, constrain(resolved, guess.position)[0], guess.path)
            raise

    parameters = named_parameters(sampled.values)
    mean = Parameters(*np.mean(list(parameters.values()), axis=(1, 2)))
    filtered, filter_warnings = filter_at(
        filter_key, observations, mean, _mean_path(sampled.values["states"]), refine=sampled.mixed
    )
    groups = {
        "posterior": per_draw(parameters),
        "sample_stats": per_draw(sampled.stats).assign_attrs(sampled.tuning),
        "prior": per_draw({name: drawn[None] for name, drawn in prior_draws._asdict().items()}),
        "observed_data": observations.counts[observations.series].to_xarray(),
        "constant_data": observations.table.to_xarray(),
        **_smoothed(predict_key, observations, sampled.values),
        **filtered,
    }
    result = Fit(make_tree(groups, settings, early_warnings, observations.table))
    warnings = result._sampling_warnings() + filter_warnings
    amend(result, "warnings", warnings)
    warn_all(warnings)
    return result


def _truncation_for(options: Options) -> Literal["cases", "none"]:
    """Truncation puts a weekly sawtooth in Re, so it is for those who ask for the paper's model."""
    return "cases" if options.get("noise") == PAPERS_NOISE else "none"


def _require_method(method: str, particles: int | None, precision: str) -> None:
    require_known([method], ("nuts", "pmmh"), "method")
    require_known([precision], get_args(Precision), "precision")
    if method == "nuts" and precision != "float64":
        raise InputError("NUTS runs in float64 alone. Drop --precision, or use --method pmmh.")
    if particles is not None:
        require_whole(particles, "The number of particles", 10, 1_000_000)


def _mean_path(paths: np.ndarray) -> Path:
    """Return the mean states. Zero shocks serve a guide that looks only one day ahead."""
    states = paths.mean((0, 1))
    return Path(states, np.zeros((len(states) - 1, MODEL.num_shocks)))


def _pointwise(
    observations: Observations, means: np.ndarray, sds: np.ndarray, coords: dict
) -> xr.Dataset:
    """Return each log observation's density given a path, in one variable as `arviz.loo` wants."""
    logs = np.asarray(observations.data.observed)
    days, series = np.nonzero(~np.isnan(logs))
    errors = (logs[days, series] - means[..., days, series]) / sds[series]
    densities = -(errors**2) / 2 - np.log(sds[series] * np.sqrt(2 * np.pi))
    reports = {
        "report": np.arange(len(days)),
        "series": ("report", np.array(SERIES, object)[series]),
        "day": ("report", observations.counts.index[days]),
    }
    return xr.Dataset({"count": ((*DRAW, "report"), np.float32(densities))}, coords | reports)


def _smoothed(key: Array, observations: Observations, values: Records) -> dict[str, xr.Dataset]:
    constants, kept = observations.constants, values["kept"]
    parameters = Parameters(*np.moveaxis(values["parameters"][:, kept, None], -1, 0))
    paths = np.moveaxis(values["states"], -1, 0)
    previous, current = State(*paths[..., :-1]), State(*paths[..., 1:])
    daily = quantities((parameters, constants), previous, current)
    means, sds = jax.jit(MODEL.moments)((parameters, constants), previous, current, -np.inf)
    means, sds = np.moveaxis(np.asarray(means), 0, -1), np.asarray(sds)
    errors = np.random.default_rng(np.asarray(jax.random.key_data(key))).normal(size=means.shape)
    replicas = to_counts(means + sds * errors, constants.population)

    dims = (*DRAW, "date")
    coords = {"chain": np.arange(len(values["states"])), "draw": kept}
    dated = coords | {"date": observations.counts.index}
    return {
        "smoothed": xr.Dataset(
            {
                name: (dims, np.float32(daily[name]), {"long_name": text})
                for name, text in MEANINGS.items()
            },
            dated,
        ),
        "posterior_predictive": xr.Dataset(
            {
                name: (dims, np.float32(counts))
                for name, counts in observations.by_series(replicas).items()
            },
            dated,
        ),
        "log_likelihood": _pointwise(observations, means, sds, coords),
        "final_state": xr.Dataset(
            {name: (DRAW, path[..., -1]) for name, path in current._asdict().items()}, coords
        ),
    }
