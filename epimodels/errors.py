"""What the package raises and warns."""

import difflib
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral


class InputError(ValueError):
    """A file, table or option cannot be used. The message names the cause and what to do."""


class ResultWarning(UserWarning):
    """A result was computed, but something limits how far it can be trusted."""


def warn_all(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, ResultWarning, stacklevel=3)


def require_known(names: Iterable[str], known: Collection[str], what: str) -> None:
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(str(name), list(known), n=1)
            hint = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(known)}."
            raise InputError(f"Unknown {what} {name!r}. {hint}")


def require_whole(value: int, name: str, least: int, most: int | None = None) -> None:
    if not isinstance(value, Integral) or value < least or (most is not None and value > most):
        limit = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
        raise InputError(f"{name} must be a whole number {limit}, not {value!r}.")
