"""JAX's cache of compiled programs on disk: turned on, mended, and kept within a size.

JAX's own size limit stays off, since one killed writer would break it for good.
"""

import os
import time
import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import jax

from epimodels.errors import InputError
from epimodels.runs.disk import cache_folder, require_writable

MOST_BYTES = 500_000_000
_ENTRIES = "*-cache"
_CHECKED = ".checked"  # entries older than this file are known to be whole
_SETTLING = 5  # seconds, which allow for a file system's coarse clock
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def keep_compilations() -> None:
    """Use our cache, unless the user has given JAX a folder. That one is mended, but not cut."""
    ours = cache_folder() / "compiled"
    with suppress(InputError, OSError):  # a run needs no cache
        if jax.config.values["jax_compilation_cache_dir"] is None:
            require_writable(ours)
            jax.config.update("jax_compilation_cache_dir", str(ours))
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.02)
        folder = Path(jax.config.values["jax_compilation_cache_dir"])
        if folder == ours:
            trim(folder, MOST_BYTES)
        mend(folder)


def _entries(folder: Path) -> dict[Path, os.stat_result]:
    found = {}
    for path in folder.glob(_ENTRIES):
        with suppress(FileNotFoundError):  # another process is tidying too
            if path.is_file():
                found[path] = path.stat()
    return found


def trim(folder: Path, most_bytes: int) -> None:
    """Remove the entries that were used longest ago, until the rest fit."""
    entries, total = _entries(folder), 0
    last_used = {path: max(status.st_atime, status.st_mtime) for path, status in entries.items()}
    for path in sorted(entries, key=last_used.__getitem__, reverse=True):
        total += entries[path].st_size
        if total > most_bytes:
            path.unlink(missing_ok=True)


def mend(folder: Path) -> None:
    """Remove torn entries. JAX would warn of them in every run, and never write them again."""
    marker, started = folder / _CHECKED, time.time() - _SETTLING
    since = marker.stat().st_mtime if marker.exists() else 0
    recent = [path for path, status in _entries(folder).items() if status.st_ctime >= since]
    for path in recent:
        with suppress(FileNotFoundError):
            if not _is_whole(path.read_bytes()):
                path.unlink()
    if recent:
        marker.touch()
        os.utime(marker, (started, started))


def _is_whole(entry: bytes) -> bool:
    """JAX compresses with Zstandard where that is installed, and otherwise with zlib."""
    for name in ("compression.zstd", "zstandard") if entry.startswith(_ZSTANDARD) else ("zlib",):
        try:
            library = import_module(name)
        except ImportError:
            continue
        try:
            library.decompress(entry)
        except getattr(library, "ZstdError", zlib.error):
            return False
        break
    return True
