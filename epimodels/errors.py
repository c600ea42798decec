"""What the package raises and warns."""

import difflib
import math
import warnings
from collections.abc import Collection, Iterable
from itertools import islice
from numbers import Integral, Real

_LISTED = 60  # choices in a message


class InputError(ValueError):
    """A file, table or option cannot be used. The message names the cause and what to do."""


class ResultWarning(UserWarning):
    """A result was computed, but something limits how far it can be trusted."""


class ReadingWarning(ResultWarning):
    """The reader guessed at something in a file, or left it out."""


def warn_all(messages: Iterable[str], kind: type[Warning] = ResultWarning) -> None:
    for message in messages:
        warnings.warn(message, kind, stacklevel=3)


def warn_of_reading(*messages: str) -> None:
    warn_all(messages, ReadingWarning)


def require_known(names: Iterable[str], known: Collection[str], what: str) -> None:
    for name in names:
        if not isinstance(name, str) or name not in known:
            close = difflib.get_close_matches(str(name), list(known), n=1)
            choices = ", ".join(islice(known, _LISTED)) + ", and others" * (len(known) > _LISTED)
            hint = f"Did you mean {close[0]}?" if close else f"Choose from {choices}."
            raise InputError(f"Unknown {what} {name!r}. {hint}")


def require_whole(value: int, name: str, least: int, most: int | None = None) -> None:
    whole = isinstance(value, Integral) and value is not True  # False may stand for none
    if not whole or value < least or (most is not None and value > most):
        limit = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
        raise InputError(f"{name} must be a whole number {limit}, not {value!r}.")


def require_number(
    value: object, name: str, low: float = -math.inf, high: float = math.inf
) -> float:
    """Return `value`, which must lie strictly between the limits."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        limits = [
            f" {word} {limit:g}"
            for word, limit in (("above", low), ("below", high))
            if math.isfinite(limit)
        ]
        raise InputError(f"{name} must be a number{' and'.join(limits)}, not {value!r}.")
    return float(value)


def require_population(population: float | None) -> float:
    if population is None:
        raise InputError("The population is missing. Give it, as in --population 11484055.")
    if not isinstance(population, Real) or not 100 <= population < math.inf:
        raise InputError(
            f"The population must be a number of people, at least 100, not {population!r}."
        )
    return float(population)
