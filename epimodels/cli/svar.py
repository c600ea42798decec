"""`epimodels svar`."""

from pathlib import Path

from epimodels.cli.output import Output
from epimodels.cli.reading import Reading
from epimodels.cli.spec_file import Overrides, run_spec


def svar(
    file: Path,
    /,
    *,
    spec: Path,
    overrides: Overrides = Overrides(),
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Estimate a Bayesian structural VAR.

    Parameters
    ----------
    file
        A table with a column a variable and a row a period.
    spec
        A TOML file, as docs/svar.md describes.
    """
    from epimodels import macro

    with output.claim(f"{file.stem}-svar") as run:
        run.deliver(run_spec(macro.svar, file, spec, overrides, reading))
