"""Compare the SVAR's search with plain NumPy loops on the lockdown model, in one run.

    python benchmarks/svar.py --sird-run RUN [--data-dir DIR]

RUN is a run of `epimodels replicate belgium-sird`. Each side draws from the same posterior until
the policy rule's signs hold, and computes 90 days of responses. Run it on an idle machine.
"""

import argparse
import time

import jax
import numpy as np
from scipy import stats

from epimodels import sird
from epimodels.lockdown import model, observations
from epimodels.macro.restrictions import identify
from epimodels.macro.series import exogenous_terms, prepare_series
from epimodels.macro.var.fitting import checked_design, find_draws
from epimodels.studies import belgium_lockdown
from inference.macro.conjugate import Conjugate, conjugate_posterior, flat_prior
from inference.macro.svar import responses_alone

DRAWS, LOOP_SECONDS = 10_000, 15
SIZE, LAGS = len(model.VARIABLES), model.SVAR_LAGS
SIGNS = np.array([1] + (SIZE - 1) * [-1])


def belgian_posterior(run: str, data_dir: str | None) -> Conjugate:
    outside, _ = observations.outside_series(belgium_lockdown.load(data_dir), 7)
    levels = observations.filtered_table(sird.Fit.load(run).data, outside)
    table, _ = prepare_series(levels, list(levels), {"log_percent": model.LOGGED})
    terms = exogenous_terms(table, ["temperature"], True)
    design, _ = checked_design(table[model.VARIABLES], LAGS, terms)
    return conjugate_posterior(design, flat_prior(design))


def loop_responses(coefficients: np.ndarray, impact: np.ndarray) -> np.ndarray:
    past = np.append(impact, np.zeros((LAGS - 1) * SIZE))
    path = [impact]
    for _ in range(model.SVAR_HORIZON):
        path.append(past @ coefficients[: LAGS * SIZE])
        past = np.append(path[-1], past[:-SIZE])
    return np.array(path)


def loop_seconds_per_try(posterior: Conjugate, lean: bool) -> float:
    """Time the textbook loop or, if `lean`, one that draws coefficients only after a pass."""
    rng = np.random.default_rng(0)
    wishart = stats.invwishart(float(posterior.degrees), posterior.scale @ posterior.scale.T)

    def coefficients(root: np.ndarray) -> np.ndarray:
        return posterior.mean + posterior.spread @ rng.normal(size=posterior.mean.shape) @ root.T

    tries, started = 0, time.perf_counter()
    while (seconds := time.perf_counter() - started) < LOOP_SECONDS:
        tries += 1
        root = np.linalg.cholesky(wishart.rvs(random_state=rng))
        if lean:
            drawn, shock = None, rng.normal(size=SIZE)
        else:
            drawn, shock = coefficients(root), np.linalg.qr(rng.normal(size=(SIZE, SIZE))).Q[:, 0]
        signs = SIGNS * np.linalg.solve(root.T, shock)
        if (signs * signs[0] > 0).all():
            impact = np.sign(signs[0]) * root @ shock / np.linalg.norm(shock)
            loop_responses(coefficients(root) if drawn is None else drawn, impact)
    return seconds / tries


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sird-run", required=True)
    parser.add_argument("--data-dir")
    arguments = parser.parse_args()
    posterior = belgian_posterior(arguments.sird_run, arguments.data_dir)
    named = identify(model.POLICY_RULE, model.VARIABLES)

    seconds = []
    for seed in range(2):
        started = time.perf_counter()
        draws, found = find_draws(jax.random.key(seed), posterior, LAGS, named, DRAWS)
        responses_alone(draws, LAGS, model.SVAR_HORIZON)
        seconds.append(time.perf_counter() - started)
    print(f"{DRAWS:,} draws; {found.accepted / found.tries:.2%} of tries pass")
    print(f"epimodels: {seconds[0]:.1f} s with compilation, {seconds[1]:.1f} s after")
    for name, lean in (("textbook", False), ("lean", True)):
        loop = found.tries * loop_seconds_per_try(jax.device_get(posterior), lean)
        print(
            f"{name} NumPy loop, scaled from {LOOP_SECONDS} s to the same tries: {loop:.0f} s, "
            f"{loop / seconds[0]:.1f} and {loop / seconds[1]:.1f} times as long"
        )


if __name__ == "__main__":
    jax.config.update("jax_enable_compilation_cache", False)  # compiling is timed too
    main()
