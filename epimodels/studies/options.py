"""Tell a study as published from one that the user has varied."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

_NOT_A_VARIATION = ("seed", "checkpoint", "progress")


def changed(function: Callable, options: Mapping[str, Any]) -> list[str]:
    """Name the options that are not the defaults of `function`."""
    defaults = {
        name: argument.default for name, argument in inspect.signature(function).parameters.items()
    }

    def is_default(name: str, value: Any) -> bool:
        usual = defaults.get(name, inspect.Parameter.empty)
        if isinstance(usual, tuple):
            return tuple(value) == usual
        return value is None if usual is None else bool(value == usual)

    return [
        name
        for name, value in options.items()
        if name not in _NOT_A_VARIATION and not is_default(name, value)
    ]
