"""The SIRD's speed beside pypomp, cuthbert and particles, as ratios from one run.

    python benchmarks/speed.py [--data-dir DIR] [--pmmh] [--replicates R] [--out DIR]

It uses Belgium at Table 2's mode where the data are at hand, and otherwise the example at its
truth. The first run installs the peers in --out. Run it on an idle machine, with or without a GPU.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# The measuring processes need room on the GPU beside this one, and must compile for themselves.
os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)

import jax
import numpy as np
from filters import PEERS, Bench
from scaling import tenfold

from epimodels import sird
from epimodels.sird.observations import prepare
from epimodels.sird.parameters import parameters_in
from epimodels.studies import belgium

POSTERIOR_POINTS = 20
PAPERS_EVALUATIONS = 100_000


def command_seconds(*arguments: str | Path) -> float:
    """Time a whole process, which finds nothing compiled."""
    with tempfile.TemporaryDirectory() as empty:
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "epimodels", *arguments],
            env=os.environ | {"JAX_COMPILATION_CACHE_DIR": empty},
            stdout=subprocess.DEVNULL,
            check=True,
        )
        return time.perf_counter() - started


def timed_fit(source: list[str], method: str, out: Path, peer_seconds: float) -> sird.Fit:
    folder = out / method
    seconds = command_seconds(
        "sird", "fit", *source, "--method", method, "--out", folder, "--overwrite"
    )
    fit, evaluations = sird.Fit.load(folder), seconds / peer_seconds
    print(
        f"{method}: {seconds:.0f} s, or {evaluations:.0f} evaluations of the fastest peer, "
        f"{PAPERS_EVALUATIONS / evaluations:,.0f} times fewer than the paper's. "
        f"Converged: {fit.converged}. {fit.summary()['sampler']}"
    )
    return fit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-dir", default=os.environ.get("EPIMODELS_DATA_DIR"))
    parser.add_argument("--pmmh", action="store_true", help="also time a converged PMMH fit")
    parser.add_argument("--replicates", type=int, default=12, help="of each peer")
    parser.add_argument("--out", type=Path, default=Path("runs/speed"))
    arguments = parser.parse_args()

    if arguments.data_dir:
        source = ["belgium", "--data-dir", arguments.data_dir]
        table, values = belgium.load(arguments.data_dir), belgium.published_parameters("mode")
        observations = prepare(table, belgium.POPULATION, **belgium.OPTIONS)
    else:
        source, example = ["example"], sird.example()
        observations, values = (
            prepare(example.table, example.population),
            example.settings["params"],
        )
    parameters = parameters_in(values)
    print(f"{source[0]}, JAX {jax.__version__} on {jax.devices()[0].device_kind}")

    bench = Bench(observations, arguments.out)
    engines = bench.compare(parameters._asdict(), arguments.replicates)
    peer = engines.loc[list(PEERS), "seconds"].idxmin()
    engines["speed"] = engines["seconds"][peer] / engines["seconds"]
    guided = engines.loc["guided"]
    gaps = engines["log likelihood"] - guided["log likelihood"]
    engines["SEs from guided"] = gaps / np.hypot(engines["SE"], guided["SE"])
    print(engines.round(3).to_string())

    fit = timed_fit(source, "nuts", arguments.out, engines["seconds"][peer])
    draws = fit.data["posterior"].to_dataset().to_dataframe()
    points = draws.sample(POSTERIOR_POINTS, random_state=0).to_dict("records")
    points += 6 * [parameters._asdict()]
    theirs = bench.variances(peer, points, arguments.replicates // 2)
    ours = bench.variances("guided", points, 2 * arguments.replicates)
    at_draws = guided["speed"] * (theirs / ours)[:POSTERIOR_POINTS]
    at_mode = guided["speed"] * theirs[POSTERIOR_POINTS:].mean() / ours[POSTERIOR_POINTS:].mean()
    print(
        f"Variance x time, {peer} over guided: {at_mode:.0f} at the mode; at posterior draws, a "
        f"median of {np.median(at_draws):.0f} ({at_draws.min():.0f} to {at_draws.max():.0f})"
    )

    print(tenfold(observations, parameters).round(2).to_string())
    print(f"--help: {np.median([command_seconds('--help') for _ in range(5)]):.2f} s")
    if arguments.pmmh:
        first = fit.parameters
        second = timed_fit(source, "pmmh", arguments.out, engines["seconds"][peer]).parameters
        gap = (first["mean"] - second["mean"]).abs()
        errors = gap / np.hypot(first["mcse_mean"], second["mcse_mean"])
        print(
            f"The samplers' means differ by at most {errors.max():.1f} Monte Carlo SEs "
            f"({errors.idxmax()}) and {(gap / first['sd']).max():.2f} posterior SDs"
        )


if __name__ == "__main__":
    main()
