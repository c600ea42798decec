"""A model in words and equations, as a record that a stored run can show."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from epimodels.compartments import plots
from epimodels.compartments.building import Built
from epimodels.compartments.distributions import SPREADS
from epimodels.compartments.reproduction import Roles
from epimodels.compartments.structure import Transfer
from epimodels.report.page import Section

_MINUS = "\u2212"


def _term(flow: Transfer) -> str:
    rate = flow.rate.text if len(flow.rate.operations) == 1 else f"({flow.rate.text})"
    return f"{rate} * {flow.source}" if flow.source else rate


def describe(
    built: Built, roles: Roles | None, values: Mapping[str, float] | None = None
) -> dict[str, Any]:
    """Return the record. Without `values`, a parameter that has a prior shows that."""
    system, lines = built.system, {}
    for name in system.compartments:
        terms = [f"+ {_term(flow)}" for flow in system.flows if flow.target == name]
        terms += [f"{_MINUS} {_term(flow)}" for flow in system.flows if flow.source == name]
        lines[name] = f"d{name}/dt = {' '.join(terms).removeprefix('+ ') or 0}"
    equations = [("Change a day", line) for line in lines.values()]
    equations += [("Start", f"{name} = {size.text}") for name, size in system.initial]
    numbers = built.fixed if values is None else values
    equations += [("Parameter", f"{name} = {value:.6g}") for name, value in numbers.items()]
    equations += [("Definition", f"{name} = {each.text}") for name, each in system.definitions]
    equations += [
        ("Prior", f"{name} ~ {prior}")
        for name, prior in built.priors.items()
        if name not in numbers
    ]
    for walk in system.walks:
        text = (
            f"from {walk.start.text} on the {walk.scale} scale, with a daily SD of {walk.sd.text}"
        )
        equations.append(("Random walk", f"{walk.name} drifts {text}"))
    for flow in system.flows:
        if flow.noise is not None:
            equations.append(
                ("Noise", f"{flow.name} has gamma noise of intensity {flow.noise.text}")
            )
    for report in system.series:
        key = SPREADS[report.distribution]
        text = f"mean {report.mean.text}" + (f", {key} {report.spread.text}" if key else "")
        where = "" if report.stratum is None else f" in {system.strata[report.stratum]}"
        equations.append(("Report", f"{report.name} ~ {report.distribution}({text}){where}"))
    return {
        "compartments": system.compartments,
        "flows": [(flow.name, flow.source, flow.target, flow.rate.text) for flow in system.flows],
        "walks": [walk.name for walk in system.walks],
        "strata": system.strata,
        "infected": roles.infected if roles else (),
        "binomial": system.binomial,
        "steps": system.steps,
        "equations": equations,
    }


def section(model: Mapping[str, Any]) -> Section:
    if model["binomial"]:
        text = (
            f"People move at random, in {model['steps']} steps a day. In a step, each leaves with "
            f"probability 1 {_MINUS} exp({_MINUS}total rate * step). The equations give the mean "
            "change as the steps become short."
        )
    else:
        text = f"The equations are solved by Runge-Kutta, in {model['steps']} steps a day."
    if model["strata"]:
        text += f" They hold in each stratum, where N is its size: {', '.join(model['strata'])}."
    reproduction = (
        f"R0 counts {', '.join(model['infected'])} as infected. It is the top eigenvalue of the "
        "next-generation matrix at the first day's rates, with nobody infected or recovered."
        if model["infected"]
        else "No flow looks like an infection, so there is no R0. If one is, list the infected "
        'compartments, as in infected = ["E", "I"].'
    )
    table = pd.DataFrame(model["equations"], columns=["part", "equation"])
    return Section("The model", [text, reproduction], [plots.diagram(model)], table)
