"""`epimodels behavioral`."""

from functools import partial
from pathlib import Path

from epimodels.cli.options import command, uses
from epimodels.cli.output import Resumable
from epimodels.cli.reading import Reading
from epimodels.cli.sources import Source, from_file, from_study


@command
def behavioral(
    source: str,
    /,
    *,
    data_dir: Path | None = None,
    fit: partial = uses("behavioral:fit"),
    calibration: partial = uses("behavioral:Calibration", "Calibration"),
    reading: Reading = Reading(),
    output: Resumable = Resumable(),
) -> None:
    """Estimate how activity drives transmission, and how deaths drive activity.

    Args:
        source: a table of date, deaths and activity, `example` (simulated) or `us`.
        data_dir: the folder of us/ and countries/. By default $EPIMODELS_DATA_DIR, or downloads.
    """
    from epimodels.behavioral.simulation import EXAMPLE_POPULATION, simulate
    from epimodels.studies import us

    with output.claim(f"{Path(source).stem}-behavioral") as run:
        if source in ("example", "us"):
            reading.require_none(source)
        if source == "example":
            opened = Source(source, simulate(), {"population": EXAMPLE_POPULATION})
        elif source == "us":
            opened = from_study(source, us, data_dir)
        else:
            opened = from_file(source, ["deaths", "activity"], reading)
        run.deliver(opened.give_to(fit, calibration=calibration(), checkpoint=run.checkpoint))
