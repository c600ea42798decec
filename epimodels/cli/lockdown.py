"""`epimodels lockdown`."""

from functools import partial
from pathlib import Path

from epimodels.cli.options import command, uses
from epimodels.cli.output import Resumable
from epimodels.cli.reading import Reading


@command
def lockdown(
    run: Path,
    /,
    *,
    series: Path,
    gdp: Path | None = None,
    analyse: partial = uses("lockdown:analyse"),
    reading: Reading = Reading(),
    output: Resumable = Resumable(),
) -> None:
    """Estimate the deaths that a tightening averts, and what it costs.

    Args:
        run: the run folder of a SIRD fit.
        series: a table of date, stringency, mobility, activity and optionally temperature.
        gdp: a quarterly table of date, gdp and activity, to estimate --gdp-per-activity from.
    """
    from epimodels.data import read_table
    from epimodels.lockdown.observations import SERIES
    from epimodels.sird import Fit

    with output.claim(f"{run.resolve().name}-lockdown", sparing=run) as new:
        fit, read = Fit.load(run), partial(read_table, in_percent=True)
        daily = read(series, SERIES, **reading.layout)
        quarterly = gdp and read(gdp, ["gdp", "activity"], dates=(), decimal=reading.decimal)
        result = analyse(fit, daily, gdp=quarterly, checkpoint=new.checkpoint)
        reading.record(result, run / "results.nc", series, gdp, source=f"run {run.resolve().name}")
        new.deliver(result)
