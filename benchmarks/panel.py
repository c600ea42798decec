"""Time the panel estimators beside pyfixest and diff-diff, in one run.

    pip install pyfixest diff-diff
    python benchmarks/panel.py [REPLICATIONS]

First, one fit from a DataFrame, as a user calls it, with its error. Then many small panels, as the
audit runs them: both sides get them ready made. Run it on an idle machine.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import diff_diff
import jax
import numpy as np
import pandas as pd
import pyfixest

from epimodels import audit, panel
from epimodels.audit.design import draw
from epimodels.audit.estimators import as_table
from epimodels.audit.reduced import WINDOW, estimate_all, formula_for
from inference.numerics.trees import stack
from inference.panel.types import Panel

PERIODS, PLACEBOS = 20, 200
BY_UNIT = {"CRV1": "unit"}


def timed(function: Callable, repeats: int = 3) -> tuple[Any, float, float]:
    """Return the answer, the first call's seconds, and the least of the later calls'."""
    seconds = []
    for _ in range(1 + repeats):
        started = time.perf_counter()
        answer = function()
        seconds.append(time.perf_counter() - started)
    return answer, seconds[0], min(seconds[1:])


def simulated(adoption: np.ndarray) -> pd.DataFrame:
    """An adoption of 0 means never, as diff-diff has it."""
    rng = np.random.default_rng(0)
    unit, period = np.indices((len(adoption), PERIODS))
    first = adoption[unit]
    treated = (first > 0) & (period >= first)
    mean = rng.normal(size=(len(adoption), 1)) + np.sin(period) + 0.3 * treated
    columns = {"unit": unit, "period": period, "first": first, "d": 1 * treated}
    columns |= {"y": mean + rng.normal(size=unit.shape), "count": rng.poisson(np.exp(mean + 2))}
    return pd.DataFrame({name: grid.ravel() for name, grid in columns.items()})


def ours(table: pd.DataFrame, estimator: str) -> tuple[float, float]:
    outcome = "count" if estimator == "poisson" else "y"
    columns = {"unit": "unit", "time": "period", "outcome": outcome, "treatment": "d"}
    summary = panel.fit(table, **columns, estimator=estimator, resamples=PLACEBOS).summary()
    return summary["effect"], summary["se"]


def peers(staggered: pd.DataFrame, block: pd.DataFrame, single: pd.DataFrame) -> list[tuple]:
    def fixest(fit: Any) -> tuple[float, float]:
        return fit.coef().iloc[0], fit.se().iloc[0]

    def by_cohort(estimator: Any) -> tuple[float, float]:
        fit = estimator.fit(staggered, "y", "unit", "period", "first")
        return fit.overall_att, fit.overall_se

    def synthetic_did() -> tuple[float, float]:
        estimator = diff_diff.SyntheticDiD(n_bootstrap=PLACEBOS, seed=0)
        table, later = block.assign(ever=1 * (block["first"] > 0)), list(range(15, PERIODS))
        fit = estimator.fit(table, "y", "ever", "unit", "period", later)
        return fit.att, fit.se

    def synthetic_control() -> tuple[float, float]:
        estimator = diff_diff.SyntheticControl("custom", np.ones(15), standardize="none")
        fit = estimator.fit(single, "y", "d", "unit", "period", pre_period_outcomes="all")
        fit.in_space_placebo()
        return fit.att, np.nan

    poisson = partial(pyfixest.fepois, "count ~ d | unit + period", staggered, BY_UNIT)
    two_stage = partial(pyfixest.did2s, staggered, "y", "~ 0 | unit + period", "~ d", "d", "unit")
    return [
        ("poisson", staggered, "pyfixest", lambda: fixest(poisson())),
        ("imputation", staggered, "pyfixest", lambda: fixest(two_stage())),
        ("imputation", staggered, "diff-diff", lambda: by_cohort(diff_diff.ImputationDiD())),
        ("group-time", staggered, "diff-diff", lambda: by_cohort(diff_diff.CallawaySantAnna())),
        ("synthetic-did", block, "diff-diff", synthetic_did),
        ("synthetic-control", single, "diff-diff", synthetic_control),
    ]


def single_fits() -> None:
    adoptions = np.resize([0, 0, 6, 9, 12, 15], 3000), np.repeat([15, 0], [5, 45]), np.eye(1, 50)[0]
    tables = simulated(adoptions[0]), simulated(adoptions[1]), simulated(15 * adoptions[2])
    for estimator, table, peer, function in peers(*tables):
        own, first, later = timed(partial(ours, table, estimator))
        theirs, _, seconds = timed(function, 1)
        print(
            f"{estimator}, {len(table):,} rows: {later:.3f} s, and {first:.2f} s at first; {peer} "
            f"{seconds:.3f} s, {seconds / later:.1f} times as long. Effect and error: "
            f"{own[0]:.5f}, {own[1]:.5f} beside {theirs[0]:.5f}, {theirs[1]:.5f}"
        )


def event_studies(replications: int) -> None:
    drawn = [draw(audit.preset("staggered"), 0, number) for number in range(replications)]
    logs, treated = np.log(stack(drawn).reported["cases"]), stack(drawn).treated
    formula, panels = (
        formula_for("event-study", treated),
        Panel(logs, treated, logs[:, None][:, :0]),
    )
    (found, _), first, later = timed(partial(estimate_all, formula, panels), 1)

    since = np.clip(np.arange(50) - treated.argmax(2)[..., None], -WINDOW, WINDOW)
    tables = [
        as_table(one).assign(y=outcome.ravel(), since=times.ravel())
        for one, outcome, times in zip(drawn, logs, since, strict=True)
    ]
    theirs = partial(pyfixest.feols, "y ~ i(since, ref=-1) | unit + period", vcov=BY_UNIT)
    theirs(tables[0])
    started = time.perf_counter()
    errors = np.array([theirs(table).se() for table in tables])
    loop = time.perf_counter() - started
    gap = abs(np.delete(found.path_errors[:, 1], WINDOW - 1, 1) / errors - 1).max()
    print(
        f"{replications:,} event studies of 50 by 50: {later:.2f} s, and {first:.2f} s with "
        f"compilation; pyfixest {loop:.1f} s, {loop / later:.0f} and {loop / first:.0f} times as "
        f"long. Largest relative gap in an error: {gap:.1g}"
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_compilation_cache", False)  # compiling is timed too
    warnings.simplefilter("ignore")
    single_fits()
    event_studies(int(sys.argv[1]) if sys.argv[1:] else 1000)
