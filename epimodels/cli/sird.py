"""`epimodels sird`."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from cyclopts import App, Parameter

from epimodels.cli.device import on_device
from epimodels.cli.options import command, uses
from epimodels.cli.output import Output, Resumable
from epimodels.cli.reading import Reading
from epimodels.cli.sources import Source, from_file

app = App(name="sird", help="The time-varying SIRD: spread, true cases and death rates.")


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Data:
    """
    Args:
        holidays: Test dates to replace by the working day before, separated by commas, or `none`.
            By default 2020-11-11.
        data_dir: The folder that holds belgium/. By default $EPIMODELS_DATA_DIR, or downloads.
    """

    holidays: str | None = None
    data_dir: Path | None = None

    def open(self, source: str, reading: Reading, checkpoint: Any = None) -> Source:
        from epimodels import sird
        from epimodels.sird.model import SERIES
        from epimodels.studies import belgium

        if source in ("example", "belgium"):
            reading.require_none(source)
        if source == "example":
            example = sird.example()
            opened = Source(source, example.table, {"population": example.population})
        elif source == "belgium":
            table = belgium.load_for(checkpoint, self.data_dir)
            paper = {"population": belgium.POPULATION, "truncation": "cases", **belgium.OPTIONS}
            opened = Source(source, table, paper, belgium.file_hashes(self.data_dir))
        else:
            opened = from_file(source, SERIES, reading)
        if self.holidays is None:
            return opened
        holidays = [day for day in self.holidays.split(",") if day not in ("", "none")]
        return opened._replace(defaults={**opened.defaults, "holidays": holidays})


def _toml(path: Path | None) -> dict | None:
    from epimodels.data.text import read_toml

    return read_toml(path) if path else None


@app.command
@command
def fit(
    source: str,
    /,
    *,
    params: Path | None = None,
    priors: Path | None = None,
    fit: partial = uses("sird:fit", without=["holidays"]),
    data: Data = Data(),
    reading: Reading = Reading(),
    output: Resumable = Resumable(),
) -> None:
    """Estimate reproduction numbers, true cases and death rates.

    Args:
        source: a table, `example` (simulated) or `belgium`.
        params: a TOML file of measurement SDs, such as noise_cases = 0.2.
        priors: a TOML file of priors, such as removal_rate = {mean = 0.15, sd = 0.02}.
    """
    with output.claim(Path(source).stem) as run:
        opened = data.open(source, reading, run.checkpoint)
        noise = opened.defaults.get("noise", {}) | (_toml(params) or {})
        run.deliver(
            opened.give_to(fit, noise=noise, priors=_toml(priors), checkpoint=run.checkpoint)
        )


@app.command
@command
def loglik(
    source: str,
    /,
    *,
    params: Path,
    estimate: partial = uses("sird:loglik", without=["holidays"]),
    data: Data = Data(),
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Estimate the log likelihood at given parameters. Saves a run only with --out.

    Args:
        source: a table, `example` (simulated) or `belgium`.
        params: a TOML file with the 16 parameters, and any measurement SDs.
    """
    with output.claim("loglik") if output.out else on_device(output.device) as run:
        result = data.open(source, reading).give_to(estimate, params=_toml(params))
        (run.deliver if run else output.show)(result)


@app.command
@command
def simulate(
    *, params: Path | None = None, model: partial = uses("sird:simulate"), output: Output = Output()
) -> None:
    """Simulate an epidemic, and write its reports to simulated.csv.

    Args:
        params: a TOML file with the 16 parameters, and any measurement SDs. By default the
            example's.
    """
    with output.claim("simulation") as run:
        run.deliver(model(_toml(params)))


@app.command
@command
def forecast(
    run: Path, /, *, predict: partial = uses("sird:Fit.forecast"), output: Output = Output()
) -> None:
    """Forecast deaths, hospital occupancy and cases from a fit.

    Args:
        run: the run folder of a fit.
    """
    from epimodels.sird import Fit

    with output.claim(f"{run.resolve().name}-forecast", sparing=run) as new:
        new.deliver(predict(Fit.load(run)))
