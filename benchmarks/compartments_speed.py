"""A spec's SEIR filter beside pypomp's and a hand-written one, and fixed steps beside diffrax.

    pip install pypomp diffrax
    python benchmarks/compartments_speed.py [--data-dir DIR]

The rivals take turns in one process. With the data, it also times the Ebola example's whole fit.
"""

import argparse
import json
import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import inference  # noqa: F401  (its settings must precede the peers' first JAX computation)

# isort: split
import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp
from jax.scipy.special import gammaln, xlogy
from speed import command_seconds

from epimodels import compartments
from epimodels.compartments import Flow, Model, Series
from epimodels.compartments.building import build
from epimodels.compartments.model import simulate_course
from epimodels.compartments.observations import observe
from epimodels.compartments.posterior import filtered
from inference.numerics import variates
from inference.numerics.logarithm import log
from inference.numerics.normals import split_mix
from inference.particle import particle_filter
from inference.statespace import Data, StateSpaceModel

DAYS, STEPS, ROUNDS = 100, 4, 12
START = {"S": 9990.0, "E": 0.0, "I": 10.0, "R": 0.0}
PARAMS = {"beta": 0.5, "sigma": 0.25, "gamma": 0.2, "rho": 0.5}
FLOWS = [Flow("S", "E", "beta * I / N"), Flow("E", "I", "sigma", "onsets"), Flow("I", "R", "gamma")]
SEIR = Model(START, PARAMS, FLOWS, {"cases": Series("rho * onsets")}, steps_per_day=STEPS)


def _step(draw: Callable, p: dict, x: dict) -> dict:
    """One step, as an expert writes it: N is a constant, and R is not needed."""
    rates = {"S": p["beta"] * x["I"] / sum(START.values()), "E": p["sigma"], "I": p["gamma"]}
    infected, onsets, recovered = (
        draw(place, x[name], 1 - jnp.exp(-rate / STEPS))
        for place, (name, rate) in enumerate(rates.items())
    )
    sizes = x["S"] - infected, x["E"] + infected - onsets, x["I"] + onsets - recovered
    return dict(zip("SEIC", (*sizes, x["C"] + onsets), strict=True))


def _first() -> dict:
    return {name: START.get(name, 0.0) for name in "SEIC"}


def by_hand(cases: np.ndarray, particles: int) -> Callable:
    """A `StateSpaceModel` with our own fast draws and logarithm."""

    def transition(p: dict, x: dict, seed: jax.Array, _: None) -> dict:
        def step(count: int, x: dict) -> dict:
            def draw(place: int, size: jax.Array, chance: jax.Array) -> jax.Array:
                return variates.binomial(variates.uniform(seed, 3 * count + place), size, chance)

            return _step(draw, p, x)

        return jax.lax.fori_loop(0, STEPS, step, x | {"C": jnp.zeros(())})

    def weigh(p: dict, _: dict, x: dict, day: Data) -> jax.Array:
        mean, count = p["rho"] * x["C"], day.observed[0]
        return count * log(jnp.where(count > 0, mean, 1)) - mean - gammaln(count + 1)

    def seeds(key: jax.Array, count: int) -> jax.Array:
        return split_mix(jax.random.bits(key, dtype=jnp.uint64), count)

    model = StateSpaceModel(lambda *_: _first(), transition, weigh, seeds)
    return lambda seed: particle_filter(seed, model, PARAMS, Data(cases[:, None]), particles)[0]


def in_pypomp(double: bool, cases: np.ndarray, particles: int) -> Callable:
    """With its own fast binomial, and the vectorised transition that it recommends for CPUs."""

    def rinit(theta_: dict, key: jax.Array, covars: dict, t0: float) -> dict:
        return _first()

    @pypomp.vectorized
    def rproc(X_: dict, theta_: dict, key: jax.Array, covars: dict, t: float, dt: float) -> dict:
        keys = jax.random.split(key, 3)

        def draw(place: int, size: jax.Array, chance: jax.Array) -> jax.Array:
            return pypomp.random.fast_binomial(
                keys[place], size, jnp.broadcast_to(chance, size.shape)
            )

        return _step(draw, theta_, X_)

    def dmeas(Y_: dict, X_: dict, theta_: dict, covars: dict, t: float) -> jax.Array:
        mean = theta_["rho"] * X_["C"]
        return xlogy(Y_["cases"], mean) - mean - gammaln(Y_["cases"] + 1)

    table, theta = (
        pd.DataFrame({"cases": cases}, np.arange(1.0, DAYS + 1)),
        pypomp.PompParameters(PARAMS),
    )
    with jax.enable_x64(double):
        pomp = pypomp.Pomp(
            table, theta, list("SEIC"), 0.0, rinit, rproc, dmeas=dmeas, nstep=STEPS, accumvars=["C"]
        )

    def estimate(seed: int) -> float:
        with jax.enable_x64(double):
            pomp.pfilter(particles, key=jax.random.key(seed), theta=theta)
            return pomp.results()["logLik"].iloc[0]

    return estimate


def from_spec(cases: np.ndarray, particles: int) -> Callable:
    system = build(SEIR).system
    data = observe(pd.DataFrame({"day": range(DAYS), "cases": cases}), system, None, None).data
    return lambda seed: filtered(system, jax.random.key(seed), PARAMS, data, particles)[0][0]


def in_turns(rivals: dict[str, Callable], rounds: int) -> pd.DataFrame:
    rows = []
    for seed in range(rounds + 1):
        for name, estimate in rivals.items():
            started = time.perf_counter()
            rows.append((name, float(estimate(seed)), 1000 * (time.perf_counter() - started)))
    runs = pd.DataFrame(rows[len(rivals) :], columns=["rival", "value", "ms"]).groupby(
        "rival", sort=False
    )
    table = runs.agg(value=("value", "mean"), sd=("value", "std"), ms=("ms", "median"))
    return table.assign(ratio=table["ms"] / table["ms"].iloc[0])


def solvers(cases: np.ndarray) -> pd.DataFrame:
    """Time the deterministic log likelihood with its gradient, and find each solver's error."""

    def log_likelihood(onsets: Callable, p: dict) -> jax.Array:
        mean = p["rho"] * onsets(p)
        return (xlogy(cases, mean) - mean - gammaln(cases + 1)).sum()

    def fixed(steps: int, p: dict) -> jax.Array:
        system = replace(deterministic, steps=steps)
        return simulate_course(system, jax.random.key(0), p, None, days).moved["onsets"]

    def adaptive(tolerance: float, p: dict) -> jax.Array:
        def slope(_: float, x: tuple, p: dict) -> tuple:
            infected, onsets = p["beta"] * x[0] * x[2] / sum(START.values()), p["sigma"] * x[1]
            return -infected, infected - onsets, onsets - p["gamma"] * x[2], onsets

        solution = diffrax.diffeqsolve(
            *(diffrax.ODETerm(slope), diffrax.Tsit5(), 0, DAYS, 1.0, tuple(_first().values()), p),
            saveat=diffrax.SaveAt(ts=np.arange(DAYS + 1.0)),
            stepsize_controller=diffrax.PIDController(tolerance, tolerance),
            adjoint=diffrax.RecursiveCheckpointAdjoint(256),
            max_steps=256,
        )
        return jnp.diff(solution.ys[3])

    deterministic = build(replace(SEIR, noise="none")).system
    days = observe(
        pd.DataFrame({"day": range(DAYS), "cases": cases}), deterministic, None, None
    ).data.inputs
    methods = {f"{steps} a day": partial(fixed, steps) for steps in (STEPS, 1)}
    methods |= {f"diffrax to {each}": partial(adaptive, each) for each in (1e-5, 1e-8)}
    exact = float(log_likelihood(partial(fixed, 200), PARAMS))
    compiled = {
        name: jax.jit(jax.value_and_grad(partial(log_likelihood, each)))
        for name, each in methods.items()
    }
    rivals = {
        name: lambda _, each=each: abs(float(each(PARAMS)[0]) - exact)
        for name, each in compiled.items()
    }
    return in_turns(rivals, 200).drop(columns="sd").rename(columns={"value": "error"})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-dir", default=os.environ.get("EPIMODELS_DATA_DIR"))
    folder = parser.parse_args().data_dir
    cases = compartments.simulate(SEIR, DAYS).table["cases"].to_numpy()
    builders = {
        "spec": from_spec,
        "by hand": by_hand,
        "pypomp, float32": partial(in_pypomp, False),
        "pypomp, float64": partial(in_pypomp, True),
    }
    for particles in (2000, 10_000):
        table = in_turns({name: each(cases, particles) for name, each in builders.items()}, ROUNDS)
        print(f"{particles:,} particles\n{table.round(2)}\n", flush=True)
    print(solvers(cases), flush=True)
    if folder:
        spec = Path(__file__).parents[1] / "examples" / "compartments" / "ebola-seir.toml"
        source = Path(folder, "outbreaks", "daily.csv"), "--where", "outbreak=ebola_kikwit_1995"
        with tempfile.TemporaryDirectory() as out:
            seconds = command_seconds("compartments", "fit", *source, "--spec", spec, "--out", out)
            summary = json.loads(Path(out, "summary.json").read_text())
        print(f"Ebola: {seconds:.0f} s. Converged: {summary['converged']}. {summary['sampler']}")


if __name__ == "__main__":
    main()
