"""What a command's SOURCE stands for: a file, a simulated example or a study's data."""

from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from epimodels.cli.reading import Reading

if TYPE_CHECKING:
    import pandas as pd

    from epimodels.runs.result import Result


class Source(NamedTuple):
    name: str
    table: "pd.DataFrame"
    defaults: Mapping[str, Any]
    hashes: Mapping[str, str] = {}
    reading: Reading = Reading()

    def give_to(self, function: partial, **arguments: Any) -> "Result":
        """Call `function` on the table, and note in its result where that came from."""
        from epimodels.runs.result import amend

        result = function(self.table, **{**self.defaults, **function.keywords, **arguments})
        amend(result, "inputs", self.hashes)
        self.reading.record(result, source=self.name)
        return result


def from_study(name: str, study: Any, data_dir: Path | None) -> Source:
    defaults = {"population": study.POPULATION, **study.OPTIONS}
    return Source(name, study.load(data_dir), defaults, study.file_hashes(data_dir))


def from_file(path: str, numbers: Collection[str], reading: Reading) -> Source:
    from epimodels.data import read_table
    from epimodels.data.text import file_hash

    table, name = read_table(path, numbers, **reading.layout), Path(path).name
    return Source(f"file {name}", table, {}, {name: file_hash(path)}, reading)
