r"""The panel estimators: what each needs, and how its interval is made.

$$outcome_{it} = unit_i + period_t + covariates_{it}' b + L_{it} + effect_{it} D_{it} + error_{it}$$

for a treatment $D$. $L$ is of low rank for gsynth, matrix completion and the synthetic estimators,
and otherwise 0. Each module of `inference.panel` gives its own estimator's equations.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from epimodels.errors import InputError
from inference.numerics.arrays import Array
from inference.panel import fixed_effects, resampling
from inference.panel.few_clusters import null_statistics
from inference.panel.group_time import group_time
from inference.panel.imputation import imputation
from inference.panel.types import Estimate, Panel

TRANSFORMS = ("raw", "log", "growth", "cumulative")
CONTROLS = ("never-treated", "not-yet-treated")
FEW = 5  # units or clusters
_MOST_FACTORS = 5
_MOST_TO_SIMULATE = 2_000_000  # cells times terms
_UNBOUNDED = 1e6  # a t statistic whose error is only rounding


class Needs(NamedTuple):
    """What an estimator asks of a panel, and the options that it takes."""

    errors: tuple[str, ...]
    learns_from: str  # all cells, the untreated cells, or the units that are never treated
    earlier: int  # the fewest untreated periods of a treated unit
    lasting: bool = False  # whether a treatment must stay on
    takes: tuple[str, ...] = ()
    few: int = FEW  # below this many identifying clusters, its error is too small

    @property
    def resampled(self) -> bool:
        return "placebo" in self.errors


_FORMULA, _RESAMPLED = ("classical", "clustered"), ("bootstrap", "placebo")
_REGRESSION = ("covariates", "cluster", "weights")
ESTIMATORS = {
    "did": Needs(_FORMULA, "all", 0, takes=(*_REGRESSION, "dose")),
    "event-study": Needs(_FORMULA, "all", 1, True, _REGRESSION),
    "poisson": Needs(_FORMULA, "all", 0, takes=(*_REGRESSION, "dose")),
    "imputation": Needs(("clustered",), "untreated", 1, takes=_REGRESSION, few=10),
    "group-time": Needs(
        ("clustered",), "untreated", 1, True, ("cluster", "weights", "controls"), 10
    ),
    "synthetic-control": Needs(_RESAMPLED, "never", 2, True),
    "synthetic-did": Needs(_RESAMPLED, "never", 2, True),
    "gsynth": Needs(_RESAMPLED, "never", 5, True, ("covariates",)),
    "matrix-completion": Needs(_RESAMPLED, "untreated", 1, takes=("covariates",)),
}
SYNTHETIC = ("synthetic-control", "synthetic-did")


@partial(jax.jit, static_argnames=("function", "options"))
def _estimate(function: Callable, panel: Panel, arrays: tuple, options: tuple) -> Estimate:
    return function(panel, *arrays, *options)


class Formula(NamedTuple):
    """An estimator whose error has a formula, with its arguments after the panel."""

    function: Callable[..., Estimate]
    arrays: tuple = ()
    options: tuple = ()  # on which a compilation depends

    def __call__(self, panel: Panel) -> Estimate:
        return jax.device_get(_estimate(self.function, panel, self.arrays, self.options))


did = Formula(fixed_effects.did)


def formula_for(estimator: str, window: int, cohorts: np.ndarray, not_yet: bool) -> Formula:
    return {
        "did": did,
        "event-study": Formula(fixed_effects.event_study, (), (window,)),
        "poisson": Formula(fixed_effects.poisson),
        "imputation": Formula(imputation, (), (window,)),
        "group-time": Formula(group_time, (cohorts,), (window, not_yet)),
    }[estimator]


def default_errors(estimator: str, units: int) -> str:
    return "clustered" if units >= FEW else ESTIMATORS[estimator].errors[0]


def simulated_statistics(
    key: Array, formula: Formula, panel: Panel, found: Estimate
) -> np.ndarray | None:
    """Return |t| for the effect and its path under pure noise, unless the panel is too large."""
    if panel.outcome.size * (1 + len(found.path) + len(panel.covariates)) > _MOST_TO_SIMULATE:
        return None
    if formula.function is fixed_effects.poisson:  # as its last step, which is linear
        formula, panel = did, panel._replace(weights=found.details["weights"])
    statistics = np.asarray(null_statistics(key, formula.function, panel, *formula[1:]))
    return np.where(np.median(statistics, 0) < _UNBOUNDED, statistics, np.nan)


def plan_for(
    estimator: str, treated: np.ndarray, seen: np.ndarray, errors: str | None, resamples: int
) -> resampling.Plan:
    """Choose between placebos and the bootstrap. The treated units come first."""
    first = int(treated.any(1).sum())
    controls = len(treated) - first
    suits_placebos = first < 2 * FEW or estimator in SYNTHETIC
    errors = errors or ("placebo" if suits_placebos and controls >= first + 3 else "bootstrap")
    if errors == "placebo" and controls < first + 3:
        raise InputError("Placebo intervals need three more never-treated units than treated ones.")
    if errors == "bootstrap" and first < 3:
        raise InputError(
            "Intervals need 3 treated units to bootstrap, or more controls for placebos."
        )
    earlier = int((seen * (1 - treated))[:first].sum(1).min())
    most = max(0, min(_MOST_FACTORS, earlier - 2, controls - 2 - first * (errors == "placebo")))
    resamples = min(resamples, controls) if (errors, first) == ("placebo", 1) else resamples
    return resampling.Plan(estimator, first, most, errors, resamples)
