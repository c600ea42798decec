"""The particle likelihood at given parameters."""

import time
from collections.abc import Mapping
from typing import Any, Literal, Unpack, get_args

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.errors import require_known, require_whole, warn_all
from epimodels.report.page import Page, Section
from epimodels.runs.result import Result, make_tree, seed_key
from epimodels.sird import plots
from epimodels.sird.checks import check_filter
from epimodels.sird.guess import guess_path
from epimodels.sird.model import GUIDE_TRUST, MODEL, Parameters, Precision
from epimodels.sird.observations import Observations, Options, prepare
from epimodels.sird.parameters import noise_in, parameters_in
from epimodels.sird.priors import PriorOverrides, log_prior, priors_for
from inference.numerics.arrays import Array
from inference.particle import build_guide, particle_filter, refine_reference
from inference.particle.guide import Guide

_DEFAULT_PARTICLES = {"guided": 1000, "bootstrap": 50_000}
_TOO_NOISY = 2.0  # the SD beyond which the mean of a few replicates is usually too low


class Likelihood(Result):
    """Replicated estimates of the log likelihood, with each day's increment and ESS."""

    kind = "sird-loglik"

    def summary(self) -> dict[str, Any]:
        estimates = self.data["replicates"]["log_likelihood"].to_numpy()
        ratios, count = np.exp(estimates - estimates.max()), len(estimates)
        error = ratios.std(ddof=1) / ratios.mean() / np.sqrt(count) if count > 1 else None
        return self._summary(
            log_likelihood=estimates.max() + np.log(ratios.mean()),
            standard_error=error,
            sd=estimates.std(ddof=1) if count > 1 else None,
            log_prior=self.data.attrs["log_prior"],
            seconds_per_evaluation=self.data["replicates"]["seconds"].median().item(),
            **{name: self.settings[name] for name in ("filter", "particles", "replicates")},
        )

    def headline(self) -> str:
        figures = self.summary()
        text = f"The log likelihood is {figures['log_likelihood']:.2f}"
        if figures["sd"] is not None:
            text += f" ± {figures['standard_error']:.2f}; one estimate has SD {figures['sd']:.2f}"
        return (
            f"{text}. The {figures['filter']} filter with {figures['particles']:,} particles takes "
            f"{figures['seconds_per_evaluation']:.3g} s an evaluation."
        )

    def plot(self) -> plots.Figure:
        """Plot each day's likelihood increment and effective sample size."""
        return plots.filter_health(self.data["replicates"].to_dataset())

    def _page(self) -> Page:
        text = (
            "A low increment marks a day that the model explains badly. Few effective particles "
            "mark one that adds much to the estimate's noise."
        )
        section = Section("The filter, day by day", [text], [self.plot()])
        return Page("SIRD likelihood", self.headline(), [section])


def pilot_guide(key: Array, observations: Observations, parameters: Parameters) -> Guide:
    """Build a guide around the smoothed mean of pilot runs at these parameters."""
    params, data = (parameters, observations.constants), observations.data
    rough, _ = guess_path(*params, data)
    reference = refine_reference(key, MODEL, params, data, rough, GUIDE_TRUST)
    return build_guide(MODEL, params, data, reference, GUIDE_TRUST)


def loglik(
    table: pd.DataFrame,
    population: float | None = None,
    *,
    params: Mapping[str, float],
    filter: Literal["guided", "bootstrap"] = "guided",
    particles: int | None = None,
    replicates: int = 20,
    precision: Precision = "float64",
    priors: PriorOverrides | None = None,
    seed: int = 0,
    **options: Unpack[Options],
) -> Likelihood:
    """Estimate the log likelihood of `table` with a particle filter.

    Args:
        table: a `date` column or index, and any of `deaths_hospital`, `deaths_home`, `deaths`,
            `hospitalized` and `cases`, in people, and `seroprevalence`, as a share.
        population: the number of people. A table of your own needs it.
        params: the 16 parameters by name, and any measurement SDs.
        filter: the guided filter looks ahead, and needs far fewer particles.
        particles: by default 1,000 for the guided filter and 50,000 for the bootstrap.
        replicates: the number of independent estimates.
        precision: that of the particles. Most GPUs are far faster in float32.
        priors: as for `fit`. They affect the reported `log_prior` alone.
        seed: the random seed.
        options: how the table is used, as `Options` describes.

    Returns:
        The estimates, with the log of their mean and its standard error in `summary()`.

    Raises:
        InputError: if the table or an option cannot be used, or a parameter is missing or out of
            range.
        NumericalError: if every particle dies. It names the date and the series.
    """
    require_known([filter], _DEFAULT_PARTICLES, "filter")
    require_known([precision], get_args(Precision), "precision")
    particles = _DEFAULT_PARTICLES[filter] if particles is None else particles
    require_whole(particles, "The number of particles", 10, 10_000_000)
    require_whole(replicates, "The number of replicates", 1)
    parameters = parameters_in(params)
    options["noise"] = {**(options.get("noise") or {}), **noise_in(params)}
    observations = prepare(table, population, **options)
    resolved, _ = priors_for(observations.series, priors)

    pilot_key, *keys = jax.random.split(seed_key(seed), replicates + 1)
    guide = pilot_guide(pilot_key, observations, parameters) if filter == "guided" else None
    arguments = ((parameters, observations.constants), observations.data)
    evaluate = particle_filter.lower(
        pilot_key, MODEL, *arguments, particles, guide, dtype=precision
    ).compile()
    results, seconds, collapses = [], [], []
    for key in keys:
        started = time.perf_counter()
        results.append(jax.device_get(evaluate(key, *arguments, guide)))
        seconds.append(time.perf_counter() - started)
        collapses += check_filter(results[-1], observations.counts, observations.settings)

    estimates = np.array([result.log_likelihood for result in results])
    # A rare collapse is part of the estimate's spread; a usual one points at the data.
    warnings = observations.warnings + (collapses[:1] if 2 * len(collapses) >= replicates else [])
    if estimates.std() > _TOO_NOISY:
        warnings.append(
            f"The estimates have SD {estimates.std(ddof=1):.1f}, so their mean is probably too low "
            "and its standard error too small. Use more particles."
        )
    warn_all(warnings)
    runs = xr.Dataset(
        {
            "log_likelihood": ("replicate", estimates),
            "seconds": ("replicate", seconds),
            "increment": (("replicate", "date"), [result.increments for result in results]),
            "ess": (("replicate", "date"), [result.ess for result in results]),
        },
        {"date": observations.counts.index},
    )
    settings = observations.settings | {
        "params": parameters._asdict(),
        "filter": filter,
        "particles": particles,
        "replicates": replicates,
        "precision": precision,
        "seed": seed,
    }
    tree = make_tree({"replicates": runs}, settings, warnings, observations.table)
    tree.attrs["log_prior"] = float(jax.jit(log_prior)(resolved, parameters))
    return Likelihood(tree)
