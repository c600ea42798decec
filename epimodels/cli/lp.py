"""`epimodels lp`."""

from pathlib import Path

from epimodels.cli.output import Output
from epimodels.cli.reading import Reading
from epimodels.cli.spec_file import Overrides, run_spec


def lp(
    file: Path,
    /,
    *,
    spec: Path,
    overrides: Overrides = Overrides(),
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Estimate local projections.

    Parameters
    ----------
    file
        A table with a column a variable and a row a period.
    spec
        A TOML file, as docs/local-projections.md describes.
    """
    from epimodels import macro

    with output.claim(f"{file.stem}-lp") as run:
        run.deliver(run_spec(macro.local_projections, file, spec, overrides, reading))
