"""Re on simulated epidemics whose testing changes: the SIRD beside Cori et al. (2013).

    python benchmarks/cori.py [--out DIR]

The truth is the example's epidemic. Cori's estimator gets every day's cases, the true delay and the
true generation interval; the SIRD has its default priors, and one case count a week.
"""

import argparse
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy import special, stats

from epimodels import sird
from epimodels.report import style
from epimodels.sird import simulation
from epimodels.sird.observations import CASE_LAG

TESTING = {  # the share of infections that is tested, by day
    "steady": {0: 0.3, 90: 0.3},
    "rising": {0: 0.08, 30: 0.08, 55: 0.6, 90: 0.6},
    "falling": {0: 0.6, 55: 0.6, 80: 0.08, 90: 0.08},
}
WINDOW = 7
SCORED = slice(21, -CASE_LAG - WINDOW // 2)  # Cori's estimator needs earlier cases, and later ones
LEVELS = [0.05, 0.5, 0.95]


def epidemic(testing: dict[int, float], seed: int) -> sird.Simulation:
    key, shocks = simulation.example_shocks(jax.random.key(seed))
    days = np.arange(len(shocks) + 1)
    logits = np.interp(days, list(testing), special.logit(list(testing.values())))
    values = simulation.EXAMPLE | {"initial_logit_detection": logits[0]}
    shocks = shocks.at[:, 4].set(np.diff(logits) / values["detection_step"])
    population = simulation.EXAMPLE_POPULATION
    return simulation.simulate_shocks(key, values, population, "2020-03-01", shocks, seed)


def cori(incidence: pd.Series, removal_rate: float) -> pd.DataFrame:
    """Return quantiles of Re over centred windows, under a gamma prior with mean 5 and SD 5."""
    interval = stats.geom.pmf(np.arange(len(incidence)), removal_rate)
    pressure = pd.Series(np.convolve(incidence, interval)[: len(incidence)], incidence.index)
    cases, exposure = (x.rolling(WINDOW, center=True).sum() for x in (incidence, pressure))
    law = stats.gamma(1 + cases, scale=1 / (0.2 + exposure))
    return pd.DataFrame({level: law.ppf(level) for level in LEVELS}, incidence.index)


def fitted(table: pd.DataFrame, population: float) -> tuple[pd.DataFrame, bool]:
    fit = sird.fit(table, population, max_draws=4000, progress=False)
    bands = fit.data["smoothed"].dataset["Re"].quantile(LEVELS, ("chain", "draw"))
    return bands.to_pandas().T, fit.converged


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/cori"))
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)

    rows = {}
    figure, axes = style.panels(len(TESTING), columns=3)
    for seed, (ax, (scenario, testing)) in enumerate(zip(axes, TESTING.items(), strict=True)):
        simulated = epidemic(testing, seed)
        table, truth = simulated.table, simulated.data["truth"].dataset["Re"].to_series()[SCORED]
        incidence = table.set_index("date")["cases"].shift(-CASE_LAG).dropna()
        estimates = {
            "SIRD, all series": fitted(table, simulated.population),
            "SIRD, cases alone": fitted(table[["date", "cases"]], simulated.population),
            "Cori": (cori(incidence, simulation.EXAMPLE["removal_rate"]), None),
        }
        ax.plot(truth, color=style.INK, linestyle="--", label="Truth")
        for colour, (name, (bands, converged)) in zip(
            style.PALETTE, estimates.items(), strict=False
        ):
            low, median, high = (bands[level][truth.index] for level in LEVELS)
            rows[scenario, name] = {
                "mean error": (median - truth).abs().mean(),
                "in 90%": truth.between(low, high).mean(),
                "wrong side of 1": ((median > 1) != (truth > 1)).mean(),
                "converged": converged,
            }
            ax.plot(median, color=colour, label=name)
            ax.fill_between(truth.index, low, high, color=colour, alpha=0.15, linewidth=0)
        style.finish(ax, f"Testing is {scenario}", "Re, with 90% bands")
    print(pd.DataFrame(rows.values(), rows.keys()).round(3).to_string())
    figure.savefig(out / "cori.png", dpi=90)


if __name__ == "__main__":
    main()
