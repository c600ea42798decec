"""`epimodels sird forecast`."""

from pathlib import Path

from epimodels.cli.output import Output


def forecast(
    run: Path,
    /,
    *,
    days: int = 28,
    contact_change: float = 0.0,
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
    seed
        The random seed.
    """
    from epimodels import sird

    with output.claim(f"{run.resolve().name}-forecast", sparing=run) as new:
        result = sird.Fit.load(run).forecast(days, contact_change=contact_change, seed=seed)
        new.deliver(result)
