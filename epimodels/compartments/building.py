"""Check a described model, and turn it into the system that the equations run."""

import hashlib
import inspect
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp

from epimodels.compartments.consistency import (
    LABELS,
    RESERVED,
    formulas_in,
    require_consistent,
    used_by,
)
from epimodels.compartments.distributions import SPREADS
from epimodels.compartments.expressions import Formula, formula, is_number
from epimodels.compartments.priors import Prior, squeezed
from epimodels.compartments.spec import (
    Flow,
    Model,
    Series,
    Walk,
    as_entries,
    as_list,
    as_name,
    as_part,
)
from epimodels.compartments.structure import Drift, Report, System, Transfer
from epimodels.data.names import column_name
from epimodels.data.text import read_toml
from epimodels.errors import InputError, require_known, require_whole
from epimodels.runs.result import plain

Spec: TypeAlias = Model | Mapping[str, Any] | str | Path
_MOST = 100  # compartments, parameters, flows, series or strata
_DISTRIBUTIONS = {squeezed(name): name for name in SPREADS} | {
    **dict.fromkeys(("negbin", "negbinom", "negbinomial", "nbinom", "nb"), "negative binomial"),
    "gaussian": "normal",
}
_UNSTATED = {
    "negative binomial": Prior("lognormal", mean=30, sd=60),
    "log-normal": Prior("lognormal", mean=0.3, sd=0.3),
}


class Built(NamedTuple):
    """A model that has been checked."""

    model: Model
    system: System
    fixed: dict[str, float]
    priors: dict[str, Prior]
    kinds: dict[str, str]  # what each name is

    @property
    def central(self) -> dict[str, float]:
        """Every number, with those that have priors at their means."""
        return self.fixed | {name: prior.expected for name, prior in self.priors.items()}

    @property
    def stored(self) -> dict[str, Any] | None:
        """The spec as a file would hold it, unless it has Python functions."""
        return None if self._functions() else plain(_as_tables(self.model))

    @property
    def fingerprint(self) -> str:
        """What tells this model from one that a checkpoint was not made with."""
        texts = [each.text for each in formulas_in(self.system)]
        for function in self._functions():
            with suppress(OSError, TypeError):
                outer = inspect.getclosurevars(function)
                texts += map(str, filter(is_number, {**outer.globals, **outer.nonlocals}.values()))
                texts.append(inspect.getsource(function))
        described = _as_tables(self.model)
        return hashlib.sha256(repr((texts, described)).encode()).hexdigest()[:16]

    def _functions(self) -> list:
        return [function for each in formulas_in(self.system) for function in each.functions]


def _as_tables(part: Any) -> Any:
    if is_dataclass(part):
        given = {each.name: getattr(part, each.name) for each in fields(part)}
        part = {key: value for key, value in given.items() if value is not None}
    if isinstance(part, Mapping):
        return {key: _as_tables(value) for key, value in part.items()}
    if isinstance(part, list | tuple):
        return list(map(_as_tables, part))
    return "function" if callable(part) else plain(part)


class _Builder:
    """Collects the names of a model as its parts are read."""

    def __init__(self, model: Model) -> None:
        self.kinds: dict[str, str] = {}
        self.fixed: dict[str, float] = {}
        self.priors: dict[str, Prior] = {}
        self.definitions: dict[str, Formula] = {}
        self.walks: list[Drift] = []
        require_known([noise := squeezed(model.noise)], ("binomial", "none"), "noise:")
        self.binomial = noise == "binomial"
        strata = as_list(model.strata, "strata", 'strata = ["young", "old"]')
        self.strata = tuple(each.strip() for each in strata if isinstance(each, str))
        if len(set(self.strata) - {""}) < len(strata) or len(strata) > _MOST:
            raise InputError(f'strata must be up to {_MOST} different texts, such as "0-17".')

    def claim(self, given: Any, kind: str) -> str:
        name = as_name(given, f"a {kind}")
        if name in RESERVED:
            raise InputError(f"{name} is {RESERVED[name]}. Give the {kind} another name.")
        if name in self.kinds:
            raise InputError(f"{name} names both a {self.kinds[name]} and a {kind}. Rename one.")
        self.kinds[name] = kind
        return name

    def parameter(self, name: str, given: Any) -> None:
        drifts = isinstance(given, Mapping) and not {"walk", "start"}.isdisjoint(given)
        if is_number(given):
            self.fixed[name] = float(given)
        elif drifts or isinstance(given, Walk):
            walk = as_part(Walk, given, f"the random walk {name}")
            scale = squeezed(walk.walk)
            require_known([scale], ("log", "logit", "linear"), f"scale of the walk {name}:")
            require_whole(walk.every, f"every, in the walk {name},", 1, 100_000)
            start = self.value(walk.start, f"{name}_start", f"the start of the walk {name}")
            sd = self.value(walk.sd, f"{name}_sd", f"the sd of the walk {name}")
            self.walks.append(Drift(name, scale, start, sd, int(walk.every)))
            self.kinds[name] = "random walk"
        elif isinstance(given, Prior | Mapping):
            self.priors[name] = as_part(Prior, given, f"the prior of {name}")
            self.priors[name].check(name)
        else:
            self.definitions[name] = formula(given, f"the parameter {name}")

    def value(self, given: Any, name: str, where: str) -> Formula:
        """Read an expression. A prior in its place becomes a parameter of this name."""
        if isinstance(given, Prior | Mapping):
            prior = as_part(Prior, given, f"the prior of {where}")
            self.parameter(given := self.claim(name, "parameter"), prior)
        return formula(given, where)

    def flow(
        self, given: Any, number: int, compartments: list[str], taken: list[Transfer]
    ) -> Transfer:
        flow = as_part(Flow, given, f"flow number {number}")
        ends = [
            end if end is None else as_name(end, f"an end of flow number {number}")
            for end in (flow.source, flow.target)
        ]
        arrow = " → ".join(end or "outside" for end in ends)
        name = arrow if flow.name is None else self.claim(flow.name, "flow")
        title = f"the flow {arrow}" if flow.name is None else f"the flow {name} ({arrow})"
        require_known(filter(None, ends), compartments, f"compartment in {title}:")
        if ends[0] == ends[1]:
            raise InputError(f"Nobody moves in {title}. Give it a from, a to, or two that differ.")
        if flow.rate is None:
            raise InputError(f"There is no rate in {title}. Add it.")
        if any(other.name == name for other in taken):
            name = f"{name} ({number})"
        noise = None
        if flow.noise is not None:
            if not self.binomial:
                raise InputError(f'There is noise on {title}, which needs noise = "binomial".')
            own = flow.name or "_".join(filter(None, ends))
            noise = self.value(flow.noise, f"{own}_noise", f"the noise of {title}")
        return Transfer(name, ends[0], ends[1], formula(flow.rate, f"the rate of {title}"), noise)

    def report(self, header: Any, given: Any) -> Report:
        if not isinstance(header, str) or column_name(header) in ("", "day", *LABELS):
            raise InputError(f"A series cannot be named {header!r}. Name it after its column.")
        name = column_name(header)
        series = as_part(Series, given, title := f"the series {name}")
        distribution = _DISTRIBUTIONS.get(squeezed(str(series.distribution)), series.distribution)
        require_known([distribution], SPREADS, f"distribution of {title}:")
        key, mean = SPREADS[distribution], formula(series.mean, f"the mean of {title}")
        for other in ("dispersion", "trials", "sd"):
            if other != key and getattr(series, other) is not None:
                hint = f" It takes {key}." if key else ""
                raise InputError(
                    f"The series {name} is {distribution}, so it has no {other}.{hint}"
                )
        spread = getattr(series, key) if key else 1
        if spread is None and distribution == "binomial":
            counted = [
                each
                for each in used_by(mean, self.definitions)
                if self.kinds.get(each) in ("flow", "compartment")
            ]
            if len(counted) == 1:
                spread = (
                    f"sum({counted[0]})" if series.stratum is None and self.strata else counted[0]
                )
        if (spread := _UNSTATED.get(distribution) if spread is None else spread) is None:
            raise InputError(f"The series {name} is {distribution}, and needs its {key}. Add it.")
        spread = self.value(spread, f"{name}_{key}", f"the {key} of {title}")
        stratum = None
        if series.stratum is not None:
            if not self.strata:
                raise InputError(f"The series {name} has a stratum, but the model has no strata.")
            require_known([series.stratum], self.strata, f"stratum of {title}:")
            stratum = self.strata.index(series.stratum)
        if series.blank is not None:
            require_known([series.blank], ("missing", "carried"), f"blank of {title}:")
        return Report(name, distribution, mean, spread, stratum, series.blank)


def _from_model(model: Model) -> Built:
    parts = _Builder(model)
    require_whole(model.steps_per_day, "steps_per_day", 1, 1000)
    sizes = [
        (parts.claim(name, "compartment"), size)
        for name, size in as_entries(model.initial, "initial", _MOST)
    ]
    initial = {
        name: parts.value(size, f"{name}_initial", f"the initial size of {name}")
        for name, size in sizes
    }
    for name, each in initial.items():
        if parts.binomial and any(number % 1 for number in each.literals):
            raise InputError(
                f"The initial size of {name} is {each.text}. With binomial noise, sizes are whole "
                "numbers of people."
            )
    for name, given in as_entries(model.parameters, "parameters", _MOST):
        parts.parameter(parts.claim(name, "parameter"), given)
    listed = as_list(model.covariates, "covariates", 'covariates = ["doses"]')
    covariates = tuple(parts.claim(name, "covariate") for name in listed)
    flows: list[Transfer] = []
    for number, given in enumerate(as_list(model.flows, "flows", "[[flows]] above each"), 1):
        flows.append(parts.flow(given, number, list(initial), flows))
    if not 0 < len(flows) <= _MOST:
        raise InputError(f"A model needs from 1 to {_MOST} flows, each under a line [[flows]].")
    series = [parts.report(*entry) for entry in as_entries(model.series, "series", _MOST)]
    for place, report in enumerate(series):
        used = used_by(report.mean, parts.definitions) + used_by(report.spread, parts.definitions)
        series[place] = report._replace(
            flows=tuple(flow.name for flow in flows if flow.name in used)
        )
    columns = Counter([*(report.name for report in series), *map(column_name, covariates)])
    if twice := [name for name, count in columns.items() if count > 1]:
        raise InputError(f"Two series or covariates have the column {twice[0]}. Rename one.")
    infected = as_list(model.infected, "infected", 'infected = ["E", "I"]')
    require_known(infected, initial, "compartment in infected:")
    system = System(
        tuple(initial.items()),
        tuple(parts.definitions.items()),
        tuple(flows),
        tuple(parts.walks),
        tuple(series),
        covariates,
        parts.strata,
        parts.binomial,
        int(model.steps_per_day),
    )
    require_consistent(system, parts.kinds)
    return Built(model, system, parts.fixed, parts.priors, parts.kinds)


def read_model(path: str | Path) -> Model:
    """Read a spec file.

    Args:
        path: a TOML file, with the keys that docs/compartments.md describes.

    Returns:
        The model. `dataclasses.replace` makes a variant of it.

    Raises:
        InputError: if the file cannot be read, or its model cannot be used.
    """
    return build(path).model


def build(spec: Spec) -> Built:
    """Check a model, a file's tables, or the file at a path."""
    given = read_toml(spec) if isinstance(spec, str | Path) else spec
    return _from_model(as_part(Model, given, "the spec"))


def _changes(changes: Mapping[str, Any] | None, known: list[str]) -> dict[str, Formula]:
    if not isinstance(changes, Mapping | None):
        raise InputError(f'Give changes by name, as in {{"beta": 0.3}}, not as {changes!r:.60}.')
    require_known(changes or {}, known, "name to set:")
    return {
        name: formula(value, f"the value set for {name}") for name, value in (changes or {}).items()
    }


def with_values(built: Built, given: Mapping[str, Any] | None) -> dict[str, float]:
    """Return the central numbers, with those given. An expression may use the central ones."""
    central = built.central
    values = dict(central)
    for name, each in _changes(given, list(central)).items():
        require_known(each.names, [*central, "pi"], f"name in {each.where}:")
        value = each({"pi": jnp.pi, **central})
        if value.ndim or not is_number(number := float(value)):
            raise InputError(f"The value set for {name}, {each.text}, is not one finite number.")
        values[name] = number
    return values


def in_scenario(built: Built, given: Mapping[str, Any]) -> System:
    """Return the system with changes to its parameters, walks or covariates."""
    kinds = built.kinds
    settable = [name for name, kind in kinds.items() if kind not in ("compartment", "flow")]
    changes = _changes(given, settable)
    system = replace(built.system, changes=tuple(changes.items()))
    require_consistent(system, kinds)
    return system
