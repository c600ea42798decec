"""Measure how often the rolling fit's 95% intervals cover the truth.

    python benchmarks/behavioral_coverage.py [--replicates R]

The epidemic is the example's, with constant coefficients. Activity's errors are independent, or an
AR(1) with coefficient 0.9 and the same SD.
"""

import argparse

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from epimodels.behavioral import Calibration, simulate
from epimodels.behavioral.observations import prepare
from epimodels.behavioral.rolling import roll

TRUTH = {"beta0": -0.7, "beta1": 6.0, "kappa0": 0.0, "kappa1": -0.03}
POPULATION, DAYS, ACTIVITY_SD = 50_000_000, 168, 0.005


def coverage(seed: int, persistence: float) -> pd.DataFrame:
    table = simulate(POPULATION, days=DAYS, activity_sd=0, seed=seed, **TRUTH)
    shocks = np.random.default_rng([seed, 1]).normal(0, ACTIVITY_SD, 2 * DAYS)
    table["activity"] += lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks)[DAYS:]
    rolled = roll(prepare(table, POPULATION, Calibration(), None, None, 8), 8, 2, 1, 14)
    rolled = rolled.sel(parameter=list(TRUTH))
    miss = abs(rolled["estimate"] - list(TRUTH.values()))
    covered = {x: miss < 1.96 * rolled[x] for x in ("pooled_error", "own_error")}
    return rolled[["weak"]].assign(covered).to_dataframe().query("not weak")[list(covered)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    seeds = range(parser.parse_args().replicates)
    for persistence in (0, 0.9):
        runs = pd.concat([coverage(seed, persistence) for seed in seeds], keys=seeds, names=["run"])
        by_run = runs.groupby(["run", "parameter"]).mean().groupby("parameter")
        print(f"Persistence {persistence}: coverage in the windows that are not flagged")
        print(by_run.agg(["mean", "sem"]).round(3))


if __name__ == "__main__":
    main()
