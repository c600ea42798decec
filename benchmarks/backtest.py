"""A rolling backtest of the SIRD's forecast on Belgium, beside a forecast of no change.

    python benchmarks/backtest.py [--data-dir DIR] [--out DIR]

Each fit sees no row after its origin, no survey still in the field, and measurement SDs calibrated
from what it sees. The rows are December's revision, since earlier vintages are not at hand.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
import pandas as pd

from epimodels import sird
from epimodels.studies import belgium

ORIGINS = pd.date_range("2020-04-26", "2020-11-08", freq="28D")
WEEKS = (1, 2, 3)
TARGETS = ("deaths", "hospitalized", "cases")
LEVELS = np.array([0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975])


def known_at(table: pd.DataFrame, origin: pd.Timestamp) -> pd.DataFrame:
    known = table.loc[:origin].copy()
    in_the_field = table["seroprevalence"][: origin + pd.Timedelta(days=1)].notna()[::-1].cummin()
    known.loc[in_the_field[known.index], "seroprevalence"] = np.nan
    return known


def weekly(daily: np.ndarray, name: str) -> np.ndarray:
    """Return each week's total, or its last occupancy, from days on the last axis."""
    weeks = daily.reshape(*daily.shape[:-1], -1, 7)
    return weeks[..., -1] if name == "hospitalized" else weeks.sum(-1)


def weighted_interval_score(quantiles: np.ndarray, outcome: float) -> float:
    """Return twice the mean pinball loss, which is the score of Bracher et al. (2021)."""
    return float(2 * np.mean(((outcome < quantiles) - LEVELS) * (quantiles - outcome)))


def no_change(history: np.ndarray, weeks: int) -> np.ndarray:
    """Spread the last value by the past changes in its log over as many weeks, either way."""
    logs = np.log1p(history)
    changes = logs[weeks:] - logs[:-weeks]
    return np.expm1(logs[-1] + np.quantile([changes, -changes], LEVELS))


def scores(quantiles: np.ndarray, outcome: float) -> dict[str, float]:
    at = dict(zip(LEVELS, quantiles, strict=True))
    return {
        "WIS": weighted_interval_score(quantiles, outcome),
        "WIS of logs": weighted_interval_score(np.log1p(quantiles), np.log1p(outcome)),
        "in 50%": at[0.25] <= outcome <= at[0.75],
        "in 90%": at[0.05] <= outcome <= at[0.95],
        "log width of 90%": np.log1p(at[0.95]) - np.log1p(at[0.05]),
    }


def fit_at(known: pd.DataFrame, folder: Path) -> sird.Fit:
    if (folder / "run.json").exists():
        return sird.Fit.load(folder)
    start = belgium.OPTIONS["start"]
    fit = sird.fit(known, belgium.POPULATION, start=start, truncation="cases", progress=False)
    fit.save(folder)
    return fit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-dir")
    parser.add_argument("--out", type=Path, default=Path("runs/backtest"))
    arguments = parser.parse_args()
    table = belgium.load(arguments.data_dir).set_index("date")

    rows = {}
    for origin in ORIGINS:
        known = known_at(table, origin)
        fit = fit_at(known, arguments.out / f"{origin:%Y-%m-%d}")
        print(f"{origin:%Y-%m-%d}: converged {fit.converged}", flush=True)
        days = pd.date_range(origin, periods=7 * max(WEEKS) + 1)[1:]
        predictions = {
            drift: fit.forecast(len(days), drift=drift).data["predictions"].dataset
            for drift in ("recent", "walk")
        }
        for name, week in itertools.product(TARGETS, WEEKS):
            outcome = weekly(table[name][days].to_numpy(), name)[week - 1]
            history = weekly(known[name].to_numpy()[len(known) % 7 :], name)
            forecasts = {"no change": no_change(history, week)} | {
                drift: np.quantile(weekly(draws[name].to_numpy(), name)[:, week - 1], LEVELS)
                for drift, draws in predictions.items()
            }
            for model, quantiles in forecasts.items():
                rows[name, week, model, origin] = scores(quantiles, outcome)

    results = pd.DataFrame(rows).T.astype(float).rename_axis(["series", "week", "model", "origin"])
    results.to_csv(arguments.out / "scores.csv")
    for by in (["series", "week", "model"], ["week", "model"], ["model"]):
        print(results.groupby(by).mean().round(2).to_string())


if __name__ == "__main__":
    main()
