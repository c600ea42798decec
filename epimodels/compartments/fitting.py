"""Fit a compartment model to a table."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any, Literal

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.compartments import description, labels, sampling, starting
from epimodels.compartments.building import Spec, build
from epimodels.compartments.model import Course
from epimodels.compartments.observations import Moment, Observations, observe
from epimodels.compartments.posterior import Target, course_at, params_at
from epimodels.compartments.reproduction import reproduction_numbers, roles_in
from epimodels.compartments.result import Fit
from epimodels.errors import InputError, require_known, warn_all
from epimodels.runs.checkpoint import Place, journal_in
from epimodels.runs.posterior import checked_plan, per_draw
from epimodels.runs.progress import progress_bar
from epimodels.runs.result import make_tree, seed_key
from inference import mcmc
from inference.mcmc.driver import Draws, Kernel
from inference.mcmc.journal import Journal, Records, once
from inference.mcmc.proposal import Student
from inference.numerics.arrays import Array
from inference.numerics.trees import pick, pool

_USUAL_DRAWS = 500, 8000
_COURSES = 400
_WATCHED_SHOCKS = 8


def kernel_for(
    key: Array,
    target: Target,
    observations: Observations,
    chains: int,
    choose: bool,
    journal: Journal,
) -> tuple[Kernel, Target, list[str]]:
    """Return the kernel, its target with the particles that it needs, and any warnings."""
    prior_key, search_key, chain_key = jax.random.split(key, 3)
    warnings = starting.check_priors(prior_key, target, observations)

    def search() -> Records:
        law, particles, rival = starting.find_start(search_key, target, observations, choose)
        starts = starting.chain_starts(chain_key, target, law, chains)
        return law._asdict() | {"particles": particles, "rival": rival, "starts": starts}

    found = once(journal, "search", search)
    law = Student(found["centre"], found["root"])
    target = replace(target, particles=int(found["particles"]))
    kernel = (
        sampling.particle_mh(target, law, found["starts"])
        if target.particles
        else sampling.nuts(target, law)
    )
    return kernel, target, warnings + starting.rival_warning(float(found["rival"]))


def named_draws(target: Target, values: Records) -> dict[str, np.ndarray]:
    """Return the parameters with the axes (chain, draw), and some of any walks' summed shocks."""
    positions = values["position"]
    params = params_at(target, positions.reshape(-1, target.size))
    found = {name: np.reshape(params[name], positions.shape[:2]) for name, _ in target.priors}
    if count := target.size - len(target.priors):
        chosen = np.unique(np.linspace(0, count - 1, _WATCHED_SHOCKS).astype(int))
        found["summed shocks"] = positions[..., -count:].cumsum(-1)[..., chosen]
    return found


def _courses(target: Target, drawn: Draws) -> tuple[np.ndarray, Course]:
    """Return some draws, and their courses. PMMH's come from the passes that it accepted."""
    positions = drawn.values["position"]
    seeds = drawn.stats.get("filter_seed", np.zeros(positions.shape[:2], int))
    seeds, positions = pool((seeds, positions), min(_COURSES, seeds.size))
    return positions, labels.courses_of(
        partial(course_at, target), map(jax.random.key, seeds), positions
    )


def _outside_band(reports: xr.DataArray, observed: xr.DataArray) -> list[str]:
    low, high = (reports.sel(quantile=level) for level in (0.05, 0.95))
    outside, total = ((observed < low) | (observed > high)).sum("date"), observed.count("date")
    return [
        f"{int(count)} of the {int(size)} values of {name} lie outside the model's 90% band, so it "
        "fits badly and its intervals are too narrow. Try a negative binomial series, or a walk."
        for name, count, size in zip(observed["series"].values, outside, total, strict=True)
        if count > 0.15 * size + 3 * np.sqrt(0.09 * size)
    ]


def fit(
    table: pd.DataFrame,
    spec: Spec,
    *,
    method: Literal["pmmh", "nuts"] | None = None,
    particles: int | None = None,
    start: Moment = None,
    end: Moment = None,
    chains: int = 4,
    warmup: int = 500,
    draws: int | None = None,
    max_draws: int | None = None,
    target_accept: float = 0.85,
    seed: int = 0,
    checkpoint: Place = None,
    progress: bool = True,
) -> Fit:
    """Sample the parameters that have priors, and the compartments' courses.

    Args:
        table: a `date` or a numbered `day`, and a column for each series and covariate.
        spec: a `Model`, or the path of a spec file.
        method: by default `pmmh` with binomial noise, and `nuts` without. A model with a random
            walk and no other noise takes either.
        particles: of PMMH's filter. By default enough for a log likelihood with an SD near 1.
        start: the model's first day, which may be before the first row. By default that row's.
        end: the last day of data. By default the last report.
        chains: the number of chains.
        warmup: the warm-up steps per chain.
        draws: the draws per chain. By default 500, and then more until the chains have mixed.
        max_draws: the limit on that: 8,000, or `draws` if that is given.
        target_accept: NUTS's acceptance target. Raise it against divergences.
        seed: the random seed.
        checkpoint: a folder in which to keep the chains, and from which to go on.
        progress: show the progress on standard error.

    Returns:
        The posterior. If `converged` is false, a warning has said why.

    Raises:
        InputError: if the table, the spec or an option cannot be used.
        NumericalError: if the model cannot give these data. It names the date and the series.
    """
    built = build(spec)
    system, method = built.system, method or ("pmmh" if built.system.binomial else "nuts")
    require_known([method], ("pmmh", "nuts"), "method")
    if method == "nuts" and system.binomial:
        raise InputError('NUTS needs a gradient, so it needs noise = "none". Use pmmh.')
    if method == "pmmh" and not system.random:
        raise InputError("This model has no noise for a particle filter to follow. Use nuts.")
    plan = checked_plan(chains, warmup, draws, max_draws, target_accept, _USUAL_DRAWS)
    start_key, sample_key, report_key = jax.random.split(seed_key(seed), 3)
    observations = observe(table, system, start, end)
    target = starting.target_for(built, observations, method == "pmmh", particles)
    warn_all(observations.warnings)
    days, inputs = observations.table.index, observations.data.inputs
    first, last = days[[0, -1]].astype(str)
    settings = {"spec": built.fingerprint, "method": method, "particles": particles}
    settings |= {"start": first, "end": last, **plan._asdict(), "seed": seed}
    # A row with an empty cell ends a total, and a date with no row does not.
    used = observations.table.join(pd.DataFrame(inputs.fresh, days))

    with (
        progress_bar(progress) as show,
        journal_in(checkpoint, Fit.kind, settings, used) as journal,
    ):
        show("Finding the posterior", 0, 1)
        kernel, target, warnings = kernel_for(
            start_key, target, observations, chains, particles is None, journal
        )
        watch = partial(named_draws, target)
        drawn = mcmc.sample(sample_key, kernel, plan, watch, journal=journal, progress=show)
        show("Drawing the courses", 0, 1)
        positions, courses = _courses(target, drawn)

    posterior = {name: each for name, each in watch(drawn.values).items() if name in built.priors}
    roles = roles_in(built, built.central, inputs)
    every = params_at(target, drawn.values["position"].reshape(-1, target.size))
    numbers = reproduction_numbers(system, roles, every, inputs)
    shape = drawn.values["position"].shape[:2]
    reports = labels.bands(
        labels.reports(report_key, system, courses, inputs.reported), days, "series"
    )
    observed = observations.table[list(reports["series"].values)]
    ends = params_at(target, positions), pick(courses.states, np.s_[:, -1])
    stats = per_draw(drawn.stats).assign_attrs(drawn.tuning)
    groups = {
        "posterior": per_draw(posterior) if posterior else stats[["chain", "draw"]],
        "sample_stats": stats,
        "reproduction": per_draw({"R0": np.resize(numbers, shape)}),
        "observed_data": xr.Dataset.from_dataframe(observed),
        "estimates": xr.Dataset(
            {
                "quantities": labels.bands(labels.quantities(system, courses), days),
                "reports": reports,
            }
        ),
        "final_state": xr.Dataset(
            {
                "state": (("course", "entry"), labels.as_rows(ends)),
                "covariates": (
                    ("day", "covariate"),
                    np.vstack([inputs.covariates[-1:], observations.later]),
                ),
            }
        ),
    }
    if drawn.failures:
        warnings.append(
            f"The fit has not converged: {'; '.join(drawn.failures)}. Raise --max-draws, or "
            "narrow the priors."
        )
    warnings += _outside_band(reports, groups["observed_data"].to_dataarray("series"))
    warnings += starting.step_warning(
        report_key, target, positions[:: max(1, len(positions) // 10)]
    )
    records: dict[str, Any] = {
        "failures": drawn.failures,
        "model": description.describe(built, roles),
        "priors": {name: asdict(prior) for name, prior in built.priors.items()},
        "schedule": observations.schedule,
        "spec": built.stored,
    }
    warn_all(warnings)
    tree = make_tree(
        groups, settings, observations.warnings + warnings, observations.table, **records
    )
    return Fit(tree, built.model)
