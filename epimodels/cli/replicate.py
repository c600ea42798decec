"""`epimodels replicate`: a command for each study, and one for all."""

import sys
from pathlib import Path
from typing import Literal

from epimodels.cli.arguments import given
from epimodels.cli.audit import Counts
from epimodels.cli.behavioral import Calibrated, Estimation
from epimodels.cli.lockdown import Analysis
from epimodels.cli.output import Output, Resumable
from epimodels.cli.sird_options import Sampling


def belgium_sird(
    *,
    data_dir: Path | None = None,
    seed: int = 0,
    sampling: Sampling = Sampling(),
    output: Resumable = Resumable(),
) -> None:
    """The time-varying SIRD of Arias et al. (2022).

    Parameters
    ----------
    data_dir
        The folder that holds belgium/. By default $EPIMODELS_DATA_DIR, or downloads.
    seed
        The random seed.
    """
    from epimodels.studies import belgium

    with output.claim("belgium-sird") as run:
        run.deliver(
            belgium.replicate(data_dir, seed=seed, checkpoint=run.checkpoint, **given(sampling))
        )


def belgium_lockdown(
    *,
    data_dir: Path | None = None,
    sird_run: Path | None = None,
    sentiment: Path | None = None,
    seed: int = 0,
    analysis: Analysis = Analysis(),
    output: Output = Output(),
) -> None:
    """The effects and costs of lockdowns in Arias et al. (2022).

    Parameters
    ----------
    data_dir
        The folder that holds belgium/. By default $EPIMODELS_DATA_DIR, or downloads.
    sird_run
        A run of belgium-sird to reuse. Without it, the SIRD is fitted first.
    sentiment
        The paper's news sentiment index, as a CSV file of date and activity.
    seed
        The random seed.
    """
    from epimodels import sird
    from epimodels.data import read_table
    from epimodels.studies.belgium_lockdown import replicate

    with output.claim("belgium-lockdown", sparing=sird_run) as run:
        result = replicate(
            data_dir,
            fit=sird.Fit.load(sird_run) if sird_run else None,
            sentiment=read_table(sentiment, ["activity"]) if sentiment else None,
            seed=seed,
            **given(analysis),
        )
        run.deliver(result)


def us_behavioral(
    *,
    data_dir: Path | None = None,
    interpolation: Literal["employment", "spline"] = "employment",
    seed: int = 0,
    estimation: Estimation = Estimation(),
    calibrated: Calibrated = Calibrated(),
    output: Resumable = Resumable(),
) -> None:
    """The behavioural SIR of Droste and Stock (2021).

    Parameters
    ----------
    data_dir
        The folder that holds us/ and countries/. By default $EPIMODELS_DATA_DIR, or downloads.
    interpolation
        What turns monthly hours into daily ones.
    seed
        The random seed.
    """
    from epimodels.behavioral import Calibration
    from epimodels.studies.us import replicate

    with output.claim("us-behavioral") as run:
        options = given(estimation) | {
            "calibration": Calibration(**given(calibrated)),
            "seed": seed,
        }
        run.deliver(
            replicate(data_dir, interpolation=interpolation, checkpoint=run.checkpoint, **options)
        )


def four_countries(
    *,
    data_dir: Path | None = None,
    mobility: list[Path] | None = None,
    seed: int = 0,
    output: Output = Output(),
) -> None:
    """The implied reproduction numbers of Buckman et al. (2020).

    Parameters
    ----------
    data_dir
        The folder that holds countries/. By default $EPIMODELS_DATA_DIR, or downloads.
    mobility
        A file of region, date and a further index, such as Goldman Sachs's. May be repeated.
    seed
        The random seed of the bands.
    """
    from epimodels.studies.four_countries import replicate

    with output.claim("four-countries") as run:
        run.deliver(replicate(data_dir, mobility=mobility or (), seed=seed))


def netherlands_macro(
    *,
    data_dir: Path | None = None,
    country: list[str] | None = None,
    without: list[str] | None = None,
    output: Output = Output(),
) -> None:
    """The Dutch SIR-macro analysis of Romijn et al.

    Parameters
    ----------
    data_dir
        The folder that holds netherlands/. By default $EPIMODELS_DATA_DIR, or downloads.
    country
        A country whose index to try. May be repeated; by default SWE and KOR.
    without
        A component to leave out of the Dutch index. May be repeated; by default c2.
    """
    from epimodels.studies.netherlands import replicate

    with output.claim("netherlands-macro") as run:
        choices = {
            "countries": [x.upper() for x in country or ()],
            "without": [x.lower() for x in without or ()],
        }
        result = replicate(data_dir, **{name: x for name, x in choices.items() if x})
        run.deliver(result)


def policy_audit(
    *, data_dir: Path | None = None, counts: Counts = Counts(), output: Output = Output()
) -> None:
    """The simulations of Bou Sleiman and Gauthier (2021), and the structural model under stress.

    Parameters
    ----------
    data_dir
        The folder that holds us/. By default $EPIMODELS_DATA_DIR, or downloads.
    """
    from epimodels.studies.policy_audit import replicate

    with output.claim("policy-audit") as run:
        run.deliver(replicate(data_dir, **given(counts)))


def all_(
    *,
    data_dir: Path | None = None,
    seed: int = 0,
    out: Path = Path("runs/all"),
    resume: bool = False,
    overwrite: bool = False,
    json: bool = False,
) -> int:
    """All six studies, with one report and one scorecard.

    Parameters
    ----------
    data_dir
        The folder that holds the studies' data. By default $EPIMODELS_DATA_DIR, or downloads.
    seed
        The random seed.
    out
        The run folder. Each study gets a folder of its name in it.
    resume
        Reuse the finished studies that have this seed, these data and their default settings.
    overwrite
        Replace finished studies; with --resume, only those that cannot be reused.
    json
        Print summary.json, and nothing else, on standard output.
    """
    from epimodels.studies.all_studies import replicate_all

    overview = replicate_all(out, data_dir, seed=seed, resume=resume, overwrite=overwrite)
    print(f"Report: {out / 'report.html'}", file=sys.stderr)
    Output(json=json).show(overview)
    return 1 if overview.failures else 0
