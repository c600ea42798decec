"""`epimodels implied-r`."""

from functools import partial
from pathlib import Path
from typing import Any

from epimodels.cli.options import command, uses
from epimodels.cli.output import Output
from epimodels.cli.reading import Reading
from epimodels.errors import InputError


def _corrections(entries: list[str]) -> dict[str, float]:
    try:
        return {day: float(value) for day, value in (entry.split("=") for entry in entries)}
    except ValueError as error:
        raise InputError("Write a correction as --correct 2020-04-17=1066.") from error


@command
def implied_r(
    file: Path,
    /,
    *,
    population: float | None = None,
    region: str | None = None,
    populations: Path | None = None,
    correct: list[str] | None = None,
    mobility: list[Path] | None = None,
    fit: partial = uses("implied_r:fit"),
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Find the reproduction number that active cases imply, and project them.

    Args:
        file: a table of date, active and closed; Worldometer's file; or one of JHU's three.
        region: the region to take from a file of many. Without it, all are fitted.
        populations: a file of region and population. By default JHU's look-up table, if it is
            beside FILE.
        correct: replace one day's active cases, as in 2020-04-17=1066. May be repeated.
        mobility: Google's mobility file, or one of date and any indices. May be repeated.
    """
    from epimodels.data import cases, jhu
    from epimodels.data.mobility import read_indices
    from epimodels.implied_r import fit_regions
    from epimodels.runs.result import amend

    with output.claim("implied-r") as run:
        table = cases.read_cases(file, **reading.layout)
        if region and "region" not in table:
            raise InputError(
                f"{file} has no column named region or country, so leave out --region."
            )
        names = sorted(table["region"].unique()) if "region" in table else [file.stem]
        names = [cases.choose_region(region, names)] if region else names
        if len(names) > 1 and (population is not None or correct):
            raise InputError(
                f"{file} has {len(names)} regions, and --population and --correct apply to one. "
                f"Add --region, as in --region {names[0]!r}, or leave them out to fit all."
            )
        files = [*cases.case_files(file, **reading.layout).values(), *(mobility or [])]
        sizes: dict[str, Any] = {names[0]: population}
        beside = file.with_name(jhu.POPULATIONS)
        if population is None and (populations or ("region" in table and beside.is_file())):
            files.append(populations or beside)
            sizes = cases.read_populations(files[-1], names)
        elif len(names) > 1:
            raise InputError(
                f"{file} has {len(names)} regions. Give --populations FILE, or --region."
            )

        indices = read_indices(mobility, names) if mobility else None
        if len(names) > 1:
            result = fit_regions(table, sizes, mobility=indices, **fit.keywords)
        else:
            if "region" in table:
                table = table[table["region"] == names[0]].drop(columns="region")
            own = None if indices is None else indices.drop(columns="region")
            corrections = _corrections(correct or [])
            result = fit(table, sizes.get(names[0]), mobility=own, corrections=corrections)
            amend(result, "settings", {"region": names[0]})
        reading.record(result, *files, source=f"file {file.name}")
        run.deliver(result)
