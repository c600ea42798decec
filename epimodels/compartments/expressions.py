"""A spec's arithmetic. It is parsed into a list of operations, and never run as Python."""

import inspect
import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from numbers import Real
from typing import Any, NoReturn, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.errors import InputError, require_known
from inference.numerics.arrays import Array
from inference.numerics.logarithm import log

MAX_LENGTH, MAX_NESTING = 1000, 20
NAME = r"[^\W\d]\w*"
Expression: TypeAlias = float | str | Callable[..., Any] | Sequence[Any] | np.ndarray

_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    r"|(?P<sign>\*\*|[<>=!]=|\S)"
)
_TYPESET = str.maketrans("\u2212\u2013\u00d7\u00b7", "--**")
_FUNCTIONS: dict[str, Callable] = {
    "exp": jnp.exp,
    "log": lambda x: log(jnp.asarray(x, float)),
    "sqrt": jnp.sqrt,
    "abs": jnp.abs,
    "sin": jnp.sin,
    "cos": jnp.cos,
    "tanh": jnp.tanh,
    "logistic": jax.nn.sigmoid,
    "floor": jnp.floor,
    "sum": jnp.sum,
    "mod": jnp.mod,
    "min": lambda *values: reduce(jnp.minimum, values),
    "max": lambda *values: reduce(jnp.maximum, values),
}
_ARGUMENTS = {"mod": (2, 2), "min": (2, MAX_LENGTH), "max": (2, MAX_LENGTH)}
_COMPARISONS: dict[str, Callable] = {
    "<": jnp.less,
    "<=": jnp.less_equal,
    ">": jnp.greater,
    ">=": jnp.greater_equal,
    "==": jnp.equal,
    "!=": jnp.not_equal,
}
_OPERATIONS: dict[str, Callable] = _FUNCTIONS | _COMPARISONS | {
    "+": jnp.add,
    "-": jnp.subtract,
    "*": jnp.multiply,
    "/": jnp.divide,
    "^": jnp.power,
    "@": lambda matrix, values: jnp.matmul(matrix, values),
    "negative": jnp.negative,
    "list": lambda *values: jnp.stack([jnp.asarray(value) for value in values]),
}  # fmt: skip
# From the loosest to the tightest. Were @ as loose as *, a * C @ x would scale the columns of C.
_LEVELS = (("+", "-"), ("*", "/"), ("@",))

Operation = float | str | tuple[str | Callable, int]
"""A number or a name to push on the stack, or an operation and how many values it takes off."""


@dataclass(frozen=True)
class Formula:
    """An expression in postfix order, with its text and its place in the spec."""

    operations: tuple[Operation, ...]
    text: str
    where: str

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(step for step in self.operations if isinstance(step, str)))

    @property
    def literals(self) -> list[float]:
        """Its numbers, if it is only a number or a list of them."""
        steps = [
            step for step in self.operations if not isinstance(step, tuple) or step[0] != "list"
        ]
        numbers = [step for step in steps if isinstance(step, float)]
        return numbers if numbers == steps else []

    @property
    def functions(self) -> list[Callable]:
        """The user's own Python functions, which cannot be stored."""
        steps = (step[0] for step in self.operations if isinstance(step, tuple))
        return [step for step in steps if callable(step)]

    def __call__(self, values: Mapping[str, Any]) -> Array:
        stack: list[Any] = []
        for step in self.operations:
            if not isinstance(step, tuple):
                stack.append(values[step] if isinstance(step, str) else step)
                continue
            operation, first = step[0], len(stack) - step[1]
            function = operation if callable(operation) else _OPERATIONS[operation]
            stack[first:] = [jnp.asarray(function(*stack[first:]), float)]
        return jnp.asarray(stack[0], float)


class _Parser:
    def __init__(self, text: str, where: str) -> None:
        self.text, self.where, self.depth = text, where, 0
        self.tokens = list(_TOKEN.finditer(text.translate(_TYPESET)))[::-1]
        self.operations: list[Operation] = []

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"Cannot read {self.where}, {self.text!r}: {cause}.")

    def expected(self, what: str) -> NoReturn:
        if not self.tokens:
            self.refuse(f"it ends where {what} should follow")
        token = self.tokens[-1]
        self.refuse(f"{token[0]!r}, at character {token.start() + 1}, stands where {what} should")

    def take(self, *signs: str) -> str | None:
        return self.tokens.pop()[0] if self.tokens and self.tokens[-1][0] in signs else None

    def nested(self, part: Callable[[], None]) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.refuse(f"it is nested more than {MAX_NESTING} deep, which is the limit")
        part()
        self.depth -= 1

    def comparison(self) -> None:
        self.chain()
        if sign := self.take(*_COMPARISONS):
            self.chain()
            self.operations.append((sign, 2))
            if self.take(*_COMPARISONS):
                self.refuse("write two comparisons as a product, as in (10 < t) * (t < 20)")

    def chain(self, level: int = 0) -> None:
        if level == len(_LEVELS):
            return self.signed()
        self.chain(level + 1)
        while sign := self.take(*_LEVELS[level]):
            self.chain(level + 1)
            self.operations.append((sign, 2))

    def signed(self) -> None:
        if sign := self.take("-", "+"):
            self.nested(self.signed)
            self.operations += [("negative", 1)] * (sign == "-")
            return
        self.operand()
        if self.take("^", "**"):
            self.nested(self.signed)
            self.operations.append(("^", 2))

    def operand(self) -> None:
        if self.take("("):
            self.nested(self.comparison)
            return self.close()
        if not self.tokens or self.tokens[-1].lastgroup == "sign":
            self.expected("a number, a name or (")
        token = self.tokens.pop()
        if token.lastgroup == "number":
            if not math.isfinite(number := float(token[0])):
                self.refuse(f"{token[0]} is too large")
            self.operations.append(number)
        elif self.take("("):
            self.call(token[0])
        else:
            self.operations.append(token[0])

    def call(self, name: str) -> None:
        require_known([name], _FUNCTIONS, f"function in {self.where}:")
        count = 0
        while not count or self.take(","):
            self.nested(self.comparison)
            count += 1
        self.close()
        least, most = _ARGUMENTS.get(name, (1, 1))
        if not least <= count <= most:
            self.refuse(f"{name} takes {least}{' or more' * (most > least)} values, not {count}")
        self.operations.append((name, count))

    def close(self) -> None:
        if not self.take(")"):
            self.expected("an operator or )")


def _parsed(text: str, where: str) -> Formula:
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"Cannot read {where}: it is too long, with {len(text):,} characters where "
            f"{MAX_LENGTH:,} is the limit. Give its parts names under [parameters]."
        )
    parser = _Parser(" ".join(unicodedata.normalize("NFC", text).split()), where)
    parser.comparison()
    if parser.tokens:
        parser.expected("an operator such as * or +")
    return Formula(tuple(parser.operations), parser.text, where)


def _called(function: Callable, where: str) -> Formula:
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        arguments = None
    if arguments is None or any(each.kind > each.POSITIONAL_OR_KEYWORD for each in arguments):
        raise InputError(
            f"The function for {where} needs plain arguments, each named after what it uses, as "
            "in lambda beta, I, N: beta * I / N."
        )
    names = [each.name for each in arguments if each.default is each.empty]
    title = getattr(function, "__name__", "f").replace("<lambda>", "f")
    return Formula((*names, (function, len(names))), f"{title}({', '.join(names)})", where)


def is_number(value: Any) -> bool:
    """Whether it is a finite number. TOML's true is none, nor is a whole number past any float."""
    return type(value) is not bool and issubclass(type(value), Real) and abs(value) <= 1e300


def formula(given: Any, where: str, depth: int = 0) -> Formula:
    """Read a number, a text, a function, or a list or matrix of those.

    Args:
        given: the value in the spec.
        where: its place, for messages, as in "the rate of the flow S → E".
        depth: the lists that it is inside.
    """
    given = given.tolist() if isinstance(given, np.ndarray | jax.Array) else given
    if is_number(given):
        return Formula((float(given),), f"{given:.12g}", where)
    if isinstance(given, str):
        return _parsed(given, where)
    if callable(given):
        return _called(given, where)
    if not (isinstance(given, list | tuple) and given and depth < 2):
        raise InputError(
            f"Cannot use {given!r:.60} as {where}. Give a finite number, an expression in quotes, "
            "or a list of those with one for each stratum."
        )
    items = [formula(item, where, depth + 1) for item in given]
    operations = [step for item in items for step in item.operations]
    text = f"[{', '.join(item.text for item in items)}]"
    return Formula((*operations, ("list", len(items))), text, where)
