"""From a command's arguments to those of its Python function."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any, NamedTuple

from epimodels.cli.reading import Reading

if TYPE_CHECKING:
    import pandas as pd

    from epimodels.runs.result import Result


def given(options: Any) -> dict[str, Any]:
    """Return the options that the user set, leaving the defaults to the Python function."""
    return {name: value for name, value in asdict(options).items() if value is not None}


class Source(NamedTuple):
    name: str
    table: "pd.DataFrame"
    options: dict[str, Any]
    hashes: dict[str, str]
    reading: Reading = Reading()

    def credit(self, result: "Result") -> None:
        from epimodels.runs.result import amend

        amend(result, "inputs", self.hashes)
        self.reading.record(result, source=self.name)
