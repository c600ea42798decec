"""`epimodels audit`."""

from functools import partial
from pathlib import Path
from typing import Literal

from epimodels.cli.options import command, uses
from epimodels.cli.output import Resumable
from epimodels.cli.reading import Reading

_SET_BY_THE_DESIGN = ("units", "populations", "initial_infected", "adoption", "fatality")


@command
def audit(
    *,
    design: str = "staggered",
    start: str | None = None,
    estimator: list[str] | None = None,
    series: Literal["cases", "deaths"] = "cases",
    score: partial = uses("audit:run", without=["estimators"]),
    epidemic: partial = uses("audit:Design", "Epidemic", without=_SET_BY_THE_DESIGN),
    reading: Reading = Reading(),
    output: Resumable = Resumable(),
) -> None:
    """Test policy estimators on simulated epidemics, whose truth is known.

    Args:
        design: `two-unit`, `staggered`, `one-treated`, or a table of population and adoption.
        start: the date of period 0, if that file's adoptions are dates.
        estimator: one to test, as in did:log or structural. May be repeated; by default all
            that suit.
    """
    from epimodels.audit import preset
    from epimodels.data.units import read_units

    with output.claim("audit") as run:
        path = Path(design)
        file = path if path.suffix or path.is_file() else None
        if file:
            chosen = epidemic(**read_units(path, start, **reading.layout))
        else:
            reading.require_none(design)
            chosen = preset(design, **epidemic.keywords)
        result = score({path.stem: chosen}, estimator, series=series, checkpoint=run.checkpoint)
        reading.record(result, file)
        run.deliver(result)
