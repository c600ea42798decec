"""Measure how often the rolling fit's 95% intervals cover the truth.

    python benchmarks/behavioral_coverage.py [--replicates R]

The epidemic is the example's, with constant coefficients. Activity's errors are independent, or an
AR(1) with coefficient 0.9 and the same SD. In the third case deaths are untidy too: they have a
weekday pattern, and three times Poisson's variance.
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
CASES = {"Independent": (0, False), "AR(1)": (0.9, False), "AR(1), untidy deaths": (0.9, True)}
WEEKDAYS = np.array([0.6, 0.7, 1.2, 1.2, 1.2, 1.1, 1.0])


def epidemic(seed: int, persistence: float, untidy: bool) -> pd.DataFrame:
    table = simulate(POPULATION, days=DAYS, activity_sd=0, seed=seed, **TRUTH)
    rng = np.random.default_rng([seed, 1])
    shocks = rng.normal(0, ACTIVITY_SD, 2 * DAYS)
    table["activity"] += lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks)[DAYS:]
    if untidy:
        table["deaths"] = rng.poisson(rng.gamma(table["deaths"] * np.resize(WEEKDAYS, DAYS)))
    return table


def coverage(table: pd.DataFrame, intervals: str) -> pd.DataFrame:
    """Return whether each published estimate's intervals cover, by window and parameter."""
    observations = prepare(table, POPULATION, Calibration(), None, None, 8)
    rolled = roll(observations, 8, 2, 1, 14, intervals).sel(parameter=list(TRUTH))
    miss = abs(rolled["estimate"] - list(TRUTH.values()))
    errors = ["own_error", "pooled_error"] if intervals == "paper" else ["own_error"]
    covered = {name: (miss < 1.96 * rolled[name]).where(~rolled["weak"]) for name in errors}
    return rolled[["weak"]].assign(covered).to_dataframe()[["weak", *errors]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--intervals", choices=["corrected", "paper"], default="corrected")
    arguments = parser.parse_args()
    seeds = range(100, 100 + arguments.replicates)
    for case, errors in CASES.items():
        runs = [coverage(epidemic(seed, *errors), arguments.intervals) for seed in seeds]
        windows = pd.concat(runs, keys=seeds, names=["run"]).astype(float)
        means = windows.groupby("parameter").mean()
        by_run = windows["own_error"].groupby(["run", "parameter"]).mean()
        print(f"{case}: the share withheld, and the coverage of the rest")
        print(means.assign(sem=by_run.groupby("parameter").sem()).round(3), flush=True)


if __name__ == "__main__":
    main()
