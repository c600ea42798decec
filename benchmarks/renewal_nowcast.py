"""Score the nowcast as the German hospitalisation hub scored its teams.

    python benchmarks/renewal_nowcast.py [--data-dir DIR] [--every DAYS] [--method laplace|nuts]

Each day from 2021-11-22 to 2022-04-29 sees only the cells of the triangle that were known then,
and fits its last 90 days. The targets are the totals of seven days, 0 to 28 days back.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from epimodels import ResultWarning, renewal
from epimodels.renewal import labels

LEVELS = {name: level for name, level in labels.LEVELS.items() if name not in ("q05", "q95")}


def nowcast(triangle: pd.DataFrame, today: pd.Timestamp, method: str) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=ResultWarning):
        fit = renewal.fit(
            triangle,
            disease="covid-19",
            as_of=today,
            start=today - pd.Timedelta(days=90),
            method=method,
            progress=False,
        )
    weeks = fit.nowcast.query("window == 'week'").tail(29)
    return weeks.assign(age=(today - weeks["date"]).dt.days, converged=fit.converged)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-dir", type=Path, default=os.environ.get("EPIMODELS_DATA_DIR"))
    parser.add_argument("--every", type=int, default=1, help="days between nowcasts")
    parser.add_argument("--method", default="laplace")
    arguments = parser.parse_args()
    folder = arguments.data_dir / "hubs/nowcast_germany"
    triangle = pd.read_csv(folder / "triangle.csv.gz", parse_dates=["reference_date"])
    truths = pd.read_csv(folder / "truth.csv", index_col=0, parse_dates=True)["truth_40d"]

    days = pd.date_range("2021-11-22", "2022-04-29")[:: arguments.every]
    found = pd.concat([nowcast(triangle, day, arguments.method) for day in days], ignore_index=True)
    truth, levels = found["date"].map(truths), np.array(list(LEVELS.values()))
    misses = truth.to_numpy()[:, None] - found[list(LEVELS)].to_numpy()
    scores = pd.DataFrame(
        {
            "WIS": 2 * np.maximum(levels * misses, (levels - 1) * misses).mean(1),
            "uncorrected": (truth - found["reported"]).abs(),
            "50% covers": truth.between(found["q25"], found["q75"]),
            "95% covers": truth.between(found["q025"], found["q975"]),
            "converged": found["converged"],
        }
    )
    print(scores.groupby(found["age"]).mean().loc[::7].round(2).to_string())
    print(f"All {len(days)} days:\n{scores.mean().round(3).to_string()}")


if __name__ == "__main__":
    main()
