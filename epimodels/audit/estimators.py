"""Run one estimator on a batch of simulated panels, and hold it against the truth."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.audit import reduced
from epimodels.audit.design import Design, Draw
from epimodels.audit.reduced import Found
from epimodels.errors import InputError, require_known
from epimodels.panel.model import ESTIMATORS, SYNTHETIC, TRANSFORMS
from epimodels.panel.table import transform
from epimodels.structural import fitting as structural_fit
from epimodels.structural import model as structural
from inference.mcmc import Plan
from inference.mcmc.chains import map_chains
from inference.mcmc.diagnostics import summarise
from inference.numerics.arrays import Array
from inference.numerics.trees import pool, stack
from inference.panel.types import Panel

_OUTCOMES = dict.fromkeys(ESTIMATORS, TRANSFORMS) | {
    "poisson": ("log",),
    "theory": ("log", "growth"),
    "structural": ("contact",),
}
_LINEAR = ("did", "event-study", "imputation", "group-time")


@dataclass(frozen=True)
class Estimator:
    """A built-in estimator on one outcome or, with `function`, your own.

    Args:
        name: an estimator of `panel.fit`, "theory" or "structural"; or any label for your own.
        outcome: what the effect is on: raw, log, growth, cumulative, or contact for its log rate.
        function: takes a table like `simulate`'s, less the truth, with `outcome` added. It returns
            a mapping with `effect` and, optionally, a 90% interval as `lower` and `upper`, and
            `untreated`: each row's outcome with no policy (its cases, for contact).

    Raises:
        InputError: if the name is unknown, or the estimator does not take that outcome.
    """

    name: str
    outcome: str = "log"
    function: Callable[[pd.DataFrame], Mapping[str, Any]] | None = None

    def __post_init__(self) -> None:
        if self.function is None:
            require_known([self.name], _OUTCOMES, "estimator")
        known = _OUTCOMES[self.name] if self.function is None else (*TRANSFORMS, "contact")
        require_known([self.outcome], known, f"outcome for {self.name},")

    @property
    def slow(self) -> bool:
        return self.function is None and self.name in ("matrix-completion", "structural")

    @property
    def on_contact(self) -> bool:
        return self.outcome == "contact" or (self.name == "theory" and self.function is None)


def as_table(drawn: Draw) -> pd.DataFrame:
    units, periods = np.indices(drawn.treated.shape)
    columns = {
        "unit": units,
        "period": periods,
        "population": drawn.population[units],
        "treated": drawn.treated.astype(int),
        **drawn.reported,
    }
    return pd.DataFrame({name: grid.ravel() for name, grid in columns.items()})


def theory_terms(drawn: Draw, outcome: str) -> np.ndarray:
    """The logs of the true stocks, or their changes, which a reduced form omits: see `model`."""
    return transform(np.stack(drawn.epidemic[1:], -3), outcome)


def _theory(key: Array, draws: Draw, outcome: np.ndarray, how: str, fixed: bool) -> Found:
    """Its controls are themselves changed by the policy, so it has no counterfactual."""
    treated = draws.treated
    treated = treated if how == "log" else np.diff(treated, prepend=treated[..., :1])
    found = reduced.by_formula("did", key, Panel(outcome, treated, theory_terms(draws, how)), fixed)
    return found._replace(untreated=found.untreated * np.nan)


def _structural(design: Design, key: Array, drawn: Draw) -> Found:
    """Two short chains are enough for a 90% interval. If they disagree, warm up as a user's fit."""
    assumed = (
        design.assumed_removal_rate or design.removal_rate,
        design.assumed_reporting or design.reporting,
    )
    if structural.overfull(drawn.reported["cases"], drawn.population, assumed[1]).any():
        none = np.array(np.nan)  # a user's fit would be refused
        return Found(none, none, none, none * drawn.treated)
    problem = structural.problem_for(
        drawn.reported["cases"], drawn.treated, drawn.population, *assumed
    )
    # A warm-up of 100 tunes the last step size on 10 steps, and now and then a chain sticks.
    for warmup, draws in ((100, 200), (300, 500)):
        plan = Plan(
            chains=2, warmup=warmup, draws=draws, target_accept=structural_fit.TARGET_ACCEPT
        )
        latent = structural_fit.sample(key, problem, plan)[0]
        effect = summarise({"effect": np.asarray(latent.effect)}).iloc[0]
        if effect["r_hat"] < 1.1:
            break
    untreated = np.median(structural_fit.paths(pool(latent, 20), problem)[1], 0)
    return Found(
        np.where(effect["r_hat"] < 1.1, effect["mean"], np.nan),
        effect["q05"],
        effect["q95"],
        untreated,
    )


def _own(estimator: Estimator, drawn: Draw, outcome: np.ndarray) -> Found:
    answer = estimator.function(as_table(drawn).assign(outcome=outcome.ravel()))  # type: ignore[misc]
    try:
        given = {"lower": np.nan, "upper": np.nan, "untreated": outcome * np.nan, **answer}
        effect, lower, upper = np.array([float(given[key]) for key in ("effect", "lower", "upper")])
        return Found(effect, lower, upper, np.reshape(given["untreated"], outcome.shape))
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"{estimator.name} must return a mapping with the number `effect`, and optionally "
            "`lower`, `upper` and one `untreated` a row."
        ) from error


def _metric(how: str, untreated: Array, truth: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The paper's M: the treated units' mean relative error in counts with no policy."""
    if how == "growth":  # carried on from the first period's count
        untreated = np.cumsum(np.concatenate([np.log(truth[..., :1]), untreated[..., 1:]], -1), -1)
    counts = np.exp(np.minimum(untreated, 200)) if how in ("log", "growth") else untreated
    truth = truth.cumsum(-1) if how == "cumulative" else truth
    return np.mean(abs(counts - truth) / truth, (1, 2), where=cells)


def evaluate(
    estimator: Estimator, design: Design, series: str, keys: Array, drawn: Sequence[Draw]
) -> dict[str, Array]:
    """Return each replication's estimate, interval, truth, M and error from weighting."""
    draws, how = stack(drawn), "raw" if estimator.outcome == "contact" else estimator.outcome
    name = "own" if estimator.function else estimator.name
    outcome = transform(draws.reported[series], "raw" if name == "poisson" else how)
    panels = Panel(outcome, draws.treated, outcome[:, None][:, :0])
    if name == "own":
        found = stack(list(map(partial(_own, estimator), drawn, outcome)))
    elif name == "structural":
        found = stack(list(map(partial(_structural, design), keys, drawn)))
    elif name == "theory":
        found = _theory(keys[0], draws, outcome, how, bool(design.adoption))
    elif ESTIMATORS[name].resampled:
        each = map if name in SYNTHETIC else map_chains  # only compiled code gains from threads
        found = stack(
            list(each(partial(reduced.by_resampling, name), keys, draws.treated, outcome))
        )
    else:
        found = reduced.by_formula(name, keys[0], panels, bool(design.adoption))

    scope = reduced.scope(name, outcome, draws.treated)
    cells, expected, untreated = scope & (draws.treated == 1), draws.expected, draws.untreated
    gaps = transform(expected[series], how) - transform(untreated[series], how)
    truth = np.nanmean(np.where(cells, gaps, np.nan), (1, 2))
    if name == "poisson":
        totals = [counts[series].sum((1, 2), where=cells) for counts in (expected, untreated)]
        truth = np.log(totals[0] / totals[1])

    # On the effects alone, trends are parallel by construction, and only the weighting can err.
    weighting = np.full(len(truth), np.nan)
    if name in _LINEAR:
        effects = panels._replace(outcome=np.where(scope & np.isfinite(outcome), gaps, np.nan))
        formula = reduced.formula_for(name, draws.treated)
        weighting = reduced.estimate_all(formula, effects)[0].effect - truth
    judged = scope & cells.any(-1, keepdims=True)
    return {
        "estimate": found.effect,
        "lower": found.lower,
        "upper": found.upper,
        "truth": np.full(len(truth), design.effect) if estimator.on_contact else truth,
        "metric": _metric(how, found.untreated, untreated[series], judged),
        "weighting": weighting,
    }
