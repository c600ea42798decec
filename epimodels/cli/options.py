"""Give a command the options of the Python functions that it uses.

    @command
    def forecast(run: Path, /, *, predict: partial = uses("sird:Fit.forecast")) -> None:

Each argument of the function that can be typed becomes an option, with the function's default and
help. `predict` arrives as that function, with the options that the user gave in its `keywords`.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pkgutil import resolve_name
from typing import Annotated, Any, Literal, get_args, get_origin

from cyclopts import Parameter

from epimodels.cli.declarations import Argument, arguments_of, described_in
from epimodels.cli.reading import pairs

_PYTHON_ONLY = ("checkpoint", "progress")
_AS_PAIRS = " Give each as NAME=VALUE."
_SAMPLING = ("method", "chains", "warmup", "draws", "max_draws", "target_accept")


@dataclass(frozen=True)
class _Used:
    target: str
    group: str | None = None
    without: Sequence[str] = ()
    only: Sequence[str] | None = None
    more_choices: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def arguments(self) -> dict[str, Argument]:
        declared = arguments_of(self.target, (*_PYTHON_ONLY, *self.without))
        found = {each.name: each for each in declared if not self.only or each.name in self.only}
        for name, choice in self.more_choices.items():
            found[name] = found[name]._replace(hint=Literal[(*get_args(found[name].hint), choice)])
        return found

    def bind(self, given: Mapping[str, Any]) -> partial:
        keywords = {name: given[name] for name in self.arguments if name in given}
        for name in keywords:
            if self.arguments[name].hint is dict:
                keywords[name] = pairs(given[name], f"--{name.replace('_', '-')} NAME=VALUE")
        return partial(resolve_name(self.target), **keywords)


def uses(target: str, group: str | None = None, **choice: Any) -> Any:
    """Stand for a function or dataclass, whose arguments become the command's options.

    Args:
        target: its place under `epimodels`, as in "sird:fit" or "studies.us:replicate".
        group: the heading of its options in the help.
        choice: `without` or `only`, a list of its arguments; `more_choices`, by argument, a value
            that the command handles itself.
    """
    return _Used(f"epimodels.{target}", group, **choice)


def _option(argument: Argument, group: str | None) -> inspect.Parameter:
    name, hint, default = argument.name, argument.hint, argument.default
    settings = Parameter(
        group=group or ("Sampling" if name in _SAMPLING else "Parameters"),
        consume_multiple=get_origin(hint) is list or None,
        negative=f"--no-{name.replace('_', '-')}" if default is True else (),
    )
    default = bool(default) if hint is bool else None if default == () else default
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if argument.required else default,
        annotation=Annotated[list[str] if hint is dict else hint, settings],
    )


def command(body: Callable) -> Callable:
    """Replace each `uses(...)` in a command's signature by the options that it stands for.

    The command's own parameters and docstring go before a function's. An option that several
    functions have goes to each, and is required only if all the command's functions have it.
    """
    declared = inspect.signature(body).parameters
    used = {name: each.default for name, each in declared.items() if type(each.default) is _Used}
    helps, options = described_in(body.__doc__), {}
    for slot, parameter in declared.items():
        if slot not in used:
            options[slot] = parameter
            continue
        for name, argument in used[slot].arguments.items():
            helps.setdefault(name, argument.help + _AS_PAIRS * (argument.hint is dict))
            sharing = sum(name in function.arguments for function in used.values())
            argument = argument._replace(required=argument.required and sharing == len(used))
            options.setdefault(name, _option(argument, None if sharing > 1 else used[slot].group))

    def run(*positional: Any, **given: Any) -> Any:
        own = {name: given.pop(name) for name in declared.keys() - used if name in given}
        return body(*positional, **own, **{slot: each.bind(given) for slot, each in used.items()})

    for name in helps.keys() & options:
        hint, text = options[name].annotation, Parameter(help=helps[name])
        options[name] = options[name].replace(annotation=Annotated[hint, text])
    run.__name__, run.__doc__ = body.__name__, (body.__doc__ or "").partition("Args:")[0]
    run.__signature__ = inspect.Signature(list(options.values()))  # type: ignore[attr-defined]
    return run
