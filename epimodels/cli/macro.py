"""`epimodels svar` and `epimodels lp`: a table, and a TOML file of their function's arguments."""

import inspect
from functools import partial
from pathlib import Path
from typing import Any

from epimodels.cli.options import command, uses
from epimodels.cli.output import Output, Resumable
from epimodels.cli.reading import Reading
from epimodels.errors import InputError, require_known

_COLUMN_KEYS = ("variables", "exogenous", "shock", "instrument", "instruments", "state")
_overriding = partial(uses, group="Overrides of the spec", only=["seed", "start", "end"])


def _run_spec(estimate: partial, file: Path, spec_file: Path, reading: Reading, **more: Any) -> Any:
    from epimodels.data import read_table
    from epimodels.data.text import read_toml
    from epimodels.macro.series import Sample
    from epimodels.macro.spec import names_in

    spec = read_toml(spec_file) | estimate.keywords
    layout, decimal = reading.layout, spec.pop("decimal", None)
    layout["decimal"] = reading.decimal or decimal
    if reading.date_format:
        spec["date_format"] = reading.date_format
    keys = [key for key in inspect.getfullargspec(estimate.func).kwonlyargs if key not in more]
    require_known(spec, [*keys, *Sample.__annotations__], f"key in {spec_file}:")
    if absent := [key for key in ("variables", "lags") if key not in spec]:
        raise InputError(
            f'{spec_file} has no {absent[0]}. Start it with variables = ["a", "b"] and lags = 4.'
        )
    columns = [name for key in _COLUMN_KEYS for name in names_in(spec.get(key, ()), key)]
    result = estimate(read_table(file, columns, dates=(), **layout), **spec, **more)
    reading.record(result, file, spec_file, source=f"file {file.name}")
    return result


@command
def svar(
    file: Path,
    /,
    *,
    spec: Path,
    estimate: partial = _overriding("macro:svar"),
    reading: Reading = Reading(),
    output: Resumable = Resumable(),
) -> None:
    """Estimate a Bayesian structural VAR.

    Args:
        file: a table with a column a variable and a row a period.
        spec: a TOML file, as docs/svar.md describes.
    """
    with output.claim(f"{file.stem}-svar") as run:
        run.deliver(_run_spec(estimate, file, spec, reading, checkpoint=run.checkpoint))


@command
def lp(
    file: Path,
    /,
    *,
    spec: Path,
    estimate: partial = _overriding("macro:local_projections"),
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Estimate local projections.

    Args:
        file: a table with a column a variable and a row a period.
        spec: a TOML file, as docs/local-projections.md describes.
    """
    with output.claim(f"{file.stem}-lp") as run:
        run.deliver(_run_spec(estimate, file, spec, reading))
