"""A model as its user describes it, in objects or in the tables of a TOML file."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, TypeVar

from epimodels.compartments.expressions import NAME, Expression
from epimodels.compartments.priors import Prior, squeezed
from epimodels.errors import InputError, require_known

_Part = TypeVar("_Part")


@dataclass(frozen=True)
class Flow:
    """A movement of people.

    Attributes:
        source: the compartment that they leave, `from` in a file; None for births and arrivals.
        target: the one that they enter, `to` in a file; None for deaths and departures.
        rate: a day, per member of `source`. Without a source, in people a day.
        name: by which a series uses the flow's total since its last report.
        noise: the intensity of gamma white noise on the rate, in square roots of a day.
    """

    source: str | None = None
    target: str | None = None
    rate: Expression | None = None
    name: str | None = None
    noise: Expression | Prior | None = None


@dataclass(frozen=True)
class Series:
    """How a column of the table comes about.

    Attributes:
        mean: what is expected, from compartments at the end of the day and from named flows.
        distribution: `poisson`, `negative binomial`, `binomial`, `log-normal` or `normal`.
        dispersion: the negative binomial's k, with variance mean + mean^2 / k. By default it is
            estimated.
        trials: the binomial's number at risk. By default the one flow or compartment in `mean`.
        sd: that of a normal report, or of a log-normal one's logarithm, which by default is
            estimated.
        stratum: the one that the column is of.
        blank: what an empty cell means. If `missing`, its row's events are lost. If `carried`, the
            next value counts them. By default the table decides, with a warning.
    """

    mean: Expression
    distribution: str = "poisson"
    dispersion: Expression | Prior | None = None
    trials: Expression | None = None
    sd: Expression | Prior | None = None
    stratum: str | None = None
    blank: str | None = None


@dataclass(frozen=True)
class Walk:
    """A parameter that drifts as a random walk.

    Attributes:
        start: its value on the first day.
        sd: that of a day's change.
        walk: the scale of the changes: `log`, `logit` or `linear`.
        every: the days between changes, each of which has SD `sd * sqrt(every)`.
    """

    start: Expression | Prior
    sd: Expression | Prior
    walk: str = "log"
    every: int = 1


@dataclass(frozen=True)
class Model:
    """A compartment model. Its fields are the keys of a spec file.

    An expression is a number, a text such as "beta * I / N", or a function such as
    `lambda beta, I, N: beta * I / N`, whose arguments name what it uses. With strata, it may be a
    list with one for each.

    Attributes:
        initial: each compartment's size at the end of the day before the first row.
        parameters: by name, a number, a `Prior`, a `Walk`, an expression or a matrix.
        flows: the `Flow`s.
        series: a `Series` for each column of the table that is fitted.
        noise: `binomial`, or `none` for the deterministic model.
        steps_per_day: into which a day is cut.
        strata: the names of groups, such as ages, each of which has every compartment.
        covariates: the columns of the table that expressions use.
        infected: the compartments that count as infected in R0. By default the flows tell.
    """

    initial: Mapping[str, Expression | Prior]
    parameters: Mapping[str, Expression | Prior | Walk] = field(default_factory=dict)
    flows: Sequence[Flow] = ()
    series: Mapping[str, Series] = field(default_factory=dict)
    noise: str = "binomial"
    steps_per_day: int = 4
    strata: Sequence[str] = ()
    covariates: Sequence[str] = ()
    infected: Sequence[str] = ()


_SPELLINGS: dict[type, dict[str, str]] = {
    Flow: {"from": "source", "to": "target"},
    Prior: {"low": "lower", "min": "lower", "high": "upper", "max": "upper"},
    Series: {"k": "dispersion", "n": "trials", "sigma": "sd", "sdlog": "sd"},
    Walk: {"initial": "start", "step": "sd"},
}


def as_part(kind: type[_Part], given: Any, where: str) -> _Part:
    """Return an object as it is, and build one from a file's table."""
    if isinstance(given, kind):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f"Cannot use {given!r:.60} as {where}, which must be a table of keys.")
    own = {each.name: each for each in fields(kind)}  # type: ignore[arg-type]
    spellings = _SPELLINGS.get(kind, {})
    if kind is Series:
        of_trials = squeezed(given.get("distribution")) == "binomial"
        spellings = spellings | {"size": "trials" if of_trials else "dispersion"}
    shown = ["from", "to", *list(own)[2:]] if kind is Flow else list(own)
    found: dict[Any, Any] = {}
    for key, value in given.items():
        if (name := spellings.get(key, key)) not in own:
            if key in Model.__annotations__:
                raise InputError(f"{key} stands in {where}. Move it above the first [section].")
            require_known([key], shown, f"key in {where}:")
        if name in found:
            raise InputError(f"There are two keys for {name} in {where}. Keep one.")
        found[name] = value
    for name, each in own.items():
        if name not in found and each.default is each.default_factory is MISSING:
            raise InputError(f"There is no {name} in {where}. Add it.")
    return kind(**found)


def as_name(given: Any, what: str) -> str:
    name = unicodedata.normalize("NFC", given).strip() if isinstance(given, str) else ""
    if not re.fullmatch(NAME, name):
        raise InputError(
            f"Cannot use {given!r:.60} as the name of {what}. Use letters, digits and underscores, "
            "and start with a letter."
        )
    return name


def as_list(given: Any, key: str, example: str) -> list:
    if not isinstance(given, list | tuple):
        raise InputError(f"{key} must be a list, written as {example}.")
    return list(given)


def as_entries(given: Any, section: str, most: int) -> list[tuple[Any, Any]]:
    if not isinstance(given, Mapping):
        raise InputError(f"{section} must be a table of names, written under [{section}].")
    if len(given) > most:
        raise InputError(f"[{section}] has {len(given):,} entries, where {most} is the limit.")
    for key in ("steps_per_day", "strata", "covariates"):
        if key in given:
            raise InputError(f"{key} stands in [{section}]. Move it above the first [section].")
    return list(given.items())
