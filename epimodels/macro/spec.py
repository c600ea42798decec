"""Check the values of a specification, which may have come from a TOML file."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from epimodels.data.table import column_name
from epimodels.errors import InputError, require_known

Names = str | Sequence[str]


def names_in(value: Any, key: str, known: Collection[str] | None = None) -> list[str]:
    """Return one name or several as a list, spelled as the reader spells column names."""
    given = [value] if isinstance(value, str) else value
    if not isinstance(given, Collection) or not all(isinstance(name, str) for name in given):
        raise InputError(f'{key} must be a list of names, such as ["a", "b"], not {value!r}.')
    names = [column_name(name) for name in given]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{key} names {repeated[0]} twice. Keep one.")
    if known is not None:
        require_known(names, known, f"name in {key}:")
    return names


def by_name(value: Any, key: str, known: Collection[str] | None = None) -> dict[str, Any]:
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a table, such as {{name = ...}}, not {value!r}.")
    return dict(zip(names_in(list(value), key, known), value.values(), strict=True))


def require_flag(value: Any, key: str) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, not {value!r}.")
