"""What `svar` and `lp` share: a table, and a TOML file of their function's arguments."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cyclopts import Parameter

from epimodels.cli.arguments import given
from epimodels.cli.reading import Reading
from epimodels.errors import InputError, require_known

if TYPE_CHECKING:
    from epimodels.runs.result import Result

_COLUMN_KEYS = ("variables", "exogenous", "shock", "instruments", "state")


@Parameter(name="*", group="Overrides of the spec")
@dataclass(frozen=True, kw_only=True)
class Overrides:
    """
    Parameters
    ----------
    seed
        The random seed.
    start
        The first row used, as YYYY-MM-DD.
    end
        The last row used.
    """

    seed: int | None = None
    start: str | None = None
    end: str | None = None


def run_spec(
    estimate: Callable, file: Path, spec_file: Path, overrides: Overrides, reading: Reading
) -> "Result":
    from epimodels.data import read_table
    from epimodels.data.text import read_toml
    from epimodels.macro.series import Sample
    from epimodels.macro.spec import names_in

    spec = read_toml(spec_file) | given(overrides)
    layout, decimal = reading.layout, spec.pop("decimal", None)
    layout["decimal"] = reading.decimal or decimal
    if reading.date_format:
        spec["date_format"] = reading.date_format
    arguments = inspect.signature(estimate).parameters
    keys = [name for name, x in arguments.items() if x.kind is x.KEYWORD_ONLY]
    require_known(spec, [*keys, *Sample.__annotations__], f"key in {spec_file}:")
    if absent := [key for key in ("variables", "lags") if key not in spec]:
        raise InputError(
            f'{spec_file} has no {absent[0]}. Start it with variables = ["a", "b"] and lags = 4.'
        )
    columns = [name for key in _COLUMN_KEYS for name in names_in(spec.get(key, ()), key)]
    result = estimate(read_table(file, columns, dates=(), **layout), **spec)
    reading.record(result, file, spec_file, source=f"file {file.name}")
    return result
