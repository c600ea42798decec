"""Each day's states and next observations, given only the data up to that day."""

from collections.abc import Mapping

import jax
import numpy as np
import xarray as xr

from epimodels.runs.result import QUANTILES
from epimodels.sird.checks import check_filter
from epimodels.sird.model import GUIDE_TRUST, MODEL, Parameters
from epimodels.sird.observations import Observations, to_counts
from epimodels.sird.quantities import quantities
from inference.mcmc.chains import map_chains
from inference.numerics.arrays import Array
from inference.particle import FilterResult, build_guide, particle_filter, predict_one_step
from inference.particle.guide import Guide
from inference.statespace import Path

_PARTICLES = 30_000
_DRAWS = 1_000_000  # over all days
# A VAR on the filtered medians takes their Monte Carlo noise for shocks, so passes are averaged
# until the worst day has this many effective particles in all.
_ENOUGH = 4000
_ROUNDS = (8, 2)  # the most rounds of further passes, and the passes in each


def _quantiles(draws: Mapping[str, Array]) -> dict[str, np.ndarray]:
    """Sorting in single precision is several times faster than `np.quantile`."""

    def of(values: Array) -> np.ndarray:
        ordered = np.sort(np.asarray(values, np.float32), axis=1)
        places = np.array(QUANTILES) * (ordered.shape[1] - 1)
        low, high = (ordered[:, side(places).astype(int)] for side in (np.floor, np.ceil))
        return (low + (places % 1) * (high - low)).T

    return {name: of(values) for name, values in draws.items()}


def filter_at(
    key: Array,
    observations: Observations,
    parameters: Parameters,
    reference: Path,
    refine: bool = False,
) -> tuple[dict[str, xr.Dataset], list[str]]:
    """Return quantiles of the filtered states and one-step forecasts, and any warnings."""
    filter_key, predict_key, refine_key = jax.random.split(key, 3)
    params, data = (parameters, observations.constants), observations.data
    dates = observations.counts.index
    count = min(4000, _DRAWS // len(dates))

    def run(key: Array, guide: Guide) -> FilterResult:
        # Single precision is faster, and its rounding is far below the Monte Carlo noise.
        return particle_filter(key, MODEL, params, data, _PARTICLES, guide, count, "float32")

    def states(result: FilterResult) -> tuple[dict[str, np.ndarray], np.ndarray]:
        bands = _quantiles(quantities(params, result.previous, result.filtered))
        return bands, np.asarray(result.ess)

    def labelled(bands: Mapping[str, np.ndarray]) -> xr.Dataset:
        variables = {name: (("quantile", "date"), band) for name, band in bands.items()}
        return xr.Dataset(variables, {"quantile": list(QUANTILES), "date": dates})

    # A guide helps with precise series, but where states range widely its weights can spike.
    # One that trusts no series is the bootstrap filter, with no second program to compile.
    guides = [
        build_guide(MODEL, params, data, reference, trust, 0.0)
        for trust in (GUIDE_TRUST, 0 * GUIDE_TRUST)
    ]
    trials = zip(map_chains(run, 2 * [filter_key], guides), guides, strict=True)
    first, guide = max(trials, key=lambda trial: trial[0].ess.min())
    collapses = check_filter(first, observations.counts, observations.settings)

    passes = [states(first)]
    for keys in jax.random.split(refine_key, _ROUNDS) if refine and not collapses else ():
        if np.sum([ess for _, ess in passes], axis=0).min() >= _ENOUGH:
            break
        passes += map_chains(lambda key: states(run(key, guide)), keys)
    averaged = jax.tree.map(lambda *each: np.mean(each, axis=0), *(bands for bands, _ in passes))

    no_floor = np.full(len(dates), -np.inf)  # a forecast must not see the cases it predicts
    in_double = jax.tree.map(lambda states: np.asarray(states, float), first.filtered)
    logs = predict_one_step(predict_key, MODEL, params, in_double, no_floor)
    forecasts = observations.by_series(
        to_counts(np.asarray(logs), observations.constants.population)
    )
    return {
        "filtered": labelled(averaged),
        "one_step_ahead": labelled(_quantiles(forecasts)),
    }, collapses
