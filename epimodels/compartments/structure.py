"""What a compartment model is made of, once its spec has been read and checked."""

from dataclasses import dataclass
from typing import NamedTuple

from epimodels.compartments.expressions import Formula


class Transfer(NamedTuple):
    """A flow. `name` is its own, or else its ends."""

    name: str
    source: str | None
    target: str | None
    rate: Formula
    noise: Formula | None


class Drift(NamedTuple):
    """A parameter that follows a random walk."""

    name: str
    scale: str
    start: Formula
    sd: Formula
    every: int


class Report(NamedTuple):
    """A series, with the flows whose totals it needs."""

    name: str
    distribution: str
    mean: Formula
    spread: Formula
    stratum: int | None
    blank: str | None
    flows: tuple[str, ...] = ()


@dataclass(frozen=True)
class System:
    """A model's structure, on which its compiled programs depend. Its numbers are `params`.

    `changes` are a scenario's. In each, the changed name stands for its value without the change.
    """

    initial: tuple[tuple[str, Formula], ...]
    definitions: tuple[tuple[str, Formula], ...]
    flows: tuple[Transfer, ...]
    walks: tuple[Drift, ...]
    series: tuple[Report, ...]
    covariates: tuple[str, ...]
    strata: tuple[str, ...]
    binomial: bool
    steps: int
    changes: tuple[tuple[str, Formula], ...] = ()

    @property
    def compartments(self) -> list[str]:
        return [name for name, _ in self.initial]

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.strata),) if self.strata else ()

    @property
    def random(self) -> bool:
        return self.binomial or bool(self.walks)

    @property
    def faults(self) -> list[tuple[str, str]]:
        """What can go wrong, and to which name. A state's `fault` counts through these from 1."""
        return [
            *(("initial", name) for name in self.compartments),
            *(("walk", walk.name) for walk in self.walks),
            *(("rate", flow.name) for flow in self.flows),
            *(("step", name) for name in self.compartments),
            *(("series", report.name) for report in self.series),
        ]
