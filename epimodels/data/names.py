"""The names of columns."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence

from epimodels.errors import InputError

_LISTED = 30  # columns in a message
_SIGNS = {
    "%": "percent",
    "+": "plus",
    "-": "minus",
    "\u2212": "minus",
    "<": "under",
    ">": "over",
    "#": "number",
}


def composed(text: object) -> str:
    """Return text in which a letter and its accent are one character, however they were typed."""
    return unicodedata.normalize("NFC", str(text))


def loosely(text: str) -> str:
    """Return what a name shares with its slips of typing: case, width, spaces and a final stop."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")


def column_name(header: object) -> str:
    """Return a header in lower case, with underscores between its words."""
    return re.sub(r"[\W_]+", "_", composed(header).lower()).strip("_")


def signed_name(header: object) -> str:
    """Return a column's name with its signs in words: `deaths_percent` for "Deaths (%)"."""

    def word(sign: str) -> str:
        symbol = unicodedata.category(sign).startswith("S") or sign in "*&/"
        return (
            f" {_SIGNS.get(sign) or unicodedata.name(sign, '')} "
            if symbol or sign in _SIGNS
            else sign
        )

    return column_name("".join(map(word, composed(header))))


def column_names(headers: Iterable[object]) -> list[str]:
    """Name each column. Headers that differ only in a sign have that sign in their names."""
    headers = list(headers)
    names = [column_name(header) for header in headers]
    repeated = {name for name in set(names) if name and names.count(name) > 1}
    return [
        signed_name(header) if name in repeated else name
        for header, name in zip(headers, names, strict=True)
    ]


def told_apart(headers: Collection[object], used: Collection[str]) -> list[str]:
    """Warn where a plain name is used, and another header differs from it only in a sign."""
    return [
        f"The column {header!r} is named {name}, to tell it from {column_name(header)}."
        for header, name in zip(headers, column_names(headers), strict=True)
        if name not in used and column_name(header) in used
    ]


def name_among(header: object, known: Collection[str]) -> str:
    """Return the name under which `column_names` has a column that a user asks for."""
    return signed_name(header) if signed_name(header) in known else column_name(header)


def choices(name: str, known: Sequence[str]) -> str:
    """Say which columns come nearest to an unknown one, and which there are."""
    known = [other for other in dict.fromkeys(known) if other]
    near = difflib.get_close_matches(name, known) or [other for other in known if name in other][:3]
    more = f" and {len(known) - _LISTED} more" if len(known) > _LISTED else ""
    hint = f"Did you mean {' or '.join(near)}? " if near else ""
    return f"{hint}The columns are {', '.join(known[:_LISTED])}{more}."


def require_columns(names: Iterable[str], known: Sequence[str], what: str = "column") -> None:
    for name in names:
        if name not in known:
            raise InputError(f"Unknown {what} {name!r}. {choices(name, known)}")


def require_unique(header: list[str], names: Collection[str], source: object) -> None:
    if repeated := [name for name in names if header.count(name) > 1]:
        raise InputError(f"{source} has more than one column named {repeated[0]}. Keep one.")
