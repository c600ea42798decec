"""`epimodels sir-macro`."""

from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from epimodels.cli.output import Output
from epimodels.cli.reading import Reading
from epimodels.errors import InputError


def _change(entry: str) -> tuple[str, float]:
    name, _, value = (x.strip() for x in entry.partition("="))
    try:
        return name.replace("-", "_"), int(value) if value.isdigit() else float(value)
    except ValueError as error:
        raise InputError(f"Write a change as --set r0=2.5, not {entry!r}.") from error


def _require_together(**options: Any) -> None:
    used = [f"--{name.replace('_', '-')}" for name, x in options.items() if x not in (None, False)]
    needs = {
        "--cap": "--optimal-policy",
        "--frontier": "--optimal-policy",
        "--population": "--data",
        "--lockdown": "--data",
    }
    for option in used:
        if option in needs and needs[option] not in used:
            raise InputError(f"{option} needs {needs[option]}.")
    for alone in ("--optimal-policy", "--data"):
        others = [x for x in used if x != alone and x not in needs]
        if alone in used and others:
            raise InputError(f"{alone} cannot be combined with {others[0]}.")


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
    cap: float | None = None,
    frontier: bool = False,
    data: Path | None = None,
    population: float | None = None,
    lockdown: str | None = None,
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Solve the SIR-macro model, find the best containment, or fit it to a country.

    Parameters
    ----------
    preset
        The economy to start from.
    changes
        Change a target or a parameter, as in --set r0=2.5. May be repeated.
    params
        A flat TOML file of such changes.
    periods
        The horizon, in steps.
    start
        The date of period 0.
    no_feedback
        Consumption and work do not spread the disease.
    policy
        A table of date or period, with tax or index, and optionally transmission.
    optimal_policy
        Find the tax path that maximises welfare.
    cap
        With it, the highest share infected at once, such as 0.03.
    frontier
        With it, also trace deaths against output.
    data
        A table of date, prevalence, index, activity and any index_NAME, to fit the model to.
    population
        With it, the number of people.
    lockdown
        With it, the lockdown's first day. By default when the index reaches half its highest.
    """
    import epimodels.sir_macro as model
    from epimodels.data.table import header_of, read_table
    from epimodels.data.text import read_toml
    from epimodels.runs.result import Result, amend
    from epimodels.sir_macro.policy import COLUMNS

    with output.claim(f"{preset}-sir-macro") as run:
        _require_together(
            no_feedback=no_feedback,
            policy=policy,
            optimal_policy=optimal_policy,
            cap=cap is not None,
            frontier=frontier,
            data=data,
            population=population,
            lockdown=lockdown,
        )
        calendar = {x: y for x, y in (("periods", periods), ("start", start)) if y is not None}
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
        result: Result
        if data:
            used = [
                x
                for x in header_of(data, "date", **layout)
                if x.startswith(("prevalence", "index", "activity"))
            ]
            table = read_table(data, used, in_percent=True, **layout)
            result = model.analyse(table, population, economy, lockdown=lockdown)
        elif optimal_policy:
            result = model.optimal_policy(economy, cap=cap, frontier=frontier)
        else:
            table = None
            if policy:
                dates = [x for x in header_of(policy, "date", "period", **layout) if x == "date"]
                table = read_table(policy, ["period", *COLUMNS], dates=dates, **layout)
            result = model.solve(economy, table, feedback=not no_feedback)
        amend(result, "settings", {"preset": preset, "changes": changed})
        reading.record(result, params, policy, data)
        run.deliver(result)
