"""What every writer needs: a folder to itself, files that arrive whole, and the user's cache."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from epimodels.errors import InputError

_LOCK = ".lock"
_PATIENCE = 2  # seconds, in which a process that was just killed lets go of its lock


def cache_folder() -> Path:
    return Path(os.environ.get("EPIMODELS_CACHE") or user_cache_path("epimodels"))


def require_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder. Choose another folder.")
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"Cannot write in {nearest}: {error.strerror}. Choose another folder."
        ) from error


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Create a folder and keep other writers out. If nothing gets written, it is removed again.

    The system releases the lock when its process dies, so there is never a stale one.
    """
    require_writable(folder)
    created = [path for path in (folder, *folder.absolute().parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder.resolve() / _LOCK, is_singleton=True)
    try:
        lock.acquire(_PATIENCE)
    except Timeout as error:
        raise InputError(
            f"Another process is writing in {folder}. Wait for it, or choose another --out."
        ) from error
    try:
        yield
    finally:
        lock.release()
        with suppress(OSError):
            if created and os.listdir(folder) in ([], [_LOCK]):
                (folder / _LOCK).unlink(missing_ok=True)
                for path in created:
                    path.rmdir()


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Write aside, and move the file in once it is on the disk. The folder must be `exclusive`."""
    aside = path.with_name(f".{path.name}.part")
    try:
        with aside.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)


def write_whole(path: Path, text: str) -> None:
    with whole_file(path) as file:
        file.write(text.encode())
