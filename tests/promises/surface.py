"""Describe the public names, their arguments and the commands' options, as JSON.

`released_surface.json` is what this prints with the released commit first on PYTHONPATH.
"""

import importlib
import inspect
import json
import re
import sys
import types
import typing
from pathlib import Path

from cyclopts import App

import epimodels
from epimodels import cli

EMPTY = inspect.Parameter.empty


def _default(value):
    return getattr(value, "__name__", None) or repr(value)


def arguments(function):
    """Return each argument's place or kind, and its default, with those of an `Unpack`."""
    found = {}
    for place, (name, argument) in enumerate(inspect.signature(function).parameters.items()):
        if argument.kind is argument.VAR_KEYWORD:
            found["**"] = "any keyword"
            for keys in typing.get_args(argument.annotation):
                found |= dict.fromkeys(getattr(keys, "__annotations__", ()), "keyword")
            continue
        kind = "keyword" if argument.kind is argument.KEYWORD_ONLY else f"place {place}"
        if argument.kind in (argument.POSITIONAL_ONLY, argument.VAR_POSITIONAL):
            kind += f", {argument.kind.description}"
        default = "required" if argument.default is EMPTY else f"= {_default(argument.default)}"
        found[name] = f"{kind}, {default}"
    return found


def _member(kind, name):
    member = inspect.getattr_static(kind, name, None)
    if name == "kind":
        return member
    if inspect.isfunction(member) or isinstance(member, classmethod):
        return arguments(getattr(kind, name))
    return "attribute"


def _describe(thing, documented_members):
    if not callable(thing):
        return {"value": repr(thing)}
    if not isinstance(thing, type):
        return {"arguments": arguments(thing)}
    if issubclass(thing, BaseException):
        bases = (base.__name__ for base in thing.__mro__[1:])
        return {"bases": dict.fromkeys(bases, "base")}
    if typing.is_typeddict(thing):
        required = thing.__required_keys__
        keys = thing.__annotations__
        return {"keys": {key: "required" if key in required else "optional" for key in keys}}
    if hasattr(thing, "headline"):  # a result, whose constructor is internal
        names = [name for name in dir(thing) if not name.startswith("_") or name == "__getitem__"]
        return {"members": {name: _member(thing, name) for name in names}}
    members = {name: _member(thing, name) for name in documented_members}
    return {"arguments": arguments(thing), "members": members}


def names():
    """Describe what each module exports in `__all__`, which is what docs/api.md lists."""
    root, found = Path(epimodels.__file__).parents[1], {}
    for path in sorted([*root.glob("epimodels/**/*.py"), *root.glob("inference/**/*.py")]):
        if re.search(r"(?m)^__all__\b", path.read_text("utf-8")):
            dotted = ".".join(path.relative_to(root).with_suffix("").parts)
            module = importlib.import_module(dotted.removesuffix(".__init__"))
            for name in module.__all__:
                thing = getattr(module, name)
                own = vars(thing) if isinstance(thing, type) else ()
                members = [member for member in own if not member.startswith("_")]
                found[f"{module.__name__}.{name}"] = _describe(thing, members)
    return found


def _option(argument):
    """Say what may be typed. A default of None stands for that of the Python function."""
    field, hint = argument.field_info, argument.hint
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        hint = next(part for part in typing.get_args(hint) if part is not type(None))
    if repeated := typing.get_origin(hint) in (list, tuple):
        hint = typing.get_args(hint)[0]
    described = {"required": bool(argument.required), "repeated": repeated}
    if typing.get_origin(hint) is typing.Literal:
        described["choices"] = dict.fromkeys(typing.get_args(hint), "choice")
    else:
        described["type"] = getattr(hint, "__name__", str(hint))
    if field.kind is field.POSITIONAL_ONLY:
        described["place"] = argument.index
    if argument.parameter.consume_multiple:
        described["takes_several"] = True
    if not argument.required and field.default not in (None, EMPTY):
        described["default"] = str(field.default)
    return described


def commands(app=None, words=("epimodels",)):
    """Describe every command's options."""
    app = app or next(value for value in vars(cli).values() if _is_top(value))
    if app.default_command:
        shown = (option for option in app.assemble_argument_collection() if option.show)
        return {" ".join(words): {option.name: _option(option) for option in shown}}
    found = {}
    for word in app:
        if not word.startswith("-"):
            found |= commands(app[word], (*words, word))
    return found


def _is_top(value):
    return isinstance(value, App) and value.name == ("epimodels",)


if __name__ == "__main__":
    surface = names() | commands()
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in surface.items())
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
