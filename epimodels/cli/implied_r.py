"""`epimodels implied-r`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from cyclopts import Parameter

from epimodels.cli.arguments import given
from epimodels.cli.output import Output
from epimodels.cli.reading import Reading
from epimodels.errors import InputError


@Parameter(name="*", group="Model")
@dataclass(frozen=True, kw_only=True)
class Model:
    """
    Parameters
    ----------
    start
        Day 0, as YYYY-MM-DD. By default the first with 20 smoothed active cases.
    end
        The last raw day. The smoothed series ends three days earlier.
    active
        `built` makes active cases from new cases; `auto` does so where recoveries are missing.
    target_r
        The reproduction number at the end. By default the last week's mean.
    incubation_days
        From exposure to becoming a case. By default 5.1.
    illness_days
        From then to recovery or death. By default 20.
    convergence
        How fast the closing factor moves to 1 in projections. By default 0.07.
    asymptomatic
        The share of infections that never become reported cases. By default 0.
    skip_first_day
        Fit the response without day 1, whose r rests on an assumed number exposed.
    """

    start: str | None = None
    end: str | None = None
    active: Literal["reported", "built", "auto"] | None = None
    target_r: float | None = None
    incubation_days: float | None = None
    illness_days: float | None = None
    convergence: float | None = None
    asymptomatic: float | None = None
    skip_first_day: bool = False


def _corrections(entries: list[str]) -> dict[str, float]:
    try:
        return {day: float(value) for day, value in (entry.split("=") for entry in entries)}
    except ValueError as error:
        raise InputError("Write a correction as --correct 2020-04-17=1066.") from error


def implied_r(
    file: Path,
    /,
    *,
    population: float | None = None,
    region: str | None = None,
    populations: Path | None = None,
    correct: list[str] | None = None,
    mobility: list[Path] | None = None,
    seed: int = 0,
    model: Model = Model(),
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Find the reproduction number that active cases imply, and project them.

    Parameters
    ----------
    file
        A table of date, active and closed; Worldometer's file; or one of JHU's three.
    population
        The number of people in the one region.
    region
        The region to take from a file of many. Without it, all are fitted.
    populations
        A file of region and population. By default JHU's look-up table, if it is beside FILE.
    correct
        Replace one day's active cases, as in 2020-04-17=1066. May be repeated.
    mobility
        Google's mobility file, or one of date and any indices. May be repeated.
    seed
        The random seed of the bands.
    """
    from epimodels.data import cases, jhu
    from epimodels.data.mobility import read_indices
    from epimodels.implied_r import Fit, Regions, fit, fit_regions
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

        options: dict[str, Any] = given(model) | {"seed": seed}
        indices = read_indices(mobility, names) if mobility else None
        result: Fit | Regions
        if len(names) > 1:
            result = fit_regions(table, sizes, mobility=indices, **options)
        else:
            if "region" in table:
                table = table[table["region"] == names[0]].drop(columns="region")
            options["mobility"] = None if indices is None else indices.drop(columns="region")
            result = fit(
                table, sizes.get(names[0]), corrections=_corrections(correct or []), **options
            )
            amend(result, "settings", {"region": names[0]})
        reading.record(result, *files, source=f"file {file.name}")
        run.deliver(result)
