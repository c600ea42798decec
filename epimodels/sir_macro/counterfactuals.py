"""What another policy index would have done."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import norm

from epimodels.sir_macro.calibration import Economy
from epimodels.sir_macro.paths import Scenario, label, solved
from epimodels.sir_macro.steps import Record

_NODES = norm.ppf((np.arange(30) + 0.5) / 30)
_LEAST_RATE = 1e-6


def counterfactuals(
    economy: Economy,
    record: Record,
    indices: Mapping[str, np.ndarray],
    tax_per_index: float,
    effect: Mapping[str, float],
) -> dict[str, xr.Dataset]:
    """Shift the implied rate by the index's effect, then let people react to the new prevalence.

    The regression's effect includes that of the tax. So the factor on transmission is set such
    that, under the new tax and at the actual prevalence, the rate moves by just that effect.
    """
    p, rate, unit = economy.parameters, np.asarray(record.rate), np.ones(economy.periods)

    def shifted(index: np.ndarray, slope: float) -> np.ndarray:
        return np.maximum(rate + slope * (index - record.policy), _LEAST_RATE)

    def reacting(index: np.ndarray, slopes: np.ndarray) -> list[Scenario]:
        tax = tax_per_index * index
        actual = solved(Scenario(p, tax, unit, rate), "the observed prevalence").transmission
        return [Scenario(p, tax, actual * shifted(index, slope) / rate) for slope in slopes]

    estimate = np.array([effect["estimate"]])
    later = {name: np.where(record.locked, index, record.policy) for name, index in indices.items()}
    unaware = {
        name: Scenario(p, tax_per_index * index, unit, shifted(index, effect["estimate"]))
        for name, index in indices.items()
    }
    spread = [
        label(
            dict(enumerate(reacting(index, estimate + effect["ar_se"] * _NODES))), economy, "draw"
        )
        for index in indices.values()
    ]
    return {
        "counterfactuals": label(
            {name: reacting(index, estimate)[0] for name, index in indices.items()}, economy
        ),
        "from_lockdown": label(
            {name: reacting(index, estimate)[0] for name, index in later.items()}, economy
        ),
        "no_reaction": label(unaware, economy),
        "counterfactual_draws": xr.concat(
            spread, pd.Index(list(indices), name="scenario", dtype=object)
        ),
    }
