"""Trials of simulation-based calibration for compartment models.

The data come from simulators that are written here, with NumPy and SciPy. No epidemic is left out
for dying early.
"""

from functools import cache

import jax
import numpy as np
import pandas as pd
from ranks import rank
from scipy.integrate import solve_ivp

from epimodels.compartments import Flow, Model, Prior, Series, fitting, starting
from epimodels.compartments.building import Built, build
from epimodels.compartments.observations import observe
from epimodels.compartments.posterior import course_at
from inference.mcmc import Plan, sample
from inference.mcmc.diagnostics import summarise
from inference.mcmc.journal import unrecorded
from inference.numerics.trees import pool

PEOPLE, SEEDS, DAYS, STEPS, DISPERSION = 300, 5, 20, 2, 20
ROWS = np.array([0, 1, 2, 4, 5, 7, 8, 9, 12, 13, 15, 19])  # irregular, and the sixth is left empty
PRIORS = {
    "beta": Prior("lognormal", mean=0.7, sd=0.2),
    "gamma": Prior("gamma", mean=0.3, sd=0.08),
    "rho": Prior("beta", mean=0.5, sd=0.15),
}


@cache
def _built(noise: str) -> Built:
    flows = [Flow("S", "I", "beta * I / N", "infections"), Flow("I", "R", "gamma")]
    series = {"cases": Series("rho * infections", "negative binomial", DISPERSION)}
    return build(
        Model({"S": PEOPLE - SEEDS, "I": SEEDS, "R": 0}, PRIORS, flows, series, noise, STEPS)
    )


def _susceptible(rng: np.random.Generator, noise: str, beta: float, gamma: float) -> np.ndarray:
    """Return S at the start, and at the end of each day."""
    s, i = PEOPLE - SEEDS, SEEDS
    if noise == "none":

        def slope(_: float, x: np.ndarray) -> list[float]:
            return [-beta * x[0] * x[1] / PEOPLE, (beta * x[0] / PEOPLE - gamma) * x[1]]

        return solve_ivp(slope, (0, DAYS), [s, i], t_eval=np.arange(DAYS + 1), rtol=1e-9).y[0]
    path = [s]
    for _ in range(DAYS * STEPS):
        infected, recovered = rng.binomial(
            [s, i], -np.expm1(-np.array([beta * i / PEOPLE, gamma]) / STEPS)
        )
        s, i = s - infected, i + infected - recovered
        path.append(s)
    return np.array(path[::STEPS])


def compartments_trial(noise: str, seed: int) -> tuple[dict[str, int], float]:
    rng, built = np.random.default_rng(seed), _built(noise)
    truth = {
        "beta": rng.lognormal(np.log(0.7) - (width := np.log1p((0.2 / 0.7) ** 2)) / 2, width**0.5),
        "gamma": rng.gamma((0.3 / 0.08) ** 2, 0.08**2 / 0.3),
        "rho": rng.beta(size := (0.25 / 0.15**2 - 1) / 2, size),
    }
    susceptible = _susceptible(rng, noise, truth["beta"], truth["gamma"])
    means = -truth["rho"] * np.diff(susceptible[[0, *(ROWS + 1)]])
    cases = rng.negative_binomial(DISPERSION, DISPERSION / (DISPERSION + means)).astype(float)
    cases[5] = np.nan
    observations = observe(pd.DataFrame({"day": ROWS, "cases": cases}), built.system, None, None)

    start_key, sample_key = jax.random.split(jax.random.key(seed))
    target = starting.target_for(built, observations, noise == "binomial", 128)
    kernel = fitting.kernel_for(start_key, target, observations, 2, False, unrecorded)[0]
    found = sample(sample_key, kernel, Plan(2, 200, 200), lambda values: values)
    drawn = fitting.named_draws(target, found.values)
    drawn["R0"], truth["R0"] = drawn["beta"] / drawn["gamma"], truth["beta"] / truth["gamma"]
    r_hat = summarise(drawn)["r_hat"].fillna(np.inf).max()
    seeds = found.stats.get("filter_seed", np.zeros((2, 200), int))
    chosen = zip(*pool((seeds, found.values["position"]), 39), strict=True)
    ends = [
        course_at(target, jax.random.key(each), at).states.people["S"][-1] for each, at in chosen
    ]
    jitter = 1e-6 * rng.random(40)  # breaks ties between whole numbers
    drawn["last S"], truth["last S"] = np.array(ends) + jitter[1:], susceptible[-1] + jitter[0]
    return rank(truth, drawn), r_hat
