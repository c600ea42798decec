"""`epimodels audit`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from cyclopts import Parameter

from epimodels.cli.arguments import given
from epimodels.cli.output import Output
from epimodels.cli.reading import Reading


@Parameter(name="*", group="Replications")
@dataclass(frozen=True, kw_only=True)
class Counts:
    """
    Parameters
    ----------
    replications
        By default 1,000.
    slow_replications
        The limit for matrix completion and the structural model. By default 40.
    seed
        The random seed.
    """

    replications: int | None = None
    slow_replications: int | None = None
    seed: int | None = None


@Parameter(name="*", group="Epidemic")
@dataclass(frozen=True, kw_only=True)
class Epidemic:
    """
    Parameters
    ----------
    periods
        By default 50.
    contact
        The contact rate in period 0. By default 0.3.
    decay
        How fast its log falls each period, policy or not. By default 0.002.
    unit_sd
        The SD of its log between units. By default 0.1.
    effect
        The policy's, on its log. By default log 0.8.
    removal_rate
        The share of the infected who leave each period. By default 0.1.
    noise
        0 for Poisson counts, or the further CV of negative binomial ones. By default none.
    reporting
        The share of infections reported in period 0. By default 1.
    final_reporting
        That share in the last period.
    reporting_sd
        The SD between units of the log change in that share.
    assumed_removal_rate
        The removal rate that the structural model is told. By default the true one.
    assumed_reporting
        The reported share that it is told. By default the true one in period 0.
    """

    periods: int | None = None
    contact: float | None = None
    decay: float | None = None
    unit_sd: float | None = None
    effect: float | None = None
    removal_rate: float | None = None
    noise: float | None = None
    reporting: float | None = None
    final_reporting: float | None = None
    reporting_sd: float | None = None
    assumed_removal_rate: float | None = None
    assumed_reporting: float | None = None


def audit(
    *,
    design: str = "staggered",
    start: str | None = None,
    estimator: list[str] | None = None,
    series: Literal["cases", "deaths"] = "cases",
    counts: Counts = Counts(),
    epidemic: Epidemic = Epidemic(),
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Test policy estimators on simulated epidemics, whose truth is known.

    Parameters
    ----------
    design
        two-unit, staggered, one-treated, or a table of each unit's population and adoption.
    start
        The date of period 0, if that file's adoptions are dates.
    estimator
        One to test, as in did:log or structural. May be repeated; by default all that suit.
    series
        What the reduced forms are given.
    """
    import epimodels.audit as model
    from epimodels.data.units import read_units

    with output.claim("audit") as run:
        path = Path(design)
        file = path if path.suffix or path.is_file() else None
        if file:
            chosen = model.Design(**read_units(path, start, **reading.layout), **given(epidemic))
        else:
            reading.require_none(design)
            chosen = model.preset(design, **given(epidemic))
        result = model.run({path.stem: chosen}, estimator, series=series, **given(counts))
        reading.record(result, file)
        run.deliver(result)
