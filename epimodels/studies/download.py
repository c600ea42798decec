"""Download the studies' files. Nothing else in the package uses the network."""

import os
import sys
import tomllib
from collections.abc import Collection
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import pooch
import requests

from epimodels.data.text import file_hash
from epimodels.errors import InputError, require_known, warn_all
from epimodels.runs.disk import cache_folder, require_writable
from epimodels.runs.progress import say

__all__ = ["fetch"]

_RETRIES = 2
_HEADER_WITHIN = 1000  # bytes


class Source(NamedTuple):
    name: str  # the path in a data folder
    url: str
    sha256: str | None
    credit: str
    studies: list[str]
    header: str  # this and the dates stand in for a checksum
    dates: list[str]


def sources() -> list[Source]:
    listed = tomllib.loads((files("epimodels.studies") / "sources.toml").read_text("utf-8"))
    mirror = os.environ.get("EPIMODELS_MIRROR", "").rstrip("/")
    found = []
    for source in listed["source"]:
        pinned = f"https://raw.githubusercontent.com/{source['repository']}/{source['commit']}"
        credit = f"{source['credit']}. Terms: {source['terms']}."
        for file in source["files"]:
            url = f"{mirror}/{quote(file['name'])}" if mirror else f"{pinned}/{quote(file['path'])}"
            checksum = file.get("sha256")
            marks = ("", []) if checksum else (source["header"], source.get("dates", []))
            found.append(Source(file["name"], url, checksum, credit, source["studies"], *marks))
    return found


def data_folder(data_dir: str | Path | None) -> Path:
    return Path(data_dir or os.environ.get("EPIMODELS_DATA_DIR") or cache_folder() / "data")


def _flaw(source: Source, content: bytes) -> str | None:
    """Say why this cannot be the pinned file, if its header or its dates show that."""
    if source.header.encode() not in content[:_HEADER_WITHIN]:
        return "its header is not the expected one"
    absent = [date for date in source.dates if date.encode() not in content]
    return f"it has nothing for {absent[0]}" if absent else None


def _transfer(source: Source, url: str, destination: str, owner: pooch.Pooch) -> None:
    # Pooch's temporary file is for its owner alone. One made anew follows the umask.
    Path(destination).unlink(missing_ok=True)
    Path(destination).touch(exist_ok=False)
    pooch.HTTPDownloader(progressbar=sys.stderr.isatty(), chunk_size=65536)(url, destination, owner)
    content = Path(destination).read_bytes()
    start = content[:100].strip().lower()
    if not start or start.startswith((b"<!doctype", b"<html")):
        raise ValueError("the server sent a web page or nothing, and no data")
    if flaw := _flaw(source, content):
        raise ValueError(flaw)


def _download(source: Source, folder: Path) -> None:
    registry, urls = {source.name: source.sha256}, {source.name: source.url}
    store = pooch.Pooch(folder, "", registry, urls, retry_if_failed=_RETRIES)
    store.fetch(source.name, downloader=partial(_transfer, source))


def _is_pinned_copy(source: Source, path: Path) -> bool:
    return (
        file_hash(path) == source.sha256 if source.sha256 else not _flaw(source, path.read_bytes())
    )


def download(names: Collection[str], folder: Path) -> None:
    """Get those of the named files that `folder` lacks. A file that is there is never replaced."""
    absent = [
        source
        for source in sources()
        if source.name in names and not (folder / source.name).is_file()
    ]
    offline = os.environ.get("EPIMODELS_OFFLINE", "0") not in ("", "0")
    causes = ["EPIMODELS_OFFLINE is set"] if offline else []
    for source in [] if offline else absent:
        require_writable(folder)
        try:
            _download(source, folder)
        except (requests.ConnectionError, requests.Timeout):
            causes.append("the server cannot be reached")
            break
        except (requests.RequestException, ValueError) as error:
            mismatch = "does not match the known hash" in str(error)
            causes.append(f"{source.name}: {'its checksum is wrong' if mismatch else error}")
        else:
            say(f"{source.name} is from {source.credit}")
    if lacking := [source for source in absent if not (folder / source.name).is_file()]:
        steps = "".join(f"\n  {source.url}\n    as {folder / source.name}" for source in lacking)
        raise InputError(
            f"Cannot download the data: {'; '.join(causes)}. Give --data-dir, a folder that has "
            f"them, or save{steps}"
        )


def fetch(study: str, data_dir: str | Path | None = None) -> dict[Path, str]:
    """Download what a study needs, and return each file's credit and terms.

    Args:
        study: a study's name, `jhu`, `us-states` or `all`.
        data_dir: the folder for the files. By default `$EPIMODELS_DATA_DIR`, or else your cache.

    Returns:
        The credit and terms of use, by each file's path.

    Raises:
        InputError: if the study is unknown, or a file cannot be downloaded or fails its check.
    """
    studies = dict.fromkeys(name for source in sources() for name in source.studies)
    require_known([study], [*studies, "all"], "study")
    folder = data_folder(data_dir)
    needed = {
        folder / source.name: source for source in sources() if study in ("all", *source.studies)
    }
    download([source.name for source in needed.values()], folder)
    warn_all(
        f"{path} is not the copy that the study was run on. Remove it to get that one."
        for path, source in needed.items()
        if not _is_pinned_copy(source, path)
    )
    return {path: source.credit for path, source in needed.items()}
