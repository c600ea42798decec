"""Check that a system's formulas fit together: their names, their order and their shapes."""

from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter

import jax
import jax.numpy as jnp

from epimodels.compartments.expressions import Formula
from epimodels.compartments.model import Values
from epimodels.compartments.structure import System
from epimodels.errors import InputError, require_known

LABELS = ("date", "chain", "draw", "quantile", "stratum", "replicate", "scenario", "quantity")
RESERVED = {
    "N": "the sum of all compartments",
    "t": "the time in days",
    **dict.fromkeys(LABELS, "a label of the results"),
}


def formulas_in(system: System) -> Iterator[Formula]:
    parts = (*system.initial, *system.definitions, *system.flows, *system.walks, *system.series)
    return (
        item for part in (*parts, *system.changes) for item in part if isinstance(item, Formula)
    )


def used_by(start: Formula, formulas: Mapping[str, Formula]) -> list[str]:
    """Return the names that a formula uses, itself or through `formulas`."""
    names = start.names
    for name in names:
        names += (
            [more for more in formulas[name].names if more not in names] if name in formulas else []
        )
    return names


def _require_names(system: System, kinds: Mapping[str, str]) -> None:
    """Refuse a name that is unknown, is defined by itself, or has no value where it is used."""
    kinds = {"pi": "parameter", "N": "total", "t": "time", **kinds}
    for each in formulas_in(system):
        try:
            require_known(each.names, kinds, f"name in {each.where}:")
        except InputError as error:
            hint = 'If it is a column of the table, list it as in covariates = ["doses"].'
            misspelt = "Did you mean" in str(error)
            raise InputError(str(error) if misspelt else f"{error} {hint}") from None
    definitions = dict(system.definitions)
    at_first = definitions | dict(system.initial) | {walk.name: walk.start for walk in system.walks}
    during = {name: each.names for name, each in definitions.items()}
    for name, change in system.changes:
        during[name] = [*during.get(name, ()), *(used for used in change.names if used != name)]
    try:
        for graph in (during, {name: each.names for name, each in at_first.items()}):
            TopologicalSorter(graph).prepare()
    except CycleError as error:
        circle = " → ".join(error.args[1][::-1])
        raise InputError(f"A name is defined by itself: {circle}. Break the circle.") from None

    def refuse(each: Formula | None, formulas: Mapping[str, Formula], *barred: str) -> None:
        for name in used_by(each, formulas) if each else ():
            if kinds[name] in barred:
                what = RESERVED.get(name, f"a {kinds[name]}")
                raise InputError(
                    f"{name} is {what}, which cannot be used in {each and each.where}."
                )

    for each in (*dict(system.initial).values(), *(walk.start for walk in system.walks)):
        refuse(each, at_first, "flow", "covariate", "total")
    for walk in system.walks:
        refuse(walk.sd, definitions | dict(system.changes), *set(kinds.values()) - {"parameter"})
    for flow in system.flows:
        refuse(flow.rate, definitions, "flow")
        refuse(flow.noise, definitions, "flow")
    for _, change in system.changes:
        refuse(change, definitions, "flow")


def _require_shapes(system: System, kinds: Mapping[str, str]) -> None:
    """Trace each formula, and refuse one that gives other than a number or a value a stratum."""
    definitions = dict(system.definitions)
    by_stratum = {name for name, kind in kinds.items() if kind in ("compartment", "flow")} | {"N"}
    known = {
        name: jax.ShapeDtypeStruct(system.shape if name in by_stratum else (), jnp.float64)
        for name in [*kinds, "N", "t"]
        if name not in definitions
    }

    def shape_of(each: Formula) -> tuple[int, ...]:
        try:
            return jax.eval_shape(lambda known: each(Values(system, known)), known).shape
        except (TypeError, ValueError, IndexError) as error:
            cause = str(error).splitlines()[0]
            remedy = (
                "Write a function with jax.numpy, and use jnp.where in the place of if."
                if each.functions
                else f"There are {len(system.strata)} strata, and a list needs a value for each. "
                "@ takes a matrix and a list."
            )
            raise InputError(
                f"Cannot work out {each.where}, {each.text:.80}: {cause} {remedy}"
            ) from error

    def require(each: Formula | None, allowed: list[tuple], remedy: str) -> None:
        if each and (shape := shape_of(each)) not in allowed:
            size = " by ".join(map(str, shape))
            raise InputError(f"There are {size} values in {each.where}, {each.text:.80}. {remedy}")

    count = len(system.strata)
    remedy = (
        f"Give one, or one for each of the {count} strata."
        if count
        else "Give one, or name the strata."
    )
    graph = {name: each.names for name, each in definitions.items()}
    for name in TopologicalSorter(graph).static_order():
        require(definitions.get(name), [(), system.shape, 2 * system.shape], remedy)
    rates = [each for flow in system.flows for each in (flow.rate, flow.noise)]
    for each in (*dict(system.initial).values(), *rates):
        require(each, [(), system.shape], remedy)
    for walk in system.walks:
        for each in (walk.start, walk.sd):
            require(each, [()], "A walk is one number.")
    for report in system.series:
        allowed = [()] if report.stratum is None else [(), system.shape]
        for each in (report.mean, report.spread):
            require(each, allowed, "Add them up with sum(...), or give the series a stratum.")


def require_consistent(system: System, kinds: Mapping[str, str]) -> None:
    """`kinds` says what each name is: a compartment, flow, parameter, random walk or covariate."""
    _require_names(system, kinds)
    _require_shapes(system, kinds)
