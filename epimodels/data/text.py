"""Read a file's bytes within the size limit, its hash, or its TOML."""

import gzip
import hashlib
import tomllib
import zlib
from pathlib import Path
from typing import Any

from epimodels.data.encoding import as_utf8
from epimodels.errors import InputError

MAX_BYTES = 200_000_000


def require_small(size: int, limit: int, unit: str, path: str | Path) -> None:
    if size > limit:
        raise InputError(
            f"{path} has over {limit:,} {unit}, which is the limit. Keep only the rows and columns "
            "that you need."
        )


def read_bytes(path: str | Path) -> bytes:
    """Return the content, unpacked if it is gzipped."""
    try:
        require_small(Path(path).stat().st_size, MAX_BYTES, "bytes", path)
        with open(path, "rb") as file:
            packed = file.peek(2).startswith(b"\x1f\x8b")
            raw = (gzip.GzipFile(fileobj=file) if packed else file).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"Cannot read {path}: {getattr(error, 'strerror', None) or error}."
        ) from error
    require_small(len(raw), MAX_BYTES, "bytes", path)
    return raw


def read_toml(path: str | Path) -> dict[str, Any]:
    try:
        return tomllib.loads(as_utf8(read_bytes(path), path, compose=False).decode())
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write lines like name = 0.1."
        ) from error
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be read.") from None


def file_hash(path: str | Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
