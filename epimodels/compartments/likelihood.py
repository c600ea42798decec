"""The likelihood at given parameters."""

import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.compartments import description, faults, plots
from epimodels.compartments.building import Spec, build, with_values
from epimodels.compartments.model import Named, fit_of, simulate_course
from epimodels.compartments.observations import Moment, observe
from epimodels.compartments.posterior import filtered
from epimodels.compartments.reproduction import reproduction_at, roles_in
from epimodels.compartments.structure import System
from epimodels.errors import require_whole, warn_all
from epimodels.report.page import Page, Section
from epimodels.report.style import Figure
from epimodels.runs.result import Result, make_tree, seed_key
from inference.numerics.arrays import Array
from inference.numerics.trees import stack
from inference.particle import FilterResult
from inference.statespace import Data

_TOO_NOISY = 2.0


def log_mean(estimates: np.ndarray) -> tuple[float, float]:
    """Return the log of the mean of the estimates' exponentials, and its standard error."""
    if len(estimates) == 1 or estimates.max() == -np.inf:
        return estimates.max(), np.nan
    ratios = np.exp(estimates - estimates.max())
    error = ratios.std(ddof=1) / ratios.mean() / np.sqrt(len(ratios))
    return estimates.max() + np.log(ratios.mean()), error


class Likelihood(Result):
    """Estimates of the log likelihood, with each day's part. Without noise there is one, exact."""

    kind = "compartments-loglik"

    def summary(self) -> dict[str, Any]:
        """Return the keys of the SIRD's likelihood, with R0 and the parameters used."""
        runs, exact = self._group("replicates"), self.settings["filter"] == "none"
        estimates = runs["log_likelihood"].to_numpy()
        (mean, error), alive = log_mean(estimates), estimates[np.isfinite(estimates)]
        return self._summary(
            log_likelihood=mean,
            standard_error=0.0 if exact else error,
            sd=0.0 if exact else alive.std(ddof=1) if len(alive) > 1 else None,
            log_prior=self._record("log_prior"),
            seconds_per_evaluation=runs["seconds"].median().item(),
            **{
                name: self.settings[name]
                for name in ("filter", "particles", "replicates", "params")
            },
            R0=self._record("R0"),
        )

    def headline(self) -> str:
        """Give the log likelihood, its error and the parameters that were taken from priors."""
        figures = self.summary()
        text = f"The log likelihood is {figures['log_likelihood']:.2f}"
        if figures["particles"] and figures["sd"] is not None:
            text += (
                f" ± {figures['standard_error']:.2f}; one estimate with {figures['particles']:,} "
                f"particles has SD {figures['sd']:.2f}"
            )
        means = [f"{name} = {figures['params'][name]:.4g}" for name in self._record("at_means")]
        return f"{text}." + f" These are at their priors' means: {', '.join(means)}." * bool(means)

    def plot(self) -> Figure:
        """Plot each day's part of the log likelihood, and the filter's effective sample size."""
        return plots.filter_health(self._group("replicates"))

    def _page(self) -> Page:
        days = Section("Day by day", ["The model explains the low days badly."], [self.plot()])
        return Page(
            "Likelihood", self.headline(), [days, description.section(self._record("model"))]
        )


@partial(jax.jit, static_argnames="system")
def _exact(system: System, key: Array, params: Named, data: Data) -> tuple[FilterResult, Array]:
    course = simulate_course(system, key, params, None, data.inputs)
    fits = fit_of(system, params, course, data)
    return FilterResult(fits.sum(), fits.sum(1), fits[:, 0], fits), course.states.fault


def loglik(
    table: pd.DataFrame,
    spec: Spec,
    *,
    set: Mapping[str, str | float] | None = None,
    particles: int = 2000,
    replicates: int = 20,
    start: Moment = None,
    end: Moment = None,
    seed: int = 0,
) -> Likelihood:
    """Find the log likelihood, with each parameter that has a prior at its mean.

    Args:
        table: a `date` or a numbered `day`, and a column for each series and covariate.
        spec: a `Model`, or the path of a spec file.
        set: other values for parameters.
        particles: of the bootstrap filter. A model with no noise and no walk needs none.
        replicates: the number of independent estimates.
        start: the model's first day, which may be before the first row. By default that row's.
        end: the last day of data. By default the last report.
        seed: the random seed.

    Returns:
        The estimates, with the log of their mean and its standard error in `summary()`.

    Raises:
        InputError: if the table, the spec or an option cannot be used, or a rate turns negative.
        NumericalError: if the model cannot give a report. It names the date and the series.
    """
    built = build(spec)
    system, params = built.system, with_values(built, set)
    require_whole(particles, "The number of particles", 10, 10_000_000)
    require_whole(replicates, "The number of replicates", 1, 100_000)
    observations = observe(table, system, start, end)
    data, days, warnings = observations.data, observations.table.index, [*observations.warnings]
    keys = jax.random.split(seed_key(seed), replicates if system.random else 1)
    if system.random:
        evaluate = filtered.lower(system, keys[0], params, data, particles).compile()
    else:
        evaluate = _exact.lower(system, keys[0], params, data).compile()
    passes, seconds = [], []
    for key in keys:
        started = time.perf_counter()
        result, found = jax.device_get(evaluate(key, params, data))
        seconds.append(time.perf_counter() - started)
        faults.require_no_fault(system, found, days)
        passes.append(result)

    results = stack(passes)
    alive = np.isfinite(results.log_likelihood)
    if not alive.any():
        furthest = np.isfinite(results.increments).sum(1).argmax()
        raise faults.impossible(
            system, observations, passes[furthest].best_fit, "at these parameters"
        )
    if not alive.all():
        report = faults.worst_report(system, observations, passes[alive.argmin()].best_fit)
        warnings.append(
            f"Every particle died in {(~alive).sum()} of {replicates} replicates, in one at "
            f"{report}. Those count as a likelihood of 0, and not in the SD. Use more particles."
        )
    if results.log_likelihood[alive].std() > _TOO_NOISY:
        report = faults.worst_report(system, observations, results.best_fit[alive].mean(0))
        warnings.append(
            "The estimates scatter so widely that their mean is probably too low. The least likely "
            f"report is {report}. Check it and the parameters, or use more particles."
        )
    warn_all(warnings)
    runs = xr.Dataset(
        {
            "log_likelihood": ("replicate", results.log_likelihood),
            "seconds": ("replicate", seconds),
            "increment": (("replicate", "date"), results.increments),
            **({"ess": (("replicate", "date"), results.ess)} if system.random else {}),
        },
        {"date": days},
    )
    settings = {
        "params": params,
        "filter": "bootstrap" if system.random else "none",
        "particles": particles if system.random else None,
        "replicates": len(keys),
        "start": start,
        "end": end,
        "seed": seed,
    }
    roles = roles_in(built, params, data.inputs)
    records: dict[str, Any] = {
        "log_prior": sum(
            float(prior.log_density(np.asarray(params[name])))
            for name, prior in built.priors.items()
        ),
        "at_means": [name for name in built.priors if name not in (set or {})],
        "model": description.describe(built, roles, params),
        "R0": reproduction_at(system, roles, params, data.inputs),
        "spec": built.stored,
    }
    return Likelihood(
        make_tree({"replicates": runs}, settings, warnings, observations.table, **records)
    )
