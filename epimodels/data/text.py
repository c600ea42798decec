"""Read a file's bytes, within the size limit, and its text, whatever the encoding."""

import codecs
import gzip
import hashlib
import tomllib
import zlib
from pathlib import Path
from typing import Any

from epimodels.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MAX_BYTES = 200_000_000


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:200]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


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


def decode(raw: bytes, path: str | Path) -> str:
    """Return the text, with plain line ends and no byte-order mark."""
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        # Dates, numbers and our column names are ASCII, and so the same in every legacy code page.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as text, such as CSV.")
    return (
        text.lstrip("\ufeff")
        .rstrip("\x1a")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )


def read_toml(path: str | Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(read_bytes(path), path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write lines like name = 0.1."
        ) from error


def file_hash(path: str | Path) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()
