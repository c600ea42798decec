"""The options that the SIRD's commands share, and what SOURCE stands for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from cyclopts import Parameter

from epimodels.cli.arguments import Source, given
from epimodels.cli.reading import Reading, pairs


@Parameter(name="*", group="Sampling")
@dataclass(frozen=True, kw_only=True)
class Sampling:
    """
    Parameters
    ----------
    method
        Both are exact; NUTS is far faster.
    chains
        The number of chains.
    warmup
        NUTS's warm-up steps per chain. PMMH then takes twice as many of its own.
    draws
        Draws per chain. By default 1,000, and then more until the chains have mixed.
    max_draws
        The limit on that: 20,000, or --draws if given.
    target_accept
        NUTS's acceptance target. Raise it against divergences.
    particles
        PMMH's particle count. By default chosen from the likelihood estimate's SD.
    precision
        That of PMMH's particles. Most GPUs are far faster in float32.
    """

    method: Literal["nuts", "pmmh"] = "nuts"
    chains: int | None = None
    warmup: int | None = None
    draws: int | None = None
    max_draws: int | None = None
    target_accept: float | None = None
    particles: int | None = None
    precision: Literal["float64", "float32"] | None = None


@Parameter(name="*", group="Data")
@dataclass(frozen=True, kw_only=True)
class DataOptions:
    """
    Parameters
    ----------
    population
        The number of people. A file needs it.
    start
        Day 0, as YYYY-MM-DD. By default the first row.
    end
        The last modelled day. Later rows still supply the lagged cases.
    truncation
        `cases` (the default) keeps new infections at or above the reported cases.
    case_weekday
        The one weekday whose case count is used. By default wednesday.
    case_lag
        The days from infection to test. By default 5.
    holidays
        Test dates to replace by the working day before, separated by commas, or `none`.
        By default 2020-11-11.
    under_way
        The epidemic is under way on day 0, so people are already ill at home.
    counts
        What a series holds: daily, weekly or cumulative, as in deaths=cumulative. May be repeated.
    negative
        `missing` takes negative counts as missing. By default they are refused.
    data_dir
        The folder that holds belgium/. By default $EPIMODELS_DATA_DIR, or downloads.
    """

    population: float | None = None
    start: str | None = None
    end: str | None = None
    truncation: Literal["cases", "none"] | None = None
    case_weekday: str | None = None
    case_lag: int | None = None
    holidays: str | None = None
    under_way: bool = False
    counts: list[str] | None = None
    negative: Literal["refuse", "missing"] | None = None
    data_dir: Path | None = None

    def open(self, source: str, reading: Reading) -> Source:
        from epimodels import sird
        from epimodels.data import read_table
        from epimodels.data.text import file_hash
        from epimodels.sird.model import SERIES
        from epimodels.studies import belgium

        options = given(self)
        data_dir = options.pop("data_dir", None)
        options["counts"] = pairs(self.counts, "--counts deaths=cumulative")
        if source in ("example", "belgium"):
            reading.require_none(source)
        if self.holidays is not None:
            options["holidays"] = [x for x in self.holidays.split(",") if x not in ("", "none")]
        if source == "example":
            example = sird.example()
            return Source(source, example.table, {"population": example.population} | options, {})
        if source == "belgium":
            defaults = {"population": belgium.POPULATION, **belgium.OPTIONS}
            return Source(
                source, belgium.load(data_dir), defaults | options, belgium.file_hashes(data_dir)
            )
        table = read_table(source, SERIES, **reading.layout)
        name = Path(source).name
        return Source(f"file {name}", table, options, {name: file_hash(source)}, reading)
