"""Read a function's arguments from its source, since importing it would import JAX."""

import ast
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, reduce
from operator import or_
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_origin

import docstring_parser

_ROOT = Path(__file__).parents[2]
_PLAIN = {"bool": bool, "int": int, "float": float, "str": str, "Path": Path}


class Argument(NamedTuple):
    """An argument that can be typed. The hint `dict` stands for entries such as NAME=VALUE."""

    name: str
    hint: Any
    default: Any  # None if it has none that can be shown
    required: bool
    help: str


@cache
def _statements(module: str) -> list[ast.stmt]:
    path = _ROOT.joinpath(*module.split("."))
    file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    ours = module.startswith(("epimodels", "inference"))
    return ast.parse(file.read_text("utf-8")).body if ours else []


def _find(module: str, name: str, among: list[ast.stmt] | None = None) -> tuple[str, Any]:
    """Follow imports to a name's definition or value. That of another package's name is None."""
    for statement in among or _statements(module):
        match statement:
            case ast.FunctionDef() | ast.ClassDef() if statement.name == name:
                return module, statement
            case ast.Assign([ast.Name(own)], value) | ast.AnnAssign(ast.Name(own), _, value):
                if own == name:
                    return module, value
            case ast.ImportFrom(str(origin), aliases):
                for alias in aliases:
                    if (alias.asname or alias.name) == name:
                        return _find(origin, alias.name)
    return module, None


def _value(module: str, node: Any) -> Any:
    if isinstance(node, ast.Name):
        return _value(*_find(module, node.id))
    with suppress(ValueError):
        return ast.literal_eval(node)


def _hints(module: str, node: Any) -> list[Any]:
    """Return those alternatives of an annotation that can be typed on a command line."""
    match node:
        case ast.BinOp(left, ast.BitOr(), right):
            return _hints(module, left) + _hints(module, right)
        case ast.Name(name):
            return [_PLAIN[name]] if name in _PLAIN else _hints(*_find(module, name))
        case ast.Subscript(ast.Name("Literal"), choices):
            return [Literal[_value(module, choices)]]
        case ast.Subscript(ast.Name("Sequence"), item) if hint := _hint(module, item):
            return [list[hint]]  # type: ignore[valid-type]
        case ast.Subscript(ast.Name("Mapping"), ast.Tuple([_, item])):
            hint = _hint(module, item)
            return [dict] if hint is str or get_origin(hint) is Literal else []
    return []


def _hint(module: str, node: Any) -> Any:
    """Return the widest alternative, or else their union, or None."""
    hints = _hints(module, node)
    widest = [hint for hint in hints if get_origin(hint) is list]
    widest += [hint for hint in (Path, str) if hint in hints]
    return widest[0] if widest else reduce(or_, hints) if hints else None


def described_in(docstring: str | None) -> dict[str, str]:
    """Return the entries under a Google docstring's Args or Attributes, as sentences."""
    entries = docstring_parser.parse(docstring or "", docstring_parser.Style.GOOGLE).params
    texts = {entry.arg_name: " ".join((entry.description or "").split()) for entry in entries}
    return {name: text[:1].upper() + text[1:] for name, text in texts.items()}


def _arguments(module: str, node: Any, without: tuple[str, ...]) -> Iterator[Argument]:
    helps, is_function = described_in(ast.get_docstring(node)), isinstance(node, ast.FunctionDef)
    declared: list[tuple[str, Any, Any]]
    if is_function:
        given = node.args
        padding = [None] * (len(given.args) - len(given.defaults))
        both = zip(given.args + given.kwonlyargs, padding + given.defaults + given.kw_defaults)  # noqa: B905
        declared = [(each.arg, each.annotation, default) for each, default in both]
    else:
        fields = (line for line in node.body if isinstance(line, ast.AnnAssign))
        declared = [(ast.unparse(each.target), each.annotation, each.value) for each in fields]
    for name, annotation, default in declared:
        if name not in without and (hint := _hint(module, annotation)):
            required = is_function and default is None
            yield Argument(name, hint, _value(module, default), required, helps.get(name, ""))
    match node.args.kwarg if is_function else None:
        case ast.arg(name, ast.Subscript(ast.Name("Unpack"), ast.Name(keys))) if (
            name not in without
        ):
            yield from _arguments(*_find(module, keys), without)


def arguments_of(target: str, without: tuple[str, ...] = ()) -> list[Argument]:
    """Return the arguments of `module:function`, `module:Class` or `module:Class.method`.

    The keys of `**options: Unpack[Options]` count. Tables, results and the like are left out.
    """
    module, _, dotted = target.partition(":")
    node = None
    for name in dotted.split("."):
        module, node = _find(module, name, node and node.body)
    return list(_arguments(module, node, without))
