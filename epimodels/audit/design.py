"""A design says which panels to simulate, and draws them with both potential outcomes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import jax
import numpy as np

from epimodels.audit.model import Epidemic, spread
from epimodels.errors import InputError, require_known, require_number, require_whole

_ADOPTION = 19  # the paper's twentieth period
_PRESETS: dict[str, dict[str, Any]] = {
    "two-unit": {
        "populations": (1e5, 1e6),
        "initial_infected": (100, 1000),
        "adoption": (None, _ADOPTION),
        "unit_sd": 0.0,
    },
    "staggered": {},
    "one-treated": {},
}


@dataclass(frozen=True, kw_only=True)
class Design:
    """Which panels to simulate. The defaults are the paper's event study. Periods count from 0.

    Args:
        units: their number, unless one of the next three gives it.
        populations: each unit's, in people. By default uniform from 1 to 10 million, afresh in
            each replication.
        initial_infected: each unit's, in people. By default uniform from 0.01% to 0.1%.
        adoption: each unit's first treated period, or None for never. By default uniform.
        periods: the number of periods.
        contact: the contact rate in period 0, in infections per infected person and period.
        decay: how fast the log contact rate falls each period, policy or not.
        unit_sd: the SD of the log contact rate between units.
        effect: the policy's effect on the log contact rate. The default is log 0.8.
        removal_rate: the share of the infected who leave each period.
        fatality: the share of those leaving who die.
        noise: 0 for Poisson counts, or the further CV of negative binomial ones. By default the
            counts are exact.
        reporting: the share of infections reported in period 0.
        final_reporting: the share reported in the last period. By default as in period 0.
        reporting_sd: the SD between units of the log change in the reported share.
        assumed_removal_rate: the removal rate that the structural model is told. By default the
            true one.
        assumed_reporting: the reported share that the structural model is told. By default the
            true one in period 0.

    Raises:
        InputError: if a value is out of range, the lists differ in length, or all adopt together.
    """

    units: int = 50
    populations: Sequence[float] | None = None
    initial_infected: Sequence[float] | None = None
    adoption: Sequence[int | None] | None = None
    periods: int = 50
    contact: float = 0.3
    decay: float = 0.002
    unit_sd: float = 0.1
    effect: float = math.log(0.8)
    removal_rate: float = 0.1
    fatality: float = 0.01
    noise: float | None = None
    reporting: float = 1.0
    final_reporting: float | None = None
    reporting_sd: float = 0.0
    assumed_removal_rate: float | None = None
    assumed_reporting: float | None = None

    def __post_init__(self) -> None:
        lists = {
            name: values
            for name in ("populations", "initial_infected", "adoption")
            if (values := getattr(self, name)) is not None
        }
        if (
            not all(np.ndim(values) == 1 for values in lists.values())
            or len({len(values) for values in lists.values()}) > 1
        ):
            raise InputError(f"{', '.join(lists)} must each be a list with one entry a unit.")
        for name, values in lists.items():
            object.__setattr__(self, name, tuple(values))
            object.__setattr__(self, "units", len(values))
        require_whole(self.units, "The number of units", 2, 2000)
        require_whole(self.periods, "The number of periods", 8, 1000)
        self._check_rates()
        sizes = [require_number(size, "A population", 100) for size in self.populations or ()]
        for initial, size in zip(
            self.initial_infected or (), sizes or self.units * [1e6], strict=False
        ):
            require_number(initial, "A unit's initial_infected", 0, size)
        dates = [period for period in self.adoption or () if period is not None]
        for period in dates:
            require_whole(period, "A unit's first treated period", 0, self.periods - 1)
        if self.adoption and (max(dates, default=0) == 0 or len(set(self.adoption)) < 2):
            raise InputError("Some unit must adopt after period 0, and some other later or never.")

    def _check_rates(self) -> None:
        require_number(self.contact, "contact", 0)
        for name, limit in (("decay", 0.5), ("effect", 5)):
            require_number(getattr(self, name), name, -limit, limit)
        for name in ("unit_sd", "noise", "reporting_sd"):
            if (
                getattr(self, name) is not None
                and require_number(getattr(self, name), name, high=5) < 0
            ):
                raise InputError(f"{name} cannot be negative.")
        for name in (
            field.name
            for field in fields(self)
            if field.name.endswith(("removal_rate", "fatality", "reporting"))
        ):
            if getattr(self, name) is not None and require_number(getattr(self, name), name, 0) > 1:
                raise InputError(f"{name} is a share, so at most 1.")


def preset(name: str = "staggered", **changes: Any) -> Design:
    """Return one of the paper's designs.

    Args:
        name: "two-unit", "staggered" or "one-treated".
        **changes: any arguments of `Design`, to replace the preset's.

    Returns:
        The design, for `run` or `simulate`.

    Raises:
        InputError: if the name or a change is unknown, or a value is out of range.
    """
    require_known([name], _PRESETS, "design")
    require_known(changes, [field.name for field in fields(Design)], "setting")
    chosen = _PRESETS[name] | changes
    if name == "one-treated" and "adoption" not in changes:
        require_whole(units := changes.get("units", 50), "The number of units", 2, 2000)
        chosen["adoption"] = (_ADOPTION, *(units - 1) * [None])
    return Design(**chosen)


class Draw(NamedTuple):
    """One panel. The series are by name: cases and deaths."""

    population: np.ndarray
    treated: np.ndarray
    reported: dict[str, np.ndarray]
    expected: dict[str, np.ndarray]
    untreated: dict[str, np.ndarray]  # what would be expected with no policy
    epidemic: Epidemic
    unchecked: Epidemic


def draw(design: Design, seed: int, replication: int, periods: int | None = None) -> Draw:
    """A replication depends on its seed and number alone. More `periods` continue the same one."""
    rng, units = np.random.default_rng([seed, replication]), design.units
    population, share, adoption = rng.uniform(
        [1e6, 1e-4, 0], [1e7, 1e-3, design.periods], (units, 3)
    ).T
    level, testing = rng.normal(size=(2, units, 1))
    population = np.array(design.populations or population, float)
    initial = np.array(design.initial_infected or share * population, float)
    first = np.array(design.adoption or np.floor(adoption), float)  # None becomes NaN: never

    time = np.arange(periods or design.periods)
    treated = 1.0 * (time >= first[:, None])
    contact = design.contact * np.exp(design.unit_sd * level - design.decay * time)
    change = np.log((design.final_reporting or design.reporting) / design.reporting)
    progress = np.minimum(time / (design.periods - 1), 1)
    reporting = np.minimum(
        design.reporting * np.exp((change + design.reporting_sd * testing) * progress), 1
    )
    actual, unchecked = (
        jax.device_get(spread(contact * np.exp(effect), population, initial, design.removal_rate))
        for effect in (design.effect * treated, 0)
    )
    expected, untreated = (
        {
            "cases": reporting * epidemic.infections,
            "deaths": design.fatality * design.removal_rate * epidemic.infected,
        }
        for epidemic in (actual, unchecked)
    )

    def report(mean: np.ndarray) -> np.ndarray:
        if design.noise is None:
            return mean
        mixed = rng.gamma(design.noise**-2, mean * design.noise**2) if design.noise else mean
        return rng.poisson(mixed).astype(float)

    reported = {name: report(mean) for name, mean in expected.items()}
    return Draw(population, treated, reported, expected, untreated, actual, unchecked)
