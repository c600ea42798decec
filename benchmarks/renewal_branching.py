"""Re on epidemics from another simulator: the renewal model beside Cori et al. (2013).

    python benchmarks/renewal_branching.py [--trials N] [--method nuts|laplace]

Each infected person has a negative binomial number of offspring, and a chance of being reported
after a delay. Both estimators get the true generation time and delay. Cori's uses centred windows
of seven days, on cases moved back by the mean delay.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats

from epimodels import ResultWarning, renewal

DAYS, BEFORE = 110, 25
GENERATION, DELAY = (5.0, 2.0), (6.0, 3.0)  # mean and SD
OFFSPRING_SIZE, REPORTED = 1.0, 0.4
FIRST_SEED = 1000  # the priors were chosen with seeds 0 to 23 in view
SCORED = slice(7, -12)


def _days(rng: np.random.Generator, mean: float, sd: float, count: int) -> np.ndarray:
    return np.rint(rng.gamma((mean / sd) ** 2, sd**2 / mean, count)).astype(int)


def true_reproduction(rng: np.random.Generator, shape: str) -> np.ndarray:
    day = np.arange(-BEFORE, DAYS)
    if shape == "steps":
        levels = rng.uniform([1.3, 0.6, 1.1], [1.7, 0.85, 1.4])
        return levels[np.searchsorted(rng.integers([20, 60], [35, 80]), day)]
    swing, period = rng.uniform([0.2, 60], [0.4, 110])
    return np.exp(0.05 + swing * np.cos(2 * np.pi * day / period))


def branching(rng: np.random.Generator, reproduction: np.ndarray) -> np.ndarray:
    """Return daily cases. Contacts are proposed at the highest Re, and kept at their day's."""
    highest = reproduction.max()
    generation = infected = rng.integers(0, 5, 60)
    while len(generation):
        offspring = rng.poisson(
            rng.gamma(OFFSPRING_SIZE, highest / OFFSPRING_SIZE, len(generation))
        )
        days = np.repeat(generation, offspring) + _days(rng, *GENERATION, offspring.sum()).clip(1)
        days = days[days < len(reproduction)]
        generation = days[rng.random(len(days)) < reproduction[days] / highest]
        infected = np.append(infected, generation)
    seen = infected[rng.random(len(infected)) < REPORTED]
    reports = seen + _days(rng, *DELAY, len(seen))
    return np.bincount(reports, minlength=len(reproduction))[BEFORE : len(reproduction)]


def cori(cases: np.ndarray) -> np.ndarray:
    mean, sd = GENERATION
    edges = stats.gamma.cdf(np.arange(40) + 0.5, (mean / sd) ** 2, scale=sd**2 / mean)
    incidence = pd.Series(cases)
    pressure = pd.Series(np.convolve(cases, np.diff(edges, prepend=0))[: len(cases)])
    pressure[:7] = np.nan  # whose infectors are before the data
    events, exposure = (
        part.rolling(7, center=True).sum().shift(-round(DELAY[0])) for part in (incidence, pressure)
    )
    return stats.gamma.ppf([[0.05], [0.5], [0.95]], 1 + events, scale=1 / (0.2 + exposure))


def ours(cases: np.ndarray, method: str) -> tuple[np.ndarray, bool]:
    generation, delay = ({"mean": mean, "sd": sd} for mean, sd in (GENERATION, DELAY))
    spec = {"generation": generation, "series": {"cases": {"delay": delay}}}
    table = pd.DataFrame({"cases": cases}, pd.date_range("2020-01-01", periods=len(cases)))
    with warnings.catch_warnings(action="ignore", category=ResultWarning):
        fit = renewal.fit(table, spec=spec, method=method, progress=False)
    return fit.data["estimates"]["Re"].sel(quantile=[0.05, 0.5, 0.95]).to_numpy(), fit.converged


def trial(seed: int, method: str) -> list[dict]:
    rng, shape = np.random.default_rng(seed), ("steps", "smooth")[seed % 2]
    cases = branching(rng, reproduction := true_reproduction(rng, shape))
    truth, (bands, converged) = reproduction[BEFORE:][SCORED], ours(cases, method)
    return [
        {
            "shape": shape,
            "estimator": name,
            "error": np.abs(found[1, SCORED] - truth).mean(),
            "covers": ((found[0, SCORED] <= truth) & (truth <= found[2, SCORED])).mean(),
            "converged": converged or name == "Cori",
            "cases a day": cases.mean(),
        }
        for name, found in (("renewal", bands), ("Cori", cori(cases)))
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--method", default="nuts")
    arguments = parser.parse_args()
    rows = pd.DataFrame(
        [
            row
            for seed in range(FIRST_SEED, FIRST_SEED + arguments.trials)
            for row in trial(seed, arguments.method)
        ]
    )
    print(rows.groupby(["shape", "estimator"]).mean().round(3).to_string())
    print(rows.drop(columns="shape").groupby("estimator").mean().round(3).to_string())


if __name__ == "__main__":
    main()
