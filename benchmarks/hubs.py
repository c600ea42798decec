"""Backtest on two forecast hubs' real-time data, and print the league table.

    python benchmarks/hubs.py [--hub covid_europe] [--part development] [--members renewal]

Scores are on each hub's common tasks, relative to its baseline. The files are read from
`hubs/` under EPIMODELS_DATA_DIR.
"""

import argparse
import os
import time
import warnings
from pathlib import Path

import pandas as pd

from epimodels import ResultWarning, forecasting

DISEASES = {"covid_europe": "covid-19", "flu_us": "influenza"}
DEVELOPMENT_COUNTRIES = ["BG", "DK", "FR", "HR", "IT", "LU", "NO", "SI"]
DEVELOPMENT_SEASON = "2023-24"
TASK = ["location", "target", "reference_date", "horizon"]


def read(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / name, dtype={"location": str})


def common_tasks(folder: Path) -> pd.DataFrame:
    tasks = read(folder, "tasks.csv.gz").query("common == 1")
    if "season" in tasks:
        developed = tasks["season"] == DEVELOPMENT_SEASON
    else:
        developed = tasks["location"].isin(DEVELOPMENT_COUNTRIES)
    return tasks.assign(
        target=tasks["series"],
        reference_date=pd.to_datetime(tasks["origin"]),
        part=developed.map({True: "development", False: "held out"}),
    )[[*TASK, "part"]]


def league(scores: pd.DataFrame) -> pd.DataFrame:
    """Return each model's WIS over the hub's baseline's, on the tasks that it forecast."""
    baseline = scores[scores["model"].str.endswith("-baseline")]
    both = scores.merge(baseline[[*TASK, "wis", "wis_log"]], on=TASK, suffixes=("", "_baseline"))
    groups = both.groupby(["target", "part", "model"])
    means = groups.mean(numeric_only=True)
    table = pd.DataFrame(
        {
            "n": groups.size(),
            "raw": means["wis"] / means["wis_baseline"],
            "logs": means["wis_log"] / means["wis_log_baseline"],
            **means[["coverage_50", "coverage_90", "bias"]],
        }
    )
    return table.sort_values(["target", "part", "logs"])


def run(folder: Path, part: str, members: str, days_early: int) -> None:
    tasks, table = common_tasks(folder), read(folder, "observations.csv.gz")
    tasks = tasks if part == "all" else tasks[tasks["part"] == part]
    if days_early:
        latest = pd.to_datetime(table["date"]) + pd.Timedelta(days=1 + days_early)
        table["as_of"] = latest.clip(lower=pd.to_datetime(table["as_of"]))
        table = table.drop_duplicates(["location", "series", "date", "as_of"], keep="last")
    options = {
        "disease": DISEASES[folder.name],
        "populations": read(folder, "populations.csv").set_index("location")["population"],
        "members": members,
    }
    first, last = tasks["reference_date"].agg(["min", "max"])
    rivals, truth = read(folder, "forecasts.csv.gz"), read(folder, "truth.csv")
    clock = time.perf_counter(), time.process_time()
    result = forecasting.backtest(
        table, first=first, last=last, rivals=rivals, truth=truth, **options
    )
    elapsed, busy = time.perf_counter() - clock[0], time.process_time() - clock[1]
    started = time.perf_counter()
    forecasting.forecast(table, origin=last, **options)
    print(
        f"\n{folder.name}: the backtest took {elapsed:.0f} s ({busy:.0f} s of processor time), "
        f"and one forecast {time.perf_counter() - started:.1f} s"
    )
    scores = result.scores.merge(tasks, on=TASK)
    if part == "all":
        scores = pd.concat([scores, scores.assign(part="all")], ignore_index=True)
    tables = [league(rows) for _, rows in scores.groupby(["target", "part"])]
    print(pd.concat(tables).round(3).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hub", choices=DISEASES, nargs="+", default=list(DISEASES))
    parser.add_argument("--part", choices=["all", "development", "held out"], default="all")
    parser.add_argument("--members", choices=["all", "renewal", "regressions"], default="all")
    parser.add_argument(
        "--days-early", type=int, default=0, help="hide this many days before each origin"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ResultWarning)
    for hub in arguments.hub:
        folder = Path(os.environ["EPIMODELS_DATA_DIR"], "hubs", hub)
        run(folder, arguments.part, arguments.members, arguments.days_early)


if __name__ == "__main__":
    main()
