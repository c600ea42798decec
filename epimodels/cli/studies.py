"""`epimodels replicate`, with a command for each study and one for all, and `epimodels data`."""

import sys
from functools import partial
from pathlib import Path

from cyclopts import App

from epimodels.cli.options import command, uses
from epimodels.cli.output import Output, Resumable

replicate = App(name="replicate", help="Rerun a paper's analysis, and score it against the paper.")
data = App(name="data", help="The studies' files.")
_SET_BY_THE_STUDY = (
    "population", "start", "end", "options", "gdp_per_head", "life_value", "gdp_per_activity",
)  # fmt: skip
_varying = partial(uses, without=_SET_BY_THE_STUDY)


@replicate.command
@command
def belgium_sird(
    *,
    study: partial = uses("studies.belgium:replicate"),
    fit: partial = _varying("sird:fit"),
    output: Resumable = Resumable(),
) -> None:
    """The time-varying SIRD of Arias et al. (2022)."""
    with output.claim("belgium-sird") as run:
        run.deliver(study(**fit.keywords, checkpoint=run.checkpoint))


@replicate.command
@command
def belgium_lockdown(
    *,
    sird_run: Path | None = None,
    sentiment: Path | None = None,
    study: partial = uses("studies.belgium_lockdown:replicate"),
    analyse: partial = _varying("lockdown:analyse"),
    output: Resumable = Resumable(),
) -> None:
    """The effects and costs of lockdowns in Arias et al. (2022).

    Args:
        sird_run: a run of belgium-sird to reuse. Without it, the SIRD is fitted first.
        sentiment: the paper's news sentiment index, as a CSV file of date and activity.
    """
    from epimodels.data import read_table
    from epimodels.sird import Fit

    with output.claim("belgium-lockdown", sparing=sird_run) as run:
        fit = sird_run and Fit.load(sird_run)
        index = sentiment and read_table(sentiment, ["activity"])
        run.deliver(study(fit=fit, sentiment=index, **analyse.keywords, checkpoint=run.checkpoint))


@replicate.command
@command
def us_behavioral(
    *,
    study: partial = uses("studies.us:replicate"),
    fit: partial = _varying("behavioral:fit"),
    calibration: partial = uses("behavioral:Calibration", "Calibration"),
    output: Resumable = Resumable(),
) -> None:
    """The behavioural SIR of Droste and Stock (2021)."""
    with output.claim("us-behavioral") as run:
        run.deliver(study(**fit.keywords, calibration=calibration(), checkpoint=run.checkpoint))


@replicate.command
@command
def four_countries(
    *, study: partial = uses("studies.four_countries:replicate"), output: Output = Output()
) -> None:
    """The implied reproduction numbers of Buckman et al. (2020)."""
    with output.claim("four-countries") as run:
        run.deliver(study())


@replicate.command
@command
def netherlands_macro(
    *,
    country: list[str] | None = None,
    without: list[str] | None = None,
    study: partial = uses("studies.netherlands:replicate"),
    output: Output = Output(),
) -> None:
    """The Dutch SIR-macro analysis of Romijn et al.

    Args:
        country: a country whose index to try. May be repeated; by default SWE and KOR.
        without: a component to leave out of the Dutch index. May be repeated; by default c2.
    """
    choices = {
        "countries": [code.upper() for code in country or ()],
        "without": [component.lower() for component in without or ()],
    }
    with output.claim("netherlands-macro") as run:
        run.deliver(study(**{name: chosen for name, chosen in choices.items() if chosen}))


@replicate.command
@command
def policy_audit(
    *,
    study: partial = uses("studies.policy_audit:replicate"),
    counts: partial = uses("audit:run", only=["replications", "slow_replications"]),
    output: Resumable = Resumable(),
) -> None:
    """The simulations of Bou Sleiman and Gauthier (2021), and the structural model under stress."""
    with output.claim("policy-audit") as run:
        run.deliver(study(**counts.keywords, checkpoint=run.checkpoint))


@replicate.command
@command
def all_(
    *,
    out: Path = Path("runs/all"),
    json: bool = False,
    studies: partial = uses("studies.all_studies:replicate_all"),
) -> int:
    """All six studies, with one report and one scorecard.

    Args:
        json: print summary.json, and nothing else, on standard output.
    """
    overview = studies(out)
    print(f"Report: {out / 'report.html'}", file=sys.stderr)
    Output(json=json).show(overview)
    return 1 if overview.failures else 0


@data.command
@command
def fetch(study: str, /, *, download: partial = uses("studies.download:fetch")) -> None:
    """Download a study's files, and list each with its credit and terms."""
    for path, credit in download(study).items():
        print(f"{path}\n  {credit}")
