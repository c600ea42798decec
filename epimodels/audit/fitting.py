"""Replicate designs, and run the estimators on every panel."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Literal

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.audit.design import Design, draw
from epimodels.audit.estimators import Estimator, as_table, evaluate
from epimodels.audit.result import Audit
from epimodels.errors import InputError, require_known, require_whole, warn_all
from epimodels.panel.model import ESTIMATORS, FEW, SYNTHETIC
from epimodels.runs.checkpoint import Place, journal_in
from epimodels.runs.progress import progress_bar
from epimodels.runs.result import amend, make_tree, seed_key
from inference.mcmc.journal import Journal, Progress, Records, once
from inference.numerics.trees import concatenate

_CELLS_AT_ONCE = 250_000
_TO_THE_END = 2000  # periods
_LONG_RUNS = 20

Choice = str | Estimator


def _require_design(design: Design) -> None:
    if not isinstance(design, Design):
        raise InputError('The design must be an audit.Design, such as audit.preset("staggered").')


def simulate(design: Design, *, seed: int = 0, replication: int = 0) -> pd.DataFrame:
    """Return one simulated panel, with its truth.

    Args:
        design: which panels to simulate.
        seed: the random seed.
        replication: which of that seed's panels, from 0. `run` scores the same ones.

    Returns:
        A row for each unit and period. An analyst sees `unit`, `period`, `population`, `treated`,
        `cases` and `deaths`. The truth is `infections`, `infected`, `susceptible`,
        `untreated_cases` and `untreated_deaths`, in people.

    Raises:
        InputError: if `design` is not a `Design`, or a number is negative.
    """
    _require_design(design)
    require_whole(seed, "The seed", 0)
    require_whole(replication, "The replication", 0)
    drawn = draw(design, seed, replication)
    truth = drawn.epidemic._asdict() | {
        f"untreated_{series}": counts for series, counts in drawn.untreated.items()
    }
    return as_table(drawn).assign(**{name: grid.ravel() for name, grid in truth.items()})


def _unsuited(estimator: Estimator, design: Design, series: str) -> str | None:
    dates = [period for period in design.adoption or () if period is not None]
    controls = (design.adoption or ()).count(None)
    if estimator.function:
        return None
    if estimator.on_contact and series != "cases":
        return "works on cases, not deaths"
    if (needs := ESTIMATORS.get(estimator.name)) and needs.resampled:
        if controls < (3 if len(dates) >= 3 else len(dates) + 3):
            return "needs more units that are never treated"
        if min(dates) <= needs.earlier:
            return f"needs over {needs.earlier} periods before any adoption"
    elif needs and estimator.name != "did" and design.units < FEW:
        return f"needs at least {FEW} units"
    return None


def _usual(design: Design) -> list[Estimator]:
    """With few adopters Poisson is left out, as its interval takes a simulation a panel."""
    regressions = ("did", "event-study", "imputation", "group-time", "theory")
    imputing = (*SYNTHETIC, "gsynth", "matrix-completion")
    adopters = design.units - (design.adoption or ()).count(None)
    return [
        *(Estimator(name, how) for name in regressions for how in ("log", "growth")),
        *([Estimator("poisson")] if adopters >= 2 * FEW else []),
        *(Estimator(name, how) for name in imputing for how in ("raw", "cumulative")),
        Estimator("structural", "contact"),
    ]


def _chosen(choices: Sequence[Choice] | None, design: Design, series: str) -> list[Estimator]:
    if choices is None:
        return [choice for choice in _usual(design) if not _unsuited(choice, design, series)]
    if isinstance(choices, str | Estimator) or not choices:
        raise InputError('estimators must be a list, such as ["did:log", "structural"].')
    chosen = []
    for choice in dict.fromkeys(choices):
        if not isinstance(choice, Estimator):
            name, _, outcome = str(choice).partition(":")
            choice = Estimator(name, outcome or ("contact" if name == "structural" else "log"))
        if reason := _unsuited(choice, design, series):
            raise InputError(f"{choice.name} {reason}.")
        chosen.append(choice)
    return chosen


def _replicate(
    estimator: Estimator,
    design: Design,
    series: str,
    count: int,
    seed: int,
    show: Progress,
    journal: Journal,
    name: str,
) -> Records:
    size = 4 if estimator.slow else max(1, _CELLS_AT_ONCE // (design.units * design.periods))
    keys, parts = jax.random.split(seed_key(seed), count), []

    def batch(first: int) -> Records:
        drawn = [draw(design, seed, number) for number in range(first, min(first + size, count))]
        return evaluate(estimator, design, series, keys[first : first + size], drawn)

    for first in range(0, count, size):
        show(f"{estimator.name} on {estimator.outcome}", first, count)
        parts.append(once(journal, f"{name}-{first}", batch, first))
    return concatenate(parts, 0)


def _averted(design: Design, seed: int) -> dict[str, float]:
    """Return the share of the treated population spared, within the sample and by the end."""
    shares = []
    for number in range(_LONG_RUNS):
        drawn = draw(design, seed, number, _TO_THE_END)
        rows = drawn.treated.any(1)
        spared = (drawn.unchecked.infections - drawn.epidemic.infections)[rows].sum(0).cumsum()
        shares.append(spared[[design.periods - 1, -1]] / drawn.population[rows].sum())
    return dict(zip(("in_sample", "by_the_end"), np.mean(shares, 0), strict=True))


def run(
    designs: Design | Mapping[str, Design],
    estimators: Sequence[Choice] | Mapping[str, Sequence[Choice]] | None = None,
    *,
    series: Literal["cases", "deaths"] = "cases",
    replications: int = 1000,
    slow_replications: int = 40,
    seed: int = 0,
    checkpoint: Place = None,
    progress: bool = True,
) -> Audit:
    """Test policy estimators on simulated epidemics, whose truth is known.

    Args:
        designs: one design, or several by name.
        estimators: those to test, as in "did:log", "structural" or an `Estimator`; one list, or a
            list by design. By default all that suit the design.
        series: what the reduced forms are given: "cases" or "deaths".
        replications: the number of panels for each design and estimator.
        slow_replications: the limit on that for matrix completion and the structural model.
        seed: the random seed.
        checkpoint: a folder in which to keep finished replications, and from which to go on.
        progress: whether to show the progress on standard error.

    Returns:
        Each estimator's bias, wrong-sign rate, coverage and counterfactual error.

    Raises:
        InputError: if an estimator is unknown or does not suit a design, your own returns no
            `effect`, or the checkpoint is of another run.
    """
    require_known([series], ("cases", "deaths"), "series")
    require_whole(replications, "The number of replications", 1, 1_000_000)
    require_whole(slow_replications, "The number of slow replications", 1)
    designs = designs if isinstance(designs, Mapping) else {"design": designs}
    lists = estimators if isinstance(estimators, Mapping) else dict.fromkeys(designs, estimators)
    require_known(lists, designs, "design")
    for design in designs.values():
        _require_design(design)
    jobs = [
        (name, choice)
        for name, design in designs.items()
        for choice in _chosen(lists.get(name), design, series)
    ]

    settings = {
        "series": series,
        "replications": replications,
        "slow_replications": slow_replications,
        "seed": seed,
        "designs": {name: asdict(design) for name, design in designs.items()},
    }
    chosen = {"estimators": [[name, choice.name, choice.outcome] for name, choice in jobs]}
    rows = []
    with (
        journal_in(checkpoint, Audit.kind, settings | chosen, pd.DataFrame()) as journal,
        progress_bar(progress) as show,
    ):
        for row, (name, estimator) in enumerate(jobs):
            design = designs[name]
            fixed = design.populations and design.initial_infected and design.adoption
            random = not fixed or design.unit_sd or design.reporting_sd or design.noise is not None
            count = (
                min(replications, slow_replications if estimator.slow else replications)
                if random
                else 1
            )
            found = _replicate(estimator, design, series, count, seed, show, journal, f"row-{row}")
            labels = {"design": name, "estimator": estimator.name, "outcome": estimator.outcome}
            variables = {key: ("replication", values) for key, values in found.items()} | {
                "count": count
            }
            rows.append(xr.Dataset(variables, labels | {"replication": np.arange(count)}))

    estimates = xr.concat(
        rows, "row", data_vars="all", coords=["design", "estimator", "outcome"], join="outer"
    )
    averted = {name: _averted(design, seed) for name, design in designs.items()}
    result = Audit(make_tree({"estimates": estimates}, settings, [], averted=averted))
    warnings = [
        f"{score.estimator} on {score.outcome} gave no estimate in {score.failed} of "
        f"{score.replications} replications of {score.design}. They are left out of its scores."
        for score in result.table.itertuples()
        if score.failed
    ]
    amend(result, "warnings", warnings)
    warn_all(warnings)
    return result
