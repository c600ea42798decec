"""The SIRD's speed beside pypomp, cuthbert and particles, as ratios from one run.

    python benchmarks/speed.py [--data-dir DIR] [--brief] [--pmmh] [--seeds N] [--replicates R]
        [--out DIR]

It uses Belgium at Table 2's mode where the data are at hand, and otherwise the example at its
truth. The first run installs the peers in --out. Run it on an idle machine, with or without a GPU.
With --brief it times only the posterior, beside `particles`, which is the fastest peer on a CPU.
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
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"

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


def command_seconds(*arguments: str | Path, cache: str = "") -> float:
    """Time a whole process, which finds nothing compiled but what is in `cache`."""
    cached = {"JAX_COMPILATION_CACHE_DIR": cache, "JAX_ENABLE_COMPILATION_CACHE": "true"}
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "epimodels", *arguments],
        env=os.environ | (cached if cache else {}),
        stdout=subprocess.DEVNULL,
        check=True,
    )
    return time.perf_counter() - started


def timed_fit(name: str, command: list, folder: Path, unit: float, cache: str = "") -> sird.Fit:
    seconds = command_seconds(*command, "--out", folder, "--overwrite", cache=cache)
    fit, evaluations = sird.Fit.load(folder), seconds / unit
    print(
        f"{name}: {seconds:.0f} s, or {evaluations:.1f} evaluations of the fastest peer, "
        f"{PAPERS_EVALUATIONS / evaluations:,.0f} times fewer than the paper's. "
        f"Converged: {fit.converged}. {fit.summary()['sampler']}",
        flush=True,
    )
    return fit


def cold_and_warm(command: list, out: Path, unit: float, seeds: int) -> sird.Fit:
    print(f"The fastest peer's evaluation: {unit:.2f} s", flush=True)
    with tempfile.TemporaryDirectory() as cache:
        timed_fit("NUTS, from an empty cache", command, out / "nuts", unit, cache)
        fit = timed_fit("NUTS, with a full cache", command, out / "nuts", unit, cache)
        for seed in range(1, seeds):
            reseeded = [*command, "--seed", str(seed)]
            timed_fit(f"The same, with seed {seed}", reseeded, out / f"nuts-{seed}", unit, cache)
    return fit


def beside_pmmh(by_nuts: sird.Fit, command: list, out: Path, unit: float) -> None:
    first = by_nuts.parameters
    second = timed_fit("PMMH", [*command, "--method", "pmmh"], out / "pmmh", unit).parameters
    gap = (first["mean"] - second["mean"]).abs()
    errors = gap / np.hypot(first["mcse_mean"], second["mcse_mean"])
    print(
        f"The samplers' means differ by at most {errors.max():.1f} Monte Carlo SEs "
        f"({errors.idxmax()}) and {(gap / first['sd']).max():.2f} posterior SDs"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-dir", default=os.environ.get("EPIMODELS_DATA_DIR"))
    parser.add_argument("--brief", action="store_true", help="time only the posterior")
    parser.add_argument("--pmmh", action="store_true", help="also time a converged PMMH fit")
    parser.add_argument("--seeds", type=int, default=1, help="of NUTS, with a full cache")
    parser.add_argument("--replicates", type=int, default=12, help="of each peer")
    parser.add_argument("--out", type=Path, default=Path("runs/speed"))
    arguments = parser.parse_args()

    if arguments.data_dir:
        command = ["replicate", "belgium-sird", "--data-dir", arguments.data_dir]
        table, values = belgium.load(arguments.data_dir), belgium.published_parameters("mode")
        observations = prepare(table, belgium.POPULATION, **belgium.OPTIONS)
    else:
        command, example = ["sird", "fit", "example"], sird.example()
        observations, values = (
            prepare(example.table, example.population),
            example.settings["params"],
        )
    parameters = parameters_in(values)
    print(f"{' '.join(command)}, JAX {jax.__version__} on {jax.devices()[0].device_kind}")

    bench = Bench(observations, arguments.out)
    if arguments.brief:
        unit = bench.measure("particles", [parameters._asdict()], 5)["seconds"]
        fit = cold_and_warm(command, arguments.out, unit, arguments.seeds)
        if arguments.pmmh:
            beside_pmmh(fit, command, arguments.out, unit)
        return
    engines = bench.compare(parameters._asdict(), arguments.replicates)
    peer = engines.loc[list(PEERS), "seconds"].idxmin()
    engines["speed"] = engines["seconds"][peer] / engines["seconds"]
    guided = engines.loc["guided"]
    gaps = engines["log likelihood"] - guided["log likelihood"]
    engines["SEs from guided"] = gaps / np.hypot(engines["SE"], guided["SE"])
    print(engines.round(3).to_string())

    fit = cold_and_warm(command, arguments.out, unit := engines["seconds"][peer])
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
        beside_pmmh(fit, command, arguments.out, unit)


if __name__ == "__main__":
    main()
