"""An economy: the model's parameters from observable targets, and its calendar."""

import datetime as dt
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.daily import as_date
from epimodels.errors import InputError, require_known, require_number, require_whole
from epimodels.sir_macro.model import Parameters

_MAX_PERIODS = 20_000
_PRESETS: dict[str, dict[str, Any]] = {
    "ert-2021": {
        "annual_consumption": 58_000,
        "weekly_hours": 28,
        "annual_discount": 0.96,
        "illness_days": 18,
        "fatality": 0.005,
        "r0": 1.5050043,  # with which 60% are infected when nobody reacts
        "consumption_share": 1 / 6,
        "work_share": 1 / 6,
        "infected_productivity": 0.8,
        "initial_infected": 0.001,
        "step_days": 7,
        "horizon_days": 250 * 7,
        "start": "2020-03-01",
    },
    "netherlands": {
        "annual_consumption": 112.64 * 365,
        "weekly_hours": 3.4 * 7,
        "annual_discount": 0.9775,
        "illness_days": 8,
        "fatality": 0.005,
        "r0": 2.3,
        "consumption_share": 0.12,
        "work_share": 0.22,
        "infected_productivity": 0.74,
        "initial_infected": 1074 / 17.4e6,
        "step_days": 1,
        "horizon_days": 319,
        "start": "2020-02-17",
    },
}
_BELOW_ONE = ("annual_discount", "discount", "fatality", "initial_infected", "recovery", "death")
_MAY_BE_ZERO = ("_share", "_transmission", "fatality", "death")


@dataclass(frozen=True)
class Economy:
    """What `preset` returns.

    Attributes:
        parameters: the pytree that `equilibrium` takes. Its rates are per period.
        step_days: the days in a period.
        periods: the horizon, in periods.
        start: the date of period 0.
    """

    parameters: Parameters
    step_days: int
    periods: int
    start: dt.date

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.date_range(
            self.start, periods=self.periods, freq=f"{self.step_days}D", name="date"
        )

    @property
    def periods_a_year(self) -> int:
        return 365 // self.step_days


def _check_ranges(values: dict[str, Any]) -> None:
    for name, value in values.items():
        if not (name.endswith(_MAY_BE_ZERO) and value == 0):
            require_number(value, name, 0, 1 if name in _BELOW_ONE else math.inf)


def _calibrate(targets: dict[str, Any], step_days: int) -> dict[str, float]:
    """Footnotes 3 to 6 of Romijn et al."""
    if (elsewhere := 1 - targets["consumption_share"] - targets["work_share"]) < -1e-12:
        raise InputError("consumption_share and work_share add up to more than 1.")
    a_year = 365 // step_days
    consumption = targets["annual_consumption"] / a_year
    hours, removal = targets["weekly_hours"] * step_days / 7, step_days / targets["illness_days"]
    rate = targets["r0"] * removal
    return {
        "productivity": consumption / hours,
        "work_aversion": hours**-2,
        "discount": targets["annual_discount"] ** (1 / a_year),
        "infected_productivity": targets["infected_productivity"],
        "consumption_transmission": targets["consumption_share"] * rate / consumption**2,
        "work_transmission": targets["work_share"] * rate / hours**2,
        "other_transmission": max(elsewhere, 0) * rate,
        "recovery": removal * (1 - targets["fatality"]),
        "death": removal * targets["fatality"],
        "initial_infected": targets["initial_infected"],
    }


def _check(p: Parameters) -> None:
    consumption = p.productivity / math.sqrt(p.work_aversion)
    if p.recovery + p.death >= 1:
        raise InputError(
            "The illness is no longer than one period: recovery and death add up to "
            f"{p.recovery + p.death:.3g}. Use step_days = 1, or a longer illness."
        )
    if p.infected_productivity > 1:
        raise InputError("infected_productivity is a share of the healthy's, so at most 1.")
    if math.log(consumption) <= 0.5:
        raise InputError(
            f"Consumption of {consumption:.3g} a period makes life worth less than death, whose "
            "utility is 0. Give it in single currency units, such as 41000 a year."
        )
    if not p.consumption_transmission + p.work_transmission + p.other_transmission:
        raise InputError("All three transmission channels are 0, so there is no epidemic.")


def preset(name: str = "ert-2021", **changes: Any) -> Economy:
    """Return a calibrated economy, with any target or parameter changed.

    Args:
        name: "ert-2021" or "netherlands".
        changes: targets and parameters by name, as docs/sir-macro.md lists them with their units.
            Parameters are worked out from the targets, and then those given here replace them.

    Returns:
        The parameters and the calendar.

    Raises:
        InputError: if a name is unknown, or the values make no economy.
    """
    require_known([name], _PRESETS, "preset")
    require_known(changes, [*_PRESETS[name], *Parameters._fields, "periods"], "parameter")
    chosen = _PRESETS[name] | changes
    start, step_days = as_date(chosen.pop("start"), "start").date(), chosen.pop("step_days")
    if step_days not in (1, 7):
        raise InputError(f"step_days must be 1 or 7, not {step_days!r}.")
    require_whole(days := chosen.pop("horizon_days"), "horizon_days", 1)
    periods = chosen.pop("periods", math.ceil(days / step_days))
    require_whole(periods, "The number of periods", 3, _MAX_PERIODS)
    _check_ranges(chosen)
    for name in ("annual_consumption", "weekly_hours"):  # whose squares must not overflow
        require_number(chosen[name], name, 1e-100, 1e100)
    values = _calibrate(chosen, step_days)
    p = Parameters(
        **{name: np.array(chosen.get(name, value), float) for name, value in values.items()}
    )
    _check(p)
    return Economy(p, int(step_days), periods, start)
