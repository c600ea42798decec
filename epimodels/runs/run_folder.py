"""The run folder on disk. `run.json` arrives last, so a folder that has it is whole."""

import json
import os
import platform
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, get_args

import xarray as xr

from epimodels.errors import InputError
from epimodels.runs.disk import exclusive, require_writable
from inference.numerics.devices import Job, choice, devices_for, name_of

FORMAT_VERSION = 1
CHECKPOINT = "checkpoint"
_MANIFEST = "run.json"
_RESULTS = "results.nc"
_reserved = [_MANIFEST, _RESULTS, "summary.json", "report.html", "scorecard.csv"]
_PACKAGES = (
    "epimodels-jax",
    "jax",
    "jaxlib",
    "numpyro",
    "blackjax",
    "optax",
    "optimistix",
    "arviz",
    "xarray",
)


@cache
def _versions() -> dict[str, str]:
    def version(package: str) -> str:
        try:
            return metadata.version(package)
        except metadata.PackageNotFoundError:
            return "not installed"

    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def environment() -> dict[str, Any]:
    first = devices_for("parallel")[0]
    device = {
        "platform": first.platform,
        "kind": first.device_kind,
        "choice": "auto" if choice() is None else name_of(choice()),
        **{job: [name_of(each) for each in devices_for(job)] for job in get_args(Job)},
    }
    return {"versions": _versions(), "device": device}


def reserve(name: str) -> None:
    """Note a file that some result writes, so that `check_free` protects a user's of that name."""
    _reserved.append(name)


def check_free(folder: str | Path, overwrite: bool) -> None:
    """Refuse a destination that cannot be written or would lose a run. Call it before long work."""
    folder = Path(folder)
    require_writable(folder)
    if not overwrite and (taken := [name for name in _reserved if (folder / name).exists()]):
        raise InputError(
            f"{folder} already holds {taken[0]}. Choose another --out, or add --overwrite."
        )


@contextmanager
def _staging_in(folder: Path) -> Iterator[Path]:
    """One name for all writers, so that each clears what a killed one left."""
    staging = folder / ".writing"
    staging.mkdir(exist_ok=True)
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def write(
    folder: str | Path,
    data: xr.DataTree,
    texts: Mapping[str, str],
    record: Mapping[str, Any],
    overwrite: bool,
) -> Path:
    """Write every file aside and then move them in, so that a failure leaves an old run intact."""
    folder = Path(folder)
    names = [_RESULTS, *texts]
    manifest = json.dumps({"format_version": FORMAT_VERSION, **record, "files": names}, indent=2)
    with exclusive(folder), _staging_in(folder) as staging:
        data.to_netcdf(staging / _RESULTS, engine="h5netcdf")
        for name, text in {**texts, _MANIFEST: manifest + "\n"}.items():
            (staging / name).write_text(text, encoding="utf-8")
        check_free(folder, overwrite)
        discard(folder)
        for name in (*names, _MANIFEST):
            os.replace(staging / name, folder / name)
    return folder


def _files_of_earlier_run(folder: Path) -> list[str]:
    try:
        listed = _manifest(folder).get("files", [])
    except InputError:
        return []
    return [path.name for path in folder.iterdir() if path.name in listed and path.is_file()]


def _manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / _MANIFEST).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{folder} is not a finished run: it has no {_MANIFEST}.") from error
    except ValueError as error:
        raise InputError(f"{folder / _MANIFEST} is damaged: {error}.") from error
    if not isinstance(manifest, dict) or not isinstance(manifest.get("format_version"), int):
        raise InputError(f"{folder / _MANIFEST} is damaged: it has no format version.")
    return manifest


def require_readable(version: int, folder: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade epimodels."
        )


def is_finished(folder: Path) -> bool:
    return (folder / _MANIFEST).is_file()


def discard(folder: Path) -> None:
    """Remove a run's own files, and leave the user's."""
    for name in (_MANIFEST, *_files_of_earlier_run(folder)):
        (folder / name).unlink(missing_ok=True)


def read(folder: str | Path, kind: str) -> xr.DataTree:
    folder = Path(folder)
    manifest = _manifest(folder)
    require_readable(manifest["format_version"], folder)
    if manifest.get("kind") != kind:
        raise InputError(f"{folder} holds a {manifest.get('kind')} run, not a {kind} run.")
    try:
        with xr.open_datatree(folder / _RESULTS, engine="h5netcdf") as tree:
            return tree.load()
    except (OSError, ValueError) as error:
        raise InputError(f"{folder / _RESULTS} is missing or damaged: {error}") from error
