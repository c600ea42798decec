"""`epimodels sird forecast`."""

from pathlib import Path
from typing import Literal

from epimodels.cli.output import Output


def forecast(
    run: Path,
    /,
    *,
    days: int = 28,
    contact_change: float = 0.0,
    drift: Literal["recent", "walk"] = "recent",
    seed: int = 0,
    output: Output = Output(),
) -> None:
    """Forecast deaths, hospital occupancy and cases from a fit.

    Parameters
    ----------
    run
        The run folder of a fit.
    days
        The number of days after the last modelled day.
    contact_change
        A lasting change in the contact rate: -0.3 is a cut of 30%.
    drift
        recent: the rates move as in the last 12 weeks, and Re returns toward 1. walk: they go on
        as the model's random walks, whose bands are far wider.
    seed
        The random seed.
    """
    from epimodels import sird

    with output.claim(f"{run.resolve().name}-forecast", sparing=run) as new:
        fit = sird.Fit.load(run)
        new.deliver(fit.forecast(days, contact_change=contact_change, drift=drift, seed=seed))
