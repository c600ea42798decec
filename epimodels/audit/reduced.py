"""The panel estimators on a batch of simulated panels, with the intervals of `panel.fit`."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from scipy import stats

from epimodels.panel import model
from epimodels.panel.model import Formula
from inference.numerics.arrays import Array
from inference.numerics.backend import batched
from inference.numerics.trees import pick
from inference.panel import resampling, synthetic
from inference.panel.few_clusters import effective_clusters
from inference.panel.types import Estimate, Panel

LEVEL, WINDOW = 0.9, 20
_RESAMPLES = 20


class Found(NamedTuple):
    effect: Array
    lower: Array
    upper: Array
    untreated: Array


@partial(jax.jit, static_argnames=("function", "options"))
def _each(function: Callable, panels: Panel, arrays: tuple, options: tuple) -> tuple:
    def one(panel: Panel) -> tuple[Estimate, Array]:
        found = function(panel, *arrays, *options)
        return found, effective_clusters(panel, found.influence)

    return batched(one)(panels)


def estimate_all(formula: Formula, panels: Panel) -> tuple[Estimate, np.ndarray]:
    """Return each panel's estimate, and the number of units on which it rests."""
    return jax.device_get(_each(formula.function, panels, formula.arrays, formula.options))


def _student(degrees: Array | int) -> np.ndarray:
    return stats.t.ppf((1 + LEVEL) / 2, degrees)


def _with_interval(effect: Array, margin: Array, untreated: Array) -> Found:
    return Found(effect, effect - margin, effect + margin, untreated)


def formula_for(name: str, treated: Array) -> Formula:
    """Group-time uses the not yet treated, which every design has."""
    periods = treated.shape[-1]
    window = min(WINDOW, 2 * periods // 5) if name == "event-study" else 1  # no path is scored
    return model.formula_for(name, window, np.arange(1, periods), not_yet=True)


def _shares_lines(cells: Array) -> np.ndarray:
    """Mark the cells whose unit and whose period each have one of these."""
    return np.asarray(cells.any(-1, keepdims=True) & cells.any(-2, keepdims=True))


def scope(name: str, outcome: Array, treated: Array) -> np.ndarray:
    """Return the cells whose unit and period effects the estimator can learn."""
    if name not in ("imputation", "group-time"):
        return np.ones(outcome.shape, bool)
    return _shares_lines(np.isfinite(outcome) & (treated == 0))


def by_formula(name: str, key: Array, panels: Panel, same_dates: bool) -> Found:
    """Widening an interval takes a simulation for each set of dates, so it needs `same_dates`."""
    formula, outcome = formula_for(name, panels.treated), np.asarray(panels.outcome)
    used = scope(name, outcome, panels.treated)
    if name == "poisson":
        used = _shares_lines(outcome > 0)
    panels = panels._replace(outcome=np.where(used, outcome, np.nan))
    found, effective = estimate_all(formula, panels)
    kind = 0 if model.default_errors(name, outcome.shape[1]) == "classical" else -1
    critical = _student(found.degrees[:, kind])

    few = (
        np.minimum(effective.round(6), panels.treated.any(-1).sum(-1)) < model.ESTIMATORS[name].few
    )
    known: dict[bytes, float] = {}  # by design; Poisson's weights differ from panel to panel
    for number in np.flatnonzero(few & (same_dates and kind == -1)):
        panel, own = pick(panels, number), pick(found, number)
        design = (own.influence if name == "poisson" else panel.treated).tobytes()
        if design not in known:
            statistics = model.simulated_statistics(key, formula, panel, own)
            widened = None if statistics is None else np.quantile(statistics[:, 0], LEVEL)
            known[design] = widened or critical[number]
        critical[number] = known[design]
    effect = np.where(found.details.get("converged", True), found.effect, np.nan)
    return _with_interval(effect, critical * found.errors[:, kind], found.untreated)


def by_resampling(name: str, key: Array, treated: np.ndarray, outcome: np.ndarray) -> Found:
    order = np.argsort(~treated.any(1), kind="stable")
    panel, back = Panel(outcome[order], treated[order], outcome[None][:0]), np.argsort(order)
    plan = model.plan_for(name, treated[order], np.isfinite(treated), None, _RESAMPLES)
    if name in model.SYNTHETIC:
        found = _by_synthesis(key, panel, plan)
        return found._replace(untreated=found.untreated[back])
    fit = jax.device_get(resampling.estimate(key, panel, plan))
    effect = np.where(fit.imputed.converged, fit.effect, np.nan)
    return _with_interval(effect, _student(fit.degrees) * fit.error, fit.imputed.untreated[back])


def _by_synthesis(key: Array, panel: Panel, plan: resampling.Plan) -> Found:
    """A panel with a missing outcome, such as the log of 0, gives no estimate."""
    untreated, first = np.array(panel.outcome), plan.num_treated
    skipped = int(np.isnan(untreated[:, 0]).all())  # growth has no first period
    if np.isnan(untreated[:, skipped:]).any():
        return _with_interval(np.array(np.nan), np.array(np.nan), untreated * np.nan)
    adoption = np.argmax(panel.treated[:first, skipped:], 1)
    found = synthetic.estimate(key, untreated[:, skipped:], adoption, plan)
    untreated[:first, skipped:] -= found.fit.gaps
    margin = _student(found.degrees) * found.error
    return _with_interval(np.array(found.fit.effect), margin, untreated)
