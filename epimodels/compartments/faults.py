"""Say in words what went wrong in a run of a model, and where."""

import numpy as np
import pandas as pd

from epimodels.compartments.observations import Observations, named
from epimodels.compartments.structure import System
from epimodels.errors import InputError
from inference.errors import NumericalError
from inference.numerics.arrays import Array


def first_fault(system: System, faults: Array, days: pd.Index) -> str | None:
    """Describe the earliest fault. `faults` has the days as its last axis."""
    codes = np.asarray(faults).reshape(-1, len(days)).max(0)
    if not codes.any():
        return None
    day = int(np.argmax(codes > 0))
    (kind, name), when = system.faults[codes[day] - 1], named(days[day])
    if kind == "initial":
        size = dict(system.initial)[name].text
        return f"The initial size of {name}, {size}, is negative or undefined"
    if kind == "walk":
        return f"The walk {name} starts outside its scale, or has a negative sd"
    if kind == "step":
        return (
            f"{name} falls below zero on {when}, as the steps are too long for the rates. Raise "
            "steps_per_day"
        )
    if kind == "rate":
        flow = next(flow for flow in system.flows if flow.name == name)
        noise = "" if flow.noise is None else ", or its noise is"
        return f"On {when}, {flow.rate.where}, {flow.rate.text}, is negative or undefined{noise}"
    report = next(report for report in system.series if report.name == name)
    other = {"poisson": "", "binomial": f", or above its trials, {report.spread.text}"}.get(
        report.distribution, f", or {report.spread.where} is not above 0"
    )
    return f"On {when}, {report.mean.where}, {report.mean.text}, is negative or undefined{other}"


def require_no_fault(system: System, faults: Array, days: pd.Index, context: str = "") -> None:
    if fault := first_fault(system, faults, days):
        raise InputError(f"{fault}.{context}")


def worst_report(system: System, observations: Observations, fits: Array) -> str:
    """Name the first impossible report, or else the least likely. `fits` has axes (day, series)."""
    fits = np.where(observations.data.inputs.reported, np.asarray(fits), np.inf)
    day, place = np.unravel_index(np.argmin(fits), fits.shape)
    value, when = observations.data.observed[day, place], observations.table.index[day]
    return f"{system.series[place].name} = {value:,.10g} on {named(when)}"


def impossible(
    system: System, observations: Observations, fits: Array, where: str
) -> NumericalError:
    report = worst_report(system, observations, fits)
    if system.random:
        return NumericalError(
            f"No particle can give {report}, {where}. Check that value, the initial sizes and the "
            "parameters, or use more particles."
        )
    return NumericalError(
        f"The model cannot give {report}, {where}. Check that value, the initial sizes and the "
        "parameters."
    )
