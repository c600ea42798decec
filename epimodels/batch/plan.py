"""From a TOML file to the jobs that it stands for."""

import itertools
import os
from collections import Counter
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from epimodels.batch.job import Job, folder_name, seed_for
from epimodels.data.cases import read_populations
from epimodels.data.table import column_name, values_of
from epimodels.data.text import file_hash, read_toml
from epimodels.errors import InputError, require_known, require_whole
from epimodels.runs.result import plain

_MOST_JOBS = 10_000
_KEYS = {
    "command": str,
    "source": str,
    "seed": int,
    "options": dict,
    "regions": dict,
    "grid": dict,
    "jobs": dict,
}
_REGION_KEYS = {"column": str, "only": list, "skip": list, "populations": str, "within": str}
_KINDS = {str: "text in quotes", int: "a whole number", dict: "a table", list: "a list"}
_OURS = ("out", "overwrite", "resume", "json", "seed")

Options = dict[str, Any]


def _require_kinds(
    table: Mapping[str, Any], kinds: Mapping[str, type], needed: str, where: str
) -> None:
    require_known(table, kinds, f"key in {where}:")
    if not table.get(needed):
        raise InputError(f"{where} has no {needed}. docs/batch.md has an example.")
    for key, value in table.items():
        if not isinstance(value, kinds[key]):
            raise InputError(f"In {where}, {key} must be {_KINDS[kinds[key]]}, not {value!r}.")


def _merged(*layers: Options) -> Options:
    """Later layers win, but tables such as `column` add up."""
    options: Options = {}
    for name, value in itertools.chain(*(layer.items() for layer in layers)):
        before = options.get(name := name.replace("-", "_"))
        both = isinstance(before, dict) and isinstance(value, dict)
        options[name] = before | value if both else value
    return options


def _flags(name: str, value: Any) -> list[str]:
    flag = f"--{name.replace('_', '-')}"
    if name in _OURS:
        raise InputError(f"The batch sets {flag} for each job. Leave it out of the options.")
    if isinstance(value, bool):
        return [flag] * value
    if isinstance(value, dict):
        return [f"{flag}={key}={item}" for key, item in sorted(value.items())]
    return [f"{flag}={item}" for item in (value if isinstance(value, list) else [value])]


def _regions_in(source: Path, column: str, options: Options) -> list[str]:
    layout: Any = {"columns": options.get("column"), "where": options.get("where")}
    if not all(isinstance(table, dict | None) for table in layout.values()):
        raise InputError('With regions, write column and where as tables: where = { sex = "all" }.')
    encoding, columns = options.get("encoding"), layout["columns"] or {}
    if not all(isinstance(text, str) for text in (encoding or "", *columns.values())):
        raise InputError("Write encoding, and each name under column, as text in quotes.")
    return values_of(source, column, sheet=options.get("sheet"), encoding=encoding, **layout)


def _by_region(spec: Mapping[str, Any], base: Path) -> dict[str, Options]:
    _require_kinds(regions := spec["regions"], _REGION_KEYS, "column", "[regions]")
    if "source" not in spec:
        raise InputError("[regions] needs source, the file that holds them.")
    column = column_name(regions["column"])
    names = _regions_in(base / spec["source"], column, _merged(spec.get("options", {})))
    only, skip = ([str(name) for name in regions.get(key, ())] for key in ("only", "skip"))
    require_known([*only, *skip], names, "region")
    names = [name for name in only or names if name not in skip]
    if not names:
        raise InputError("[regions] leaves no region to run.")
    sizes = {}
    if "populations" in regions:
        sizes = read_populations(base / regions["populations"], names, regions.get("within"))
    # JHU's files have a column a day, and their provinces must be summed.
    summed = spec["command"] == "implied-r" and column == "country_region"
    return {
        name: ({"region": name} if summed else {"where": {column: name}})
        | ({"population": sizes[name]} if name in sizes else {})
        for name in names
    }


def _grid(choices: Mapping[str, Any]) -> list[Options]:
    size = 1
    for name, values in choices.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"In [grid], {name} must be a list of the values to try.")
        require_whole(size := size * len(values), "The number of jobs", 1, _MOST_JOBS)
    points = itertools.product(*choices.values())
    return [dict(zip(choices, point, strict=True)) for point in points]


def _require_distinct(names: Collection[str]) -> None:
    """Some file systems do not tell upper from lower case."""
    folders = Counter(folder_name(name).lower() for name in names)
    if alike := [name for name in names if folders[folder_name(name).lower()] > 1]:
        raise InputError(
            f"The jobs {', '.join(map(repr, alike))} would share a folder. Rename one."
        )


def read_jobs(path: Path, out: Path) -> list[Job]:
    """Return a job for each region, or else for each named job, at each point of the grid."""
    spec, base = read_toml(path), path.resolve().parent
    _require_kinds(spec, _KEYS, "command", str(path))
    own = spec.get("jobs", {})
    if not all(isinstance(options, dict) for options in own.values()):
        raise InputError("Give each job's own options under its name, as in [jobs.NY].")
    if "regions" not in spec and not (own or spec.get("grid")):
        raise InputError(f"{path} needs [regions], [grid] or [jobs.NAME].")
    subjects = _by_region(spec, base) if "regions" in spec else {name: {} for name in own or [""]}
    require_known(own, subjects, "region under [jobs],")
    grid = _grid(spec.get("grid", {}))
    require_whole(len(subjects) * len(grid), "The number of jobs", 1, _MOST_JOBS)

    jobs, hashed = [], cache(file_hash)
    for (subject, chosen), point in itertools.product(subjects.items(), grid):
        place = [f"{key}={value}" for key, value in sorted(point.items())]
        name = ", ".join(filter(None, [subject, *place]))
        options = _merged(
            {"source": spec.get("source")},
            spec.get("options", {}),
            chosen,
            point,
            own.get(subject, {}),
        )
        listed = (value if isinstance(value, list) else [value] for value in options.values())
        texts = [item for items in listed for item in items if isinstance(item, str)]
        files = [file for text in texts for file in (text, f"{text}/run.json")]
        source = options.pop("source")
        arguments = [*spec["command"].split(), *([str(source)] if source else [])]
        arguments += [flag for option in sorted(options.items()) for flag in _flags(*option)]
        jobs.append(
            Job(
                name,
                plain(({"region": subject} if "regions" in spec else {}) | point),
                arguments,
                seed_for(name, spec.get("seed", 0)),
                {file: hashed(base / file) for file in files if os.path.isfile(base / file)},
                base,
                out.resolve() / "jobs" / folder_name(name),
            )
        )
    _require_distinct([job.name for job in jobs])
    return jobs
