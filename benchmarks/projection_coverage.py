"""Measure how often a local projection's ±1.96 errors cover the truth when events are few.

    python benchmarks/projection_coverage.py [--replicates R]

Two AR(1) series with coefficient 0.5 run for 120 periods. The shock is 1 in a few of them, and has
no effect. There are 2 lags.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from epimodels import ResultWarning, macro

ROWS, LAGS, HORIZON = 120, 2, 4


def covered(seed: int, events: int, small_sample: bool) -> np.ndarray:
    """Return whether the first series' interval holds zero, on impact and at the last horizon."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(lfilter([1], [1, -0.5], rng.normal(size=(ROWS, 2)), 0), columns=["a", "b"])
    days = rng.choice(np.arange(LAGS, ROWS - HORIZON), events, replace=False)
    fit = macro.local_projections(
        table.assign(shock=1.0 * table.index.isin(days)),
        variables=["a", "b"],
        shock="shock",
        lags=LAGS,
        horizon=HORIZON,
        small_sample=small_sample,
        time="none",
    )
    found = fit.data["estimates"].dataset.sel(variable="a", horizon=[0, HORIZON]).squeeze()
    return (abs(found["response"]) < 1.96 * found["response_se"]).to_numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    seeds = range(parser.parse_args().replicates)
    warnings.simplefilter("ignore", ResultWarning)
    for events in (1, 3, 12):
        for small_sample in (False, True):
            first, last = np.mean([covered(seed, events, small_sample) for seed in seeds], 0)
            print(f"{events} events, {small_sample=}: {first:.1%} on impact, {last:.1%} at the end")


if __name__ == "__main__":
    main()
