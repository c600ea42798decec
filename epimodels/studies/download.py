"""Download the studies' files. Nothing else in the package uses the network."""

import os
import sys
import tomllib
from collections.abc import Collection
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


class Source(NamedTuple):
    name: str  # the path in a data folder
    url: str
    sha256: str | None
    credit: str
    studies: list[str]


def sources() -> list[Source]:
    listed = tomllib.loads((files("epimodels.studies") / "sources.toml").read_text("utf-8"))
    mirror = os.environ.get("EPIMODELS_MIRROR", "").rstrip("/")
    found = []
    for source in listed["source"]:
        pinned = f"https://raw.githubusercontent.com/{source['repository']}/{source['commit']}"
        credit = f"{source['credit']}. Terms: {source['terms']}."
        for file in source["files"]:
            url = f"{mirror}/{quote(file['name'])}" if mirror else f"{pinned}/{quote(file['path'])}"
            found.append(Source(file["name"], url, file.get("sha256"), credit, source["studies"]))
    return found


def data_folder(data_dir: str | Path | None) -> Path:
    return Path(data_dir or os.environ.get("EPIMODELS_DATA_DIR") or cache_folder() / "data")


def _transfer(url: str, destination: str, owner: pooch.Pooch) -> None:
    pooch.HTTPDownloader(progressbar=sys.stderr.isatty(), chunk_size=65536)(url, destination, owner)
    with open(destination, "rb") as file:
        start = file.read(100).strip().lower()
    if not start or start.startswith((b"<!doctype", b"<html")):
        raise ValueError("the server sent a web page or nothing, and no data")


def _download(source: Source, folder: Path) -> None:
    registry, urls = {source.name: source.sha256}, {source.name: source.url}
    store = pooch.Pooch(folder, "", registry, urls, retry_if_failed=_RETRIES)
    store.fetch(source.name, downloader=_transfer)


def download(names: Collection[str], folder: Path) -> None:
    """Get those of the named files that `folder` lacks. A file that is there is never replaced."""
    absent = [x for x in sources() if x.name in names and not (folder / x.name).is_file()]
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
    if lacking := [x for x in absent if not (folder / x.name).is_file()]:
        steps = "".join(f"\n  {x.url}\n    as {folder / x.name}" for x in lacking)
        raise InputError(
            f"Cannot download the data: {'; '.join(causes)}. Give --data-dir, a folder that has "
            f"them, or save{steps}"
        )


def fetch(study: str, data_dir: str | Path | None = None) -> dict[Path, str]:
    """Download what a study needs, and return each file's credit and terms.

    Args:
        study: a study's name, "jhu", "us-states" or "all".
        data_dir: by default `$EPIMODELS_DATA_DIR`, or else the user's cache.
    """
    require_known(
        [study], [*dict.fromkeys(y for x in sources() for y in x.studies), "all"], "study"
    )
    needed, folder = [x for x in sources() if study in ("all", *x.studies)], data_folder(data_dir)
    download([x.name for x in needed], folder)
    warn_all(
        f"{folder / x.name} is not the copy that the study was run on. Remove it to get that one."
        for x in needed
        if x.sha256 and file_hash(folder / x.name) != x.sha256
    )
    return {folder / x.name: x.credit for x in needed}
