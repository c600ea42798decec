"""Fit the renewal model to one region's table."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypedDict, Unpack

import jax
import numpy as np
import pandas as pd

from epimodels.data.day_numbers import shown
from epimodels.data.intervals import Kind
from epimodels.errors import require_known, require_population, warn_all
from epimodels.renewal import assumptions, labels, narrative
from epimodels.renewal.disease import Disease, Name, disease_from
from epimodels.renewal.model import MODEL
from epimodels.renewal.observations import Observations, observe
from epimodels.renewal.problem import Setup, set_up
from epimodels.renewal.quantities import for_all
from epimodels.renewal.result import Fit
from epimodels.renewal.roughness import with_roughness
from epimodels.renewal.tables import surveillance
from epimodels.runs.checkpoint import Place, journal_in
from epimodels.runs.posterior import checked_plan, per_draw
from epimodels.runs.progress import progress_bar
from epimodels.runs.result import amend, make_tree, seed_key
from inference import mcmc
from inference.mcmc.approximation import laplace_draws
from inference.mcmc.journal import Progress, Records
from inference.mcmc.smooth_paths import smooth_path_nuts

_USUAL_DRAWS = 750, 2250


class Options(TypedDict, total=False):
    """What is assumed, which data are used, and how the posterior is found.

    Attributes:
        disease: whose generation time, delays and fatality ratio to assume. Needed without a spec.
        spec: sets or overrides those, with the keys that docs/renewal.md describes.
        series: those to use, as in cases or cases=its_name_in_the_table. By default all of cases,
            onsets, admissions, deaths, hospitalized and seroprevalence that the table has.
        start: the first day of data, as YYYY-MM-DD. By default the first row.
        end: the last day of data. By default the last row.
        as_of: use only what had been reported by this date, in a table with as_of or a triangle.
        counts: what each value of a series is, as in deaths=cumulative. By default the values
            decide, with a warning.
        method: `nuts`, the default, is exact. `laplace` takes about a second, and says when it
            cannot be trusted.
        chains: the number of chains. By default 4.
        warmup: the warm-up steps per chain. By default 200.
        draws: the draws per chain. By default 750, and then more until the chains have mixed.
        max_draws: the limit on that: 2,250, or `draws` if that is given.
        target_accept: NUTS's acceptance target. Raise it against divergences. By default 0.8.
        seed: the random seed. By default 0.
    """

    disease: Name | None
    spec: Mapping[str, Any] | None
    series: Sequence[str] | None
    start: str | dt.date | None
    end: str | dt.date | None
    as_of: str | dt.date | None
    counts: Mapping[str, Kind] | None
    method: Literal["nuts", "laplace"]
    chains: int
    warmup: int
    draws: int | None
    max_draws: int | None
    target_accept: float
    seed: int


class Request(NamedTuple):
    """The options, once checked."""

    options: Options
    disease: Disease
    plan: mcmc.Plan

    @classmethod
    def of(cls, options: Options) -> "Request":
        require_known(options, Options.__annotations__, "option")
        usual: Options = {"method": "nuts", "seed": 0}
        options = usual | options
        require_known([options["method"]], ("nuts", "laplace"), "method")
        seed_key(options["seed"])
        plan = checked_plan(
            options.get("chains", 4),
            options.get("warmup", 200),
            options.get("draws"),
            options.get("max_draws"),
            options.get("target_accept", 0.8),
            _USUAL_DRAWS,
        )
        return cls(options, disease_from(options.get("disease"), options.get("spec")), plan)

    @property
    def settings(self) -> dict[str, Any]:
        return dict.fromkeys(Options.__annotations__) | dict(self.options) | self.plan._asdict()

    def observe(self, table: pd.DataFrame) -> Observations:
        given = self.options
        found = surveillance(table, given.get("series"), given.get("as_of"))
        return observe(found, given.get("start"), given.get("end"), given.get("counts"))


def fit(
    table: pd.DataFrame,
    population: float | None = None,
    *,
    checkpoint: Place = None,
    progress: bool = True,
    **options: Unpack[Options],
) -> Fit:
    """Estimate the reproduction number, the infections and what is still to be reported.

    Args:
        table: a `date` and any of `cases`, `onsets`, `admissions`, `deaths`, `hospitalized`,
            `seroprevalence` and `cases_imported`; or `date`, `series` and `value`. With `as_of`,
            or as a reporting triangle, its latest counts are corrected for late reports.
        population: the number of people. With it, the susceptible are used up, and a survey or a
            fatality ratio gives the share infected.
        checkpoint: a folder in which to keep the chains, and from which to go on.
        progress: show the progress on standard error.
        options: see `Options`.

    Returns:
        The posterior. If `converged` is false, a warning has said why.

    Raises:
        InputError: if the table, the spec or an option cannot be used.
        NumericalError: if the model cannot produce these data.
    """
    request = Request.of(options)
    population = None if population is None else require_population(population)
    observations = request.observe(table)
    setup = set_up(observations, request.disease, population)
    warn_all(observations.warnings)
    with progress_bar(progress) as show:
        result = fit_prepared(observations, setup, request, population, checkpoint, show)
    warn_all(result.warnings[len(observations.warnings) :])
    return result


def fit_prepared(
    observations: Observations,
    setup: Setup,
    request: Request,
    population: float | None,
    checkpoint: Place,
    show: Progress,
    for_arviz: bool = True,
) -> Fit:
    """Find the posterior, and label it. Nothing is warned of, but the result holds the warnings."""
    sample_key, predict_key = jax.random.split(seed_key(request.options["seed"]))
    first, last = shown(observations.days[[0, -1]], observations.dated).astype(str)
    settings = request.settings | {"population": population, "start": first, "end": last}
    settings |= {"series": list(observations.reports), "read_as": observations.readings}
    used = pd.concat(observations.reports)
    latest: dict[str, Any] = {}

    def watch(values: Records) -> Records:
        latest["found"] = found = for_all(values, setup.problem)
        latest["draws"] = labels.posterior(found, values["scales"], setup, observations)
        return labels.watched(latest["draws"])

    exact = settings["method"] == "nuts"
    with journal_in(checkpoint if exact else None, Fit.kind, settings, used) as journal:
        show("Finding the mode", 0, 1)
        setup = with_roughness(setup, journal)
        target = MODEL, setup.problem, setup.start
        if exact:
            kernel = smooth_path_nuts(*target)
            drawn = mcmc.sample(
                sample_key, kernel, request.plan, watch, journal=journal, progress=show
            )
        else:
            drawn = laplace_draws(sample_key, *target, request.plan, watch)
            watch(drawn.values)

    rng = np.random.default_rng(np.asarray(jax.random.key_data(predict_key)))
    fitted = latest["found"], drawn.values["scales"], setup, observations
    stats = per_draw(drawn.stats) if drawn.stats else latest["draws"][["chain", "draw"]]
    groups = {
        "posterior": latest["draws"],
        "sample_stats": stats.assign_attrs(drawn.tuning),
        "estimates": labels.estimates(latest["found"], setup, observations),
        **labels.nowcasts(rng, *fitted),
        **(labels.reports(rng, *fitted) if for_arviz else {}),
    }
    typical = np.median(latest["found"].infections[0], 0)[: len(setup.dates)]
    records = {
        "failures": drawn.failures,
        "assumptions": assumptions.listed(observations, setup, request.disease),
        "basis": assumptions.basis(observations, setup, request.disease, typical),
    }
    result = Fit(make_tree(groups, settings, observations.warnings, used, **records))
    amend(result, "warnings", narrative.doubts(result.data, result.summary(), drawn.failures))
    return result
