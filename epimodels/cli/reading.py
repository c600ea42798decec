"""The options that say how to read a command's table."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, cast

from cyclopts import Parameter

from epimodels.errors import InputError

if TYPE_CHECKING:
    from epimodels.data.table import Layout
    from epimodels.runs.result import Result


def pairs(entries: Sequence[str] | None, example: str) -> dict[str, str]:
    """Read a repeated option whose values are like NAME=VALUE."""
    found: dict[str, str] = {}
    for entry in entries or ():
        name, equals, value = (part.strip() for part in entry.partition("="))
        if not (name and equals) or name in found:
            raise InputError(f"Cannot use {entry!r}. Give each name once, as in {example}.")
        found[name] = value
    return found


@Parameter(name="*", group="Reading the table")
@dataclass(frozen=True, kw_only=True)
class Reading:
    """
    Parameters
    ----------
    column
        The file's header for a column, as in deaths=deathIncrease, or date=YEAR+WEEK. May be
        repeated.
    where
        Take only the rows that match, as in state=NY. May be repeated.
    sheet
        The workbook's sheet, if several hold a table.
    date_format
        The dates, if they are ambiguous, as in %d/%m/%Y; or iso-week or cdc-week.
    decimal
        The decimal mark, if 1.234 is ambiguous.
    encoding
        A text file's encoding, as in cp1251. By default it is detected.
    sum_by
        Add up the rows that agree in this column, such as date. May be repeated.
    count_rows
        For a list with a row a case: count the rows by date, as this series, such as cases.
    wide
        For a table with a column a date: the series that its values are, such as deaths.
    """

    column: list[str] | None = None
    where: list[str] | None = None
    sheet: str | None = None
    date_format: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sum_by: list[str] | None = None
    count_rows: str | None = None
    wide: str | None = None

    @property
    def layout(self) -> "Layout":
        given = {name: value for name, value in vars(self).items() if name != "column"}
        given["columns"] = pairs(self.column, "--column deaths=deathIncrease")
        return cast("Layout", given | {"where": pairs(self.where, "--where state=NY")})

    def require_none(self, source: str) -> None:
        if any(self.layout.values()):
            raise InputError(f"{source} is not a file, so options such as --column do not apply.")

    def record(self, result: "Result", *files: Path | None, source: str | None = None) -> None:
        """Note in a result which files it came from, and how its table was read."""
        from epimodels.data.text import file_hash
        from epimodels.runs.result import amend

        amend(result, "inputs", {path.name: file_hash(path) for path in files if path})
        if source:
            amend(result, "settings", {"source": ", ".join([source, *(self.where or [])])})
        if chosen := {name: value for name, value in self.layout.items() if value}:
            amend(result, "settings", {"layout": chosen})
