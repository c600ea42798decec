"""Time the SIR-macro equilibrium against Newton with a dense Jacobian, and by horizon, in one run.

    python benchmarks/sir_macro.py

Both solvers take the same equations from the same guess. Run it on an idle machine.
"""

import time
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from epimodels import sir_macro
from epimodels.sir_macro.model import Parameters, _Problem
from inference.numerics.arrays import Array

PARAMETERS = sir_macro.preset("netherlands").parameters


def seconds(function: Callable, *arguments: object) -> float:
    jax.block_until_ready(function(*arguments))
    times = []
    for _ in range(9):
        started = time.perf_counter()
        jax.block_until_ready(function(*arguments))
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def dense_step(unknowns: Array, p: Parameters, tax: Array) -> tuple[Array, Array]:
    residuals = _Problem(p, tax, jnp.ones_like(tax), None).residuals
    slopes = jax.jacfwd(residuals)(unknowns).reshape(unknowns.size, -1)
    unknowns -= jnp.linalg.solve(slopes, residuals(unknowns).ravel()).reshape(unknowns.shape)
    return unknowns, jnp.abs(residuals(unknowns)).max()


def main() -> None:
    solve = jax.jit(sir_macro.equilibrium)
    ours = {days: seconds(solve, PARAMETERS, np.zeros(days)) for days in (1000, 10_000)}
    tax = np.zeros(1000)
    print(f"1,000 days: {1e3 * ours[1000]:.1f} ms, residual {solve(PARAMETERS, tax).residual:.1g}")
    print(f"10,000 days: {ours[10_000] / ours[1000]:.1f} times as long")

    unknowns, steps, residual = _Problem(PARAMETERS, tax, tax + 1, None).guess(), 0, np.inf
    step = jax.jit(dense_step).lower(unknowns, PARAMETERS, tax).compile()
    started = time.perf_counter()
    while residual > 1e-8 and steps < 30:
        (unknowns, residual), steps = step(unknowns, PARAMETERS, tax), steps + 1
    dense = time.perf_counter() - started
    print(f"Dense Newton: {dense:.1f} s for {steps} steps, residual {residual:.1g}")
    print(f"It takes {dense / ours[1000]:.0f} times as long")


if __name__ == "__main__":
    jax.config.update("jax_enable_compilation_cache", False)  # compiling is timed too
    main()
