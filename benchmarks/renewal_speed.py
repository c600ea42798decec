"""The renewal model's speed on New York, as ratios to one evaluation by the fastest peer.

    python benchmarks/renewal_speed.py [--data-dir DIR] [--out DIR] [--skip scaling plain]

The unit is a 50,000-particle evaluation of Belgium's SIRD by particles, the fastest peer in
speed.py, which the first run installs in --out. Run it on an idle machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from filters import Bench

from epimodels import ResultWarning, renewal
from epimodels.renewal import model
from epimodels.renewal.fitting import Request
from epimodels.renewal.problem import set_up
from epimodels.renewal.simulation import unfold
from epimodels.sird.observations import prepare
from epimodels.sird.parameters import parameters_in
from epimodels.studies import belgium
from inference import mcmc
from inference.mcmc.diagnostics import summarise

POPULATION = 19_453_561
NEW_YORK = (
    f"--where state=NY --population {POPULATION} --column deaths=deathIncrease "
    "--column cases=positiveIncrease --start 2020-03-15"
)


def peer_seconds(data_dir: Path, out: Path) -> float:
    observations = prepare(belgium.load(data_dir), belgium.POPULATION, **belgium.OPTIONS)
    point = parameters_in(belgium.published_parameters("mode"))._asdict()
    return Bench(observations, out).measure("particles", [point], 5)["seconds"]


def command(file: Path, options: str, cache: str, out: Path) -> tuple[float, float, renewal.Fit]:
    """Return a whole process's seconds and peak gigabytes, and its fit."""
    words = ["renewal", "fit", file, "--disease", "covid-19", "--out", out, "--overwrite"]
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "epimodels", *words, *options.split()],
        env=os.environ | {"JAX_COMPILATION_CACHE_DIR": cache},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"The fit of {file} failed.")
    return time.perf_counter() - started, usage.ru_maxrss / 1e6, renewal.Fit.load(out)


def plain_model(problem: model.Problem, size: int) -> None:
    """The same model as it is usually written: standard shocks, and a scan over the days."""
    scales = numpyro.sample(
        "scales", dist.Normal(*jax.numpy.c_[np.array(model.SMOOTHNESS), problem.noises])
    )
    white = numpyro.sample("white", dist.Normal().expand([size]))
    shocks = (model.path_sds(scales, problem) * white[: len(problem.live)])[1:]
    first = problem.first_day[0] + problem.first_day[1] * white[0]
    latent = unfold(white.at[0].set(first), problem, shocks, np.full(len(shocks), np.nan))
    means = model.split(model.predict(latent, problem), problem)[1]
    numpyro.factor("reports", model.log_likelihoods(means, scales, problem.reports).sum())
    numpyro.deterministic("log infections", latent[40:300:40])


def plain(file: Path) -> tuple[float, pd.DataFrame]:
    """Return the seconds and the diagnostics of a short run by NumPyro, started at our guess."""
    table = pd.read_csv(file).query("state == 'NY'")[["date", "deathIncrease", "positiveIncrease"]]
    request = Request.of({"disease": "covid-19", "start": "2020-03-15", "end": "2020-12-31"})
    observations = request.observe(table.set_axis(["date", "deaths", "cases"], axis="columns"))
    problem, start, *_ = set_up(observations, request.disease, POPULATION)
    path = model.split(model.predict(start.latent, problem), problem)[0]
    white = np.append(path / model.path_sds(start.scales, problem), start.latent[len(path) :])
    kernel = mcmc.numpyro_nuts(
        plain_model,
        (problem,),
        {"scales": start.scales, "white": white},
        spread=1e-3,
        options=(len(white),),
        kept=("scales", "log infections"),
    )
    started = time.perf_counter()
    draws = mcmc.sample(jax.random.key(0), kernel, mcmc.Plan(chains=2, warmup=100, draws=100))
    return time.perf_counter() - started, summarise(draws.values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-dir", type=Path, default=os.environ.get("EPIMODELS_DATA_DIR"))
    parser.add_argument("--out", type=Path, default=Path("runs/speed"))
    parser.add_argument("--skip", nargs="*", default=[], choices=["scaling", "plain"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ResultWarning)
    file, out = arguments.data_dir / "us/all-states-history.csv", arguments.out / "renewal"
    unit = peer_seconds(arguments.data_dir, arguments.out)
    print(f"The peer's evaluation: {unit:.2f} s")

    def timed(name: str, file: Path, options: str, cache: str) -> float:
        seconds, gigabytes, fit = command(file, options, cache, out)
        print(
            f"{name}: {seconds:.1f} s, {seconds / unit:.1f} evaluations, {gigabytes:.2f} GB. "
            f"Converged: {fit.converged}. Least ESS {fit.parameters['ess_bulk'].min():.0f}",
            flush=True,
        )
        return seconds

    with tempfile.TemporaryDirectory() as cache:
        timed("From an empty cache", file, f"{NEW_YORK} --end 2020-12-31", cache)
        timed("A day later", file, f"{NEW_YORK} --end 2021-01-01", cache)
        timed("By Laplace", file, f"{NEW_YORK} --end 2021-01-01 --method laplace", cache)
    if "scaling" not in arguments.skip:
        times = []
        for days in (150, 1500):
            waves = np.resize([1.2, 1.2, 1 / 1.2, 1 / 1.2], 1 + days // 25)
            table = renewal.simulate(waves, days, population=1e10, initial=2000)
            table.to_csv(simulated := arguments.out / "simulated.csv", index=False)
            with tempfile.TemporaryDirectory() as cache:
                timed(f"{days} days, from an empty cache", simulated, "", cache)
                times.append(timed(f"{days} days, again", simulated, "", cache))
        print(f"Ten times the days: {times[1] / times[0]:.1f} times the time")
    if "plain" not in arguments.skip:
        seconds, table = plain(file)
        print(
            f"Plain NumPyro with a scan: {seconds:.0f} s, {seconds / unit:.0f} evaluations, for a "
            f"least ESS of {table['ess_bulk'].min():.0f} and R-hat {table['r_hat'].max():.2f}"
        )


if __name__ == "__main__":
    jax.config.update("jax_enable_compilation_cache", False)  # compiling is timed too
    main()
