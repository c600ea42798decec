"""`epimodels panel`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from epimodels.cli.arguments import given
from epimodels.cli.output import Resumable
from epimodels.cli.reading import Reading
from epimodels.errors import InputError


@Parameter(name="*", group="Reduced forms")
@dataclass(frozen=True, kw_only=True)
class Reduced:
    """
    Parameters
    ----------
    covariates
        Columns to control for, separated by spaces or commas.
    transform
        Applied to the outcome. `growth` is the change in its log.
    errors
        classical or clustered for fixed effects; otherwise bootstrap or placebo.
    window
        The event study's periods on each side, beyond which they are pooled. By default 20.
    resamples
        For bootstrap or placebo intervals. By default 200.
    level
        The interval's. By default 0.95.
    """

    covariates: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None
    transform: Literal["raw", "log", "growth", "cumulative"] | None = None
    errors: Literal["classical", "clustered", "bootstrap", "placebo"] | None = None
    window: int | None = None
    resamples: int | None = None
    level: float | None = None


@Parameter(name="*", group="Structural model")
@dataclass(frozen=True, kw_only=True)
class Structural:
    """
    Parameters
    ----------
    population
        The column with each unit's population.
    removal_rate
        The share of the infected who stop being infectious each day. By default 0.1.
    reporting
        The share of infections that are reported. By default 1.
    period_days
        The days in a period. By default as the dates say, or 1 for numbered periods.
    chains
        The number of chains. By default 4.
    warmup
        Warm-up steps per chain. By default 300.
    draws
        Draws per chain. By default 1,000, and then more until the chains have mixed.
    max_draws
        The limit on that: 8,000, or --draws if given.
    target_accept
        NUTS's acceptance target, by default 0.8. Raise it against divergences.
    """

    population: str | None = None
    removal_rate: float | None = None
    reporting: float | None = None
    period_days: int | None = None
    chains: int | None = None
    warmup: int | None = None
    draws: int | None = None
    max_draws: int | None = None
    target_accept: float | None = None


def panel(
    file: Path,
    /,
    *,
    unit: str,
    time: str,
    outcome: str,
    treatment: str,
    estimator: Literal["did", "event-study", "gsynth", "matrix-completion", "structural"] = "did",
    seed: int = 0,
    reduced: Reduced = Reduced(),
    structural: Structural = Structural(),
    reading: Reading = Reading(),
    output: Resumable = Resumable(),
) -> None:
    """Estimate a treatment's average effect on the treated, in a long panel.

    Parameters
    ----------
    file
        A table with a row for each unit and period.
    unit
        The column that names the units.
    time
        The column of dates or whole numbers.
    outcome
        The column of outcomes; for `structural`, new cases.
    treatment
        The column that is 1 while a unit is treated, and otherwise 0.
    estimator
        `structural` estimates the effect on an epidemic's contact rate.
    seed
        The random seed.
    """
    from epimodels.data.table import column_name, read_table
    from epimodels.runs.result import Result

    with output.claim(f"{file.stem}-{estimator}") as run:
        own, other = (structural, reduced) if estimator == "structural" else (reduced, structural)
        if unused := given(other):
            option = next(iter(unused)).replace("_", "-")
            raise InputError(f"--{option} does not apply to --estimator {estimator}.")
        if estimator == "structural" and not structural.population:
            raise InputError("The structural model needs --population, the column that holds it.")
        options: dict[str, Any] = given(own) | {
            "unit": unit,
            "time": time,
            "outcome": outcome,
            "treatment": treatment,
            "seed": seed,
        }
        covariates = [
            x.strip() for entry in reduced.covariates or () for x in entry.split(",") if x.strip()
        ]
        numbers = [column_name(x) for x in (outcome, *covariates, structural.population) if x]
        dates = [column_name(time)] if reading.date_format else []
        table = read_table(file, numbers, dates=dates, **reading.layout)
        result: Result
        if estimator == "structural":
            from epimodels.audit import fit_structural

            result = fit_structural(table, checkpoint=run.checkpoint, **options)
        else:
            from epimodels.panel import fit

            options["covariates"] = covariates
            result = fit(table, estimator=estimator, **options)
        reading.record(result, file, source=f"file {file.name}")
        run.deliver(result)
