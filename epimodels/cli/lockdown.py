"""`epimodels lockdown`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from cyclopts import Parameter

from epimodels.cli.arguments import given
from epimodels.cli.output import Output
from epimodels.cli.reading import Reading


@Parameter(name="*", group="Lockdown analysis")
@dataclass(frozen=True, kw_only=True)
class Analysis:
    """
    Parameters
    ----------
    mobility_days
        The length of mobility's trailing mean. By default 7.
    percentile
        Stringency above this percentile makes the projections' high regime. By default 50.
    mobility_delay
        The days before mobility must fall after a reproduction shock. By default 0.
    covariance
        The projections' error covariance. By default pooled.
    robust_draws
        Reduced-form draws for the prior-robust bounds. By default 1,000; 0 leaves them out.
    state_draws
        SIRD posterior draws to pool over. By default 100; 0 leaves that out.
    """

    mobility_days: int | None = None
    percentile: float | None = None
    mobility_delay: int | None = None
    covariance: Literal["pooled", "by-regime"] | None = None
    robust_draws: int | None = None
    state_draws: int | None = None


def lockdown(
    run: Path,
    /,
    *,
    series: Path,
    gdp_per_head: float | None = None,
    life_value: float | None = None,
    gdp_per_activity: float | None = None,
    gdp: Path | None = None,
    start: str | None = None,
    end: str | None = None,
    draws: int = 10_000,
    seed: int = 0,
    analysis: Analysis = Analysis(),
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Estimate the deaths that a tightening averts, and what it costs.

    Parameters
    ----------
    run
        The run folder of a SIRD fit.
    series
        A table of date, stringency, mobility, activity and optionally temperature.
    gdp_per_head
        A year's GDP per head. Without it, costs are shares of GDP alone.
    life_value
        The value of a statistical life, in the same currency.
    gdp_per_activity
        The per cent of GDP that one unit of activity stands for. By default 1.
    gdp
        A quarterly table of date, gdp and activity, from which to estimate that instead.
    start
        The first day used, as YYYY-MM-DD.
    end
        The last day used.
    draws
        The SVAR's draws.
    seed
        The random seed.
    """
    from epimodels import sird
    from epimodels.data import read_table
    from epimodels.lockdown import analyse
    from epimodels.lockdown.inputs import SERIES

    with output.claim(f"{run.resolve().name}-lockdown", sparing=run) as new:
        result = analyse(
            sird.Fit.load(run),
            read_table(series, SERIES, in_percent=True, **reading.layout),
            gdp_per_head=gdp_per_head,
            life_value=life_value,
            gdp_per_activity=gdp_per_activity,
            gdp=read_table(
                gdp, ["gdp", "activity"], dates=(), decimal=reading.decimal, in_percent=True
            )
            if gdp
            else None,
            start=start,
            end=end,
            draws=draws,
            seed=seed,
            **given(analysis),
        )
        reading.record(result, run / "results.nc", series, gdp, source=f"run {run.resolve().name}")
        new.deliver(result)
