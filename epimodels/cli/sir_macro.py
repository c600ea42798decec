"""`epimodels sir-macro`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from epimodels.cli.options import command, uses
from epimodels.cli.output import Output
from epimodels.cli.reading import Reading
from epimodels.errors import InputError


def _change(entry: str) -> tuple[str, float]:
    name, _, value = (part.strip() for part in entry.partition("="))
    try:
        return name.replace("-", "_"), int(value) if value.isdigit() else float(value)
    except ValueError as error:
        raise InputError(f"Write a change as --set r0=2.5, not {entry!r}.") from error


def _require_one_task(asked: dict[str, Any], own_options: dict[str, partial]) -> None:
    """`own_options` has the tasks that stand alone, each with the function that does it."""
    for task, function in own_options.items():
        others = [option for option, value in asked.items() if value and option != task]
        if function.keywords and not asked[task]:
            raise InputError(f"--{next(iter(function.keywords)).replace('_', '-')} needs {task}.")
        if asked[task] and others:
            raise InputError(f"{task} cannot be combined with {others[0]}.")


@command
def sir_macro(
    *,
    preset: Literal["ert-2021", "netherlands"] = "ert-2021",
    changes: Annotated[list[str] | None, Parameter(name="--set")] = None,
    params: Path | None = None,
    periods: int | None = None,
    start: str | None = None,
    no_feedback: bool = False,
    policy: Path | None = None,
    optimal_policy: bool = False,
    data: Path | None = None,
    optimise: partial = uses("sir_macro:optimal_policy", "With --optimal-policy"),
    analyse: partial = uses("sir_macro:analyse", "With --data", without=["tax_per_index"]),
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Solve the SIR-macro model, find the best containment, or fit it to a country.

    Args:
        preset: the economy to start from.
        changes: change a target or a parameter, as in --set r0=2.5. May be repeated.
        params: a flat TOML file of such changes.
        periods: the horizon, in steps.
        start: the date of period 0.
        no_feedback: consumption and work do not spread the disease.
        policy: a table of date or period, with tax or index, and optionally transmission.
        optimal_policy: find the tax path that maximises welfare.
        data: a table of date, prevalence, index, activity and any index_NAME, to fit the model to.
    """
    import epimodels.sir_macro as model
    from epimodels.data.table import header_of, read_table
    from epimodels.data.text import read_toml
    from epimodels.runs.result import amend
    from epimodels.sir_macro.policy import COLUMNS

    with output.claim(f"{preset}-sir-macro") as run:
        asked = {"--no-feedback": no_feedback, "--policy": policy}
        asked |= {"--optimal-policy": optimal_policy, "--data": data}
        _require_one_task(asked, {"--optimal-policy": optimise, "--data": analyse})
        given = {"periods": periods, "start": start}
        calendar = {name: value for name, value in given.items() if value is not None}
        if data and calendar:
            raise InputError(
                "With --data, the table sets the days. Leave out --periods and --start."
            )
        changed = (
            (read_toml(params) if params else {}) | dict(map(_change, changes or [])) | calendar
        )
        economy = model.preset(preset, **changed)
        layout = reading.layout
        if not (data or policy):
            reading.require_none(preset)
        if data:
            header = header_of(data, "date", **layout)
            used = [name for name in header if name.startswith(("prevalence", "index", "activity"))]
            table = read_table(data, used, in_percent=True, **layout)
            result = analyse(table, economy=economy, **{"population": None} | analyse.keywords)
        elif optimal_policy:
            result = optimise(economy)
        else:
            table = None
            if policy:
                dates = ["date"] if "date" in header_of(policy, "date", "period", **layout) else []
                table = read_table(policy, ["period", *COLUMNS], dates=dates, **layout)
            result = model.solve(economy, table, feedback=not no_feedback)
        amend(result, "settings", {"preset": preset, "changes": changed})
        reading.record(result, params, policy, data)
        run.deliver(result)
