"""Put a library's routine in the place of each of our own, on the problem that ours serves.

    python benchmarks/libraries.py [metric] [newton] [descent]

Times are the process's CPU seconds after compilation. The metric is judged by counts.
"""

import sys
import time
from collections.abc import Callable
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import optimistix

from epimodels import sir_macro, sird
from epimodels.sir_macro import optimal
from epimodels.sir_macro.model import _Problem
from inference.mcmc import metric, nuts
from inference.numerics.arrays import Array
from inference.solvers.descent import minimise
from inference.solvers.newton import find_root

ECONOMY = sir_macro.preset("ert-2021")


def timed(function: Callable, *arguments: Array) -> tuple[float, tuple]:
    compiled = jax.jit(function).lower(*arguments).compile()
    started = time.process_time()
    found = jax.block_until_ready(compiled(*arguments))
    return time.process_time() - started, found


def blackjax_metric(draws: np.ndarray, gradients: np.ndarray, leading: int) -> metric.Metric:
    from blackjax.adaptation.metric_estimators import fisher_score_low_rank

    rank = len(metric.identity_metric(draws.shape[1], leading).lengths)
    scale, directions, variances = map(np.asarray, fisher_score_low_rank(draws, gradients, rank))
    return metric.Metric(scale, directions.T, np.sqrt(variances))


def compare_metrics(seeds: int = 2) -> None:
    example = sird.example()
    for name, fit_metric in (("ours", metric.fit_metric), ("BlackJAX", blackjax_metric)):
        for seed in range(seeds):
            with mock.patch.object(nuts, "fit_metric", fit_metric):
                options = {"chains": 2, "draws": 500, "seed": seed, "progress": False}
                fit = sird.fit(example.table, example.population, **options)
            gradients = fit.data["sample_stats"]["n_steps"].sum().item()
            worst = 1000 * fit.parameters["ess_bulk"].min() / gradients
            print(f"Metric, {name}, seed {seed}: least ESS {worst:.2f} per 1,000 gradients")


def compare_newton() -> None:
    def ours(tax: Array) -> Array:
        problem = _Problem(ECONOMY.parameters, tax, jnp.ones_like(tax), None)
        return find_root(problem.residuals, problem.guess())[1]

    def theirs(tax: Array) -> Array:
        problem = _Problem(ECONOMY.parameters, tax, jnp.ones_like(tax), None)
        solver = optimistix.Newton(1e-8, 1e-8)
        root = optimistix.root_find(
            lambda unknowns, _: problem.residuals(unknowns), solver, problem.guess(), throw=False
        )
        return jnp.abs(problem.residuals(root.value)).max()

    for name, solve in (("ours", ours), ("Optimistix", theirs)):
        seconds, residual = timed(solve, np.zeros(ECONOMY.periods))
        print(f"Newton, {name}: {seconds:.3g} s, residual {residual:.1g}")


def optimistix_descent(loss: Callable, start: Array, tolerance: float, max_steps: int) -> tuple:
    solver = optimistix.LBFGS(tolerance, tolerance, history_length=30)
    point = optimistix.minimise(
        lambda point, _: loss(point), solver, start, max_steps=max_steps, throw=False
    ).value
    value, slope = jax.value_and_grad(loss)(point)
    return point, value, jnp.abs(slope).max()


def compare_descent() -> None:
    def loss(position: Array) -> Array:
        path = sir_macro.equilibrium(ECONOMY.parameters, optimal.tax_at(position))
        return jnp.where(path.residual < 1e-8, -path.welfare_change, jnp.inf)

    for name, descend in (("ours, on Optax", minimise), ("Optimistix", optimistix_descent)):
        start = np.full(ECONOMY.periods, 0.3)
        seconds, (_, value, slope) = timed(lambda x, d=descend: d(loss, x, 1e-5, 3000), start)
        print(f"Descent, {name}: {seconds:.3g} s, loss {value:.6f}, slope {slope:.1g}")


if __name__ == "__main__":
    parts = {"metric": compare_metrics, "newton": compare_newton, "descent": compare_descent}
    for part in sys.argv[1:] or parts:
        parts[part]()
