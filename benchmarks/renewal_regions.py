"""The renewal model with its defaults, on every US state, JHU country and classic outbreak.

    python benchmarks/renewal_regions.py states|countries|outbreaks [--data-dir DIR] [--out DIR]

Rows are added to a CSV file as they finish, and a rerun goes on from there. The order is random,
so a run that is stopped early is a fair sample. Time is the processor's, after compilation.
"""

import argparse
import os
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from epimodels import InputError, ResultWarning, renewal
from epimodels.data import jhu
from inference import NumericalError

Job = tuple[str, pd.DataFrame, float | None, dict]


def states(folder: Path) -> Iterator[Job]:
    table = pd.read_csv(folder / "us/all-states-history.csv")
    table = table.rename(columns={"deathIncrease": "deaths", "positiveIncrease": "cases"})
    sizes = pd.read_csv(folder / "us/cdc_seroprevalence.csv").groupby("location")["population"]
    options = {"disease": "covid-19", "start": "2020-03-15", "end": "2020-12-31"}
    for state, size in sizes.first().drop("PR", errors="ignore").items():
        if state in set(table["state"]):
            yield state, table[table["state"] == state][["date", "cases", "deaths"]], size, options


def countries(folder: Path) -> Iterator[Job]:
    cases, deaths = (
        jhu.read_totals(folder / "countries" / jhu.FILES[name]) for name in ("confirmed", "deaths")
    )
    sizes = jhu.read_populations(folder / "countries" / jhu.POPULATIONS)
    for name in cases:
        table = pd.DataFrame({"cases": cases[name].diff(), "deaths": deaths[name].diff()})
        yield name, table, sizes.get(name), {"disease": "covid-19"}


def outbreaks(folder: Path) -> Iterator[Job]:
    intervals = pd.read_csv(folder / "outbreaks/serial_intervals.csv")
    for name, table in pd.read_csv(folder / "outbreaks/daily.csv").groupby("outbreak"):
        options, size = {"disease": name.split("_")[0]}, None
        if name.startswith("smallpox"):
            generation = list(intervals[intervals["outbreak"] == name]["probability"])
            onsets = {"delay": {"mean": 12, "sd": 2.5}}
            options = {"spec": {"generation": generation, "series": {"onsets": onsets}}}
        if "boarding_school" in name:
            in_bed = {"delay": {"mean": 1.5, "sd": 0.7}, "stay": {"mean": 3, "sd": 1}}
            options["spec"] = {"series": {"hospitalized": in_bed}}
            options["series"], size = ["hospitalized=in_bed"], 763
        yield name, table, size, options


def against_surveys(fit: renewal.Fit, surveys: pd.DataFrame) -> dict[str, float]:
    """Compare each of rounds 1 to 4 with the share infected two weeks before its middle."""
    infected, found = fit.data["estimates"]["ever_infected"], {}
    for survey in surveys[(surveys["round"] <= 4) & (surveys["seroprevalence"] > 0)].itertuples():
        day = (survey.start + (survey.end - survey.start) / 2 - pd.Timedelta(days=14)).floor("D")
        low, median, high = infected.sel(date=day, quantile=[0.05, 0.5, 0.95]).to_numpy()
        found[f"ratio {survey.round}"] = median / survey.seroprevalence
        found[f"covers {survey.round}"] = float(low <= survey.seroprevalence <= high)
        found[f"overlaps {survey.round}"] = float(low <= survey.upper and survey.lower <= high)
    return found


def measure(job: Job, surveys: pd.DataFrame) -> dict:
    name, table, size, options = job
    started = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore", category=ResultWarning):
            fit = renewal.fit(table, size, progress=False, **options)
    except (InputError, NumericalError) as error:
        return {"region": name, "converged": False, "why": str(error)}
    row = {"region": name, "converged": fit.converged, "seconds": time.process_time() - started}
    row |= fit.summary()["sampler"] | {"why": "; ".join(fit._failures())}
    row["gradients"] = int(fit.data["sample_stats"]["n_steps"].sum())
    own = surveys[surveys["location"] == name]
    return row | (against_surveys(fit, own) if len(own) else {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=["states", "countries", "outbreaks"])
    parser.add_argument("--data-dir", type=Path, default=os.environ.get("EPIMODELS_DATA_DIR"))
    parser.add_argument("--out", type=Path, default=Path("runs/renewal"))
    arguments = parser.parse_args()
    jobs = {job[0]: job for job in globals()[arguments.set](arguments.data_dir)}
    surveys = pd.read_csv(arguments.data_dir / "us/cdc_seroprevalence.csv", parse_dates=[2, 3])
    arguments.out.mkdir(parents=True, exist_ok=True)
    file = arguments.out / f"{arguments.set}.csv"
    rows = pd.read_csv(file).to_dict("records") if file.exists() else []
    for name in np.random.default_rng(0).permutation(list(jobs))[len(rows) :]:
        rows.append(measure(jobs[name], surveys))
        pd.DataFrame(rows).to_csv(file, index=False)

    table = pd.DataFrame(rows).set_index("region")
    print(f"{table['converged'].sum()} of {len(table)} converged")
    print(table[~table["converged"]]["why"].to_string())
    print(table[["seconds", "gradients"]].describe().round(1))
    if arguments.set == "states":
        ratios, covers, overlaps = (
            table.filter(like=name).stack().dropna() for name in ("ratio", "covers", "overlaps")
        )
        print(
            f"Over {len(ratios)} surveys, the median ratio is {ratios.median():.2f}. The 90% band "
            f"holds {covers.mean():.0%} of them, and meets {overlaps.mean():.0%} of their bands."
        )


if __name__ == "__main__":
    main()
