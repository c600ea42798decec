"""Bring a text file to UTF-8 with plain line ends, whatever its encoding."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from epimodels.errors import InputError, warn_of_reading

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_CODE_PAGES = [
    *(f"cp{number}" for number in (*range(1250, 1258), 850, 874, 932, 949)),
    *("gb18030", "big5", "euc_jp", "koi8_r", "mac_roman"),
]
_BLOCK = (
    2**22
)  # bytes or characters at a time, since a whole file as text takes up to four times it
_SAMPLE = 2000  # words that decide the code page
_FOREIGN_RUN = re.compile(rb"[\x80-\xff]+")


def _western_stray(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(_WESTERN, "replace"), error.end


codecs.register_error("epimodels-stray", _western_stray)


def _unicode_form(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:200]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _foreign_cells(raw: bytes) -> dict[bytes, int]:
    """Return the first cells that are not ASCII, and where each starts."""
    cells: dict[bytes, int] = {}
    for run in islice(_FOREIGN_RUN.finditer(raw), _SAMPLE):
        before = re.split(rb'[,;\t"\r\n]', raw[max(run.start() - 30, 0) : run.start()])[-1]
        after = re.split(rb'[,;\t"\r\n]', raw[run.end() : run.end() + 300])[0]
        cells.setdefault(before + run[0] + after, run.start())
    return cells


def _is_utf8(raw: bytes) -> bool:
    return raw.decode(errors="ignore").encode() == raw


def _code_page(sample: bytes) -> str:
    """A few names seldom tell one Latin code page from another, so the commonest wins a tie."""
    from charset_normalizer import from_bytes

    repeated = (sample + b" ") * (1 + 200 // len(sample))
    mess = {match.encoding: match.chaos for match in from_bytes(repeated, cp_isolation=_CODE_PAGES)}
    best = next(iter(mess), _WESTERN)
    foreign = sum(map(len, _FOREIGN_RUN.findall(sample)))
    accents_only = 2 * foreign <= len(sample) and not re.search(rb"[\x80-\xff]{3}", sample)
    if accents_only and (best not in ("mac_roman", "cp850") or mess.get(_WESTERN, 1) <= mess[best]):
        return _WESTERN
    return best


def _guess(raw: bytes, path: str | Path) -> tuple[str, str]:
    """Return the encoding of a file that is not UTF-8, and what to do with bytes that it lacks."""
    cells = _foreign_cells(raw)
    runs = [run for cell in cells for run in _FOREIGN_RUN.findall(cell)]
    if 2 * sum(map(_is_utf8, runs)) >= len(runs):
        at = next(run.start() for run in _FOREIGN_RUN.finditer(raw) if not _is_utf8(run[0]))
        line = raw.count(b"\n", 0, at) + 1
        warn_of_reading(
            f"{path} is UTF-8, but for stray bytes from line {line} on, read as {_WESTERN}."
        )
        return "utf-8", "epimodels-stray"
    encoding = _code_page(b" ".join(cells))
    rivals = ("cp1250", "cp1254", _WESTERN)
    for cell, at in cells.items():
        text = cell.decode(encoding, "replace")
        if any(text != cell.decode(rival, "replace") for rival in rivals):
            line = raw.count(b"\n", 0, at) + 1
            doubt = (
                f"{path} is not UTF-8, and is read as {encoding}, so line {line} has {text[:40]!r}."
                " If that is wrong, name the encoding, as in --encoding cp1250."
            )
            warn_of_reading(doubt)
            break
    return encoding, "replace"


def _pieces(raw: bytes, encoding: str, errors: str) -> Iterator[str]:
    text = io.TextIOWrapper(io.BytesIO(raw), encoding, errors, newline="")
    while piece := text.read(_BLOCK):
        yield piece + text.readline()


def as_utf8(
    raw: bytes, path: str | Path, encoding: str | None = None, compose: bool = True
) -> bytes:
    """Return a file's text as UTF-8, with plain line ends and no byte-order mark.

    Args:
        raw: the file's content.
        path: its name, for messages.
        encoding: Python's name for its encoding. By default it is detected.
        compose: make each letter and its accent one character.

    Raises:
        InputError: if it is not text, or not in the given encoding.
    """

    def convert(encoding: str, errors: str = "strict") -> bytes:
        converted = io.BytesIO()
        for piece in _pieces(raw, encoding, errors):
            converted.write((unicodedata.normalize("NFC", piece) if compose else piece).encode())
        return converted.getvalue()

    form = encoding or _unicode_form(raw)
    try:
        text = raw if form == "utf-8" and raw.isascii() else convert(form)
    except LookupError as error:
        raise InputError(
            f"Unknown encoding {encoding!r}. Write it like cp1251 or utf-8."
        ) from error
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{path} is not in the encoding {encoding}.") from error
        text = raw if b"\0" in raw else convert(*_guess(raw, path))
    if b"\0" in text:
        raise InputError(f"{path} is not a text file. Save it as text, such as CSV.")
    while text.startswith(codecs.BOM_UTF8):
        text = text.removeprefix(codecs.BOM_UTF8)
    if b"\r" in text:
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return text.rstrip(b"\x1a")
