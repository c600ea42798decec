"""Measure how often the lockdown analysis calls an effect distinguishable from none.

    python benchmarks/lockdown_power.py IDENTIFICATION [--elasticities 0 1 2] [--trials N]

The epidemics are those of reactive_epidemic.py. At elasticity 0 policy does nothing, and the share
is the test's size; above it, its power. Each trial fits the VAR with 200 draws, and stops running
placebos once the verdict can no longer change.
"""

import argparse

import jax
import numpy as np
import reactive_epidemic
from scipy import stats

from epimodels.errors import InputError
from epimodels.lockdown import model, observations, placebos, tightening
from epimodels.macro.series import prepare_series
from inference import NumericalError

EXOGENOUS = ["temperature"]


def trial(seed: int, elasticity: float, arguments: argparse.Namespace) -> tuple[float, bool]:
    """Return the median deaths averted, or NaN if the VAR fails, and the verdict."""
    epidemic = reactive_epidemic.simulate(seed, elasticity)
    outside, _ = observations.outside_series(epidemic, 7)
    levels = observations.filtered_table(reactive_epidemic.as_fit(epidemic).data, outside)
    table, _ = prepare_series(levels, model.VARIABLES + EXOGENOUS, {"log_percent": model.LOGGED})
    choices = tightening.specify(table, arguments.identification, arguments.lags, arguments.prior)
    keys = jax.random.split(jax.random.key(seed), arguments.placebos + 1)
    try:
        response = tightening.tightening_responses(keys[0], table, EXOGENOUS, choices, 200)
    except (InputError, NumericalError):
        return np.nan, False
    estimate, found = np.median(tightening.deaths_averted(response)), np.zeros(0)
    for key in keys[1:]:
        if estimate <= 0 or 1 + (found >= estimate).sum() > placebos.LEVEL * len(keys):
            return estimate, False
        found = np.append(found, placebos.placebo_estimate(key, table, EXOGENOUS, choices))
    return estimate, placebos.against_placebos(estimate, found)["distinguishable"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("identification", choices=["rule", "narrative", "recursive"])
    parser.add_argument("--elasticities", type=float, nargs="+", default=[0, 1, 2])
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--placebos", type=int, default=placebos.LEAST)
    parser.add_argument("--lags", type=int, default=model.SVAR_LAGS)
    parser.add_argument("--prior", default="flat")
    arguments = parser.parse_args()
    seeds = range(1000, 1000 + arguments.trials)
    for elasticity in arguments.elasticities:
        estimates, verdicts = zip(
            *(trial(seed, elasticity, arguments) for seed in seeds), strict=True
        )
        truth = np.median([reactive_epidemic.deaths_averted(seed, elasticity) for seed in seeds])
        low, high = stats.binomtest(sum(verdicts), len(seeds)).proportion_ci(0.9, "wilson")
        print(
            f"{arguments.identification}, elasticity {elasticity:g}: {sum(verdicts)} of "
            f"{len(seeds)} distinguishable (90% interval {low:.0%} to {high:.0%}). Median deaths "
            f"averted {np.nanmedian(estimates):.0f}, for a truth of {truth:.0f}. "
            f"{np.isnan(estimates).sum()} fits failed.",
            flush=True,
        )


if __name__ == "__main__":
    main()
