"""`epimodels compartments`."""

from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cyclopts import App

from epimodels.cli.options import command, uses
from epimodels.cli.output import Output, Resumable
from epimodels.cli.reading import Reading, pairs

if TYPE_CHECKING:
    from epimodels.runs.result import Result

app = App(name="compartments", help="Your own compartment model, from a short file.")


def _on_file(function: partial, file: Path, spec: Path, reading: Reading, **more: Any) -> "Result":
    from epimodels.compartments.building import build
    from epimodels.compartments.observations import read_observations

    built = build(spec)
    result = function(read_observations(file, built.system, **reading.layout), built.model, **more)
    reading.record(result, file, spec, source=f"file {file.name}")
    return result


def _values(params: Path | None, entries: list[str] | None) -> dict[str, Any]:
    from epimodels.data.text import read_toml

    return (read_toml(params) if params else {}) | pairs(entries, "--set beta=0.4")


@app.command
@command
def simulate(
    *,
    spec: Path,
    set: list[str] | None = None,
    params: Path | None = None,
    covariates: Path | None = None,
    model: partial = uses("compartments:simulate", without=["spec", "set"]),
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Simulate a model, and write its reports and compartments to simulated.csv.

    Args:
        spec: the model's TOML file, as docs/compartments.md describes.
        set: a parameter's value, as in beta=0.4. May be repeated. By default its prior's mean.
        params: a TOML file of such values.
        covariates: a table of the model's covariates by date.
    """
    from epimodels.compartments.building import build
    from epimodels.compartments.observations import read_observations

    with output.claim(f"{spec.stem}-simulation") as run:
        built = build(spec)
        table = (
            read_observations(covariates, built.system, **reading.layout) if covariates else None
        )
        result = model(built.model, set=_values(params, set), covariates=table)
        reading.record(result, spec, params, covariates)
        run.deliver(result)


@app.command
@command
def loglik(
    file: Path,
    /,
    *,
    spec: Path,
    set: list[str] | None = None,
    params: Path | None = None,
    estimate: partial = uses("compartments:loglik", without=["spec", "set"]),
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Find the log likelihood at given parameters. Saves a run only with --out.

    Args:
        file: a table of date or day, and the spec's series and covariates.
        spec: the model's TOML file, as docs/compartments.md describes.
        set: a parameter's value, as in beta=0.4. May be repeated. By default its prior's mean.
        params: a TOML file of such values.
    """
    with output.claim("loglik") if output.out else nullcontext() as run:
        result = _on_file(estimate, file, spec, reading, set=_values(params, set))
        (run.deliver if run else output.show)(result)


@app.command
@command
def fit(
    file: Path,
    /,
    *,
    spec: Path,
    fit: partial = uses("compartments:fit", without=["spec"]),
    reading: Reading = Reading(),
    output: Resumable = Resumable(),
) -> None:
    """Estimate the parameters that have priors, R0 and the compartments.

    Args:
        file: a table of date or day, and the spec's series and covariates.
        spec: the model's TOML file, as docs/compartments.md describes.
    """
    with output.claim(f"{file.stem}-{spec.stem}") as run:
        run.deliver(_on_file(fit, file, spec, reading, checkpoint=run.checkpoint))


@app.command
@command
def mle(
    file: Path,
    /,
    *,
    spec: Path,
    search: partial = uses("compartments:mle", without=["spec"]),
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Find the maximum of the likelihood, and intervals from its profiles.

    Args:
        file: a table of date or day, and the spec's series and covariates.
        spec: the model's TOML file, as docs/compartments.md describes.
    """
    with output.claim(f"{file.stem}-{spec.stem}-mle") as run:
        run.deliver(_on_file(search, file, spec, reading))


@app.command
@command
def forecast(
    run: Path,
    /,
    *,
    set: list[str] | None = None,
    predict: partial = uses("compartments:Fit.forecast", without=["spec", "set", "scenarios"]),
    output: Output = Output(),
) -> None:
    """Forecast from a fit, and compare a scenario with that on the same draws.

    Args:
        run: the run folder of a fit.
        set: the scenario's change to a parameter or covariate, as in beta=0.3 or "beta=0.7*beta".
            May be repeated.
    """
    from epimodels.compartments import Fit

    changes = pairs(set, "--set beta=0.3")
    with output.claim(f"{run.resolve().name}-forecast", sparing=run) as new:
        new.deliver(predict(Fit.load(run), set=changes))
