"""`epimodels behavioral`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from epimodels.cli.arguments import Source, given
from epimodels.cli.output import Resumable
from epimodels.cli.reading import Reading


@Parameter(name="*", group="Estimation")
@dataclass(frozen=True, kw_only=True)
class Estimation:
    """
    Parameters
    ----------
    window_weeks
        The length of a window. By default 8.
    step_weeks
        The weeks from one window to the next. By default 2.
    compare_weeks
        Other window lengths to show, as in --compare-weeks 6 12.
    hac_order
        The lags of the VAR-HAC errors: 1 (the default) or 2.
    bayes
        The Bayesian model's coefficients. By default drifting; `constant` suits one window.
    chains
        The number of chains. By default 4.
    warmup
        Warm-up steps per chain. By default 500.
    draws
        Draws per chain. By default 1,500.
    target_accept
        NUTS's acceptance target, by default 0.97. Raise it against divergences.
    """

    window_weeks: int | None = None
    step_weeks: int | None = None
    compare_weeks: Annotated[list[int] | None, Parameter(consume_multiple=True)] = None
    hac_order: int | None = None
    bayes: Literal["drifting", "constant", "none"] | None = None
    chains: int | None = None
    warmup: int | None = None
    draws: int | None = None
    target_accept: float | None = None


@Parameter(name="*", group="Calibration")
@dataclass(frozen=True, kw_only=True)
class Calibrated:
    """
    Parameters
    ----------
    latent_days
        From exposure to infectiousness. By default 4.87.
    infectious_days
        From then to recovery. By default 5.
    fatality
        The share of the infected who die, on the first day. By default 0.008.
    fatality_fall
        The part of that share that goes, in a straight line. By default 0.2.
    fatality_fall_days
        The days that the fall takes. By default 277.
    seasonal_swing
        How much lower transmission is at its trough than at its peak. By default 0.25.
    seasonal_peak
        The day of the year of that peak. By default 1; about 183 south of the equator.
    steps_per_day
        Euler steps. By default 14.
    """

    latent_days: float | None = None
    infectious_days: float | None = None
    fatality: float | None = None
    fatality_fall: float | None = None
    fatality_fall_days: int | None = None
    seasonal_swing: float | None = None
    seasonal_peak: int | None = None
    steps_per_day: int | None = None


def _open(source: str, data_dir: Path | None, reading: Reading) -> Source:
    from epimodels.behavioral.simulation import EXAMPLE_POPULATION, simulate
    from epimodels.data import read_table
    from epimodels.data.text import file_hash
    from epimodels.studies import us

    if source in ("example", "us"):
        reading.require_none(source)
    if source == "example":
        return Source(source, simulate(), {"population": EXAMPLE_POPULATION}, {})
    if source == "us":
        defaults = {"population": us.POPULATION, **us.OPTIONS}
        return Source(source, us.load(data_dir), defaults, us.file_hashes(data_dir))
    table, name = read_table(source, ["deaths", "activity"], **reading.layout), Path(source).name
    return Source(f"file {name}", table, {}, {name: file_hash(source)}, reading)


def behavioral(
    source: str,
    /,
    *,
    population: float | None = None,
    start: str | None = None,
    end: str | None = None,
    data_dir: Path | None = None,
    seed: int = 0,
    estimation: Estimation = Estimation(),
    calibrated: Calibrated = Calibrated(),
    reading: Reading = Reading(),
    output: Resumable = Resumable(),
) -> None:
    """Estimate how activity drives transmission, and how deaths drive activity.

    Parameters
    ----------
    source
        A table of date, deaths and activity, `example` (simulated) or `us`.
    population
        The number of people. A file needs it.
    start
        The first modelled day, as YYYY-MM-DD. By default that of the first death.
    end
        The last modelled day. By default the last that has both series.
    data_dir
        The folder that holds us/ and countries/. By default $EPIMODELS_DATA_DIR, or downloads.
    seed
        The random seed.
    """
    from epimodels.behavioral import Calibration, fit

    with output.claim(f"{Path(source).stem}-behavioral") as run:
        opened = _open(source, data_dir, reading)
        sample = {"population": population, "start": start, "end": end}
        options: dict[str, Any] = opened.options | {
            name: x for name, x in sample.items() if x is not None
        }
        calibration = Calibration(**given(calibrated))
        result = fit(
            opened.table,
            calibration=calibration,
            seed=seed,
            checkpoint=run.checkpoint,
            **options,
            **given(estimation),
        )
        opened.credit(result)
        run.deliver(result)
