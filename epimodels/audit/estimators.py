"""Run one estimator on a batch of simulated panels, and hold it against the truth."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy import stats

from epimodels.audit.design import Design, Draw
from epimodels.errors import InputError, require_known
from epimodels.panel.fitting import ERRORS, TRANSFORMS, default_errors, plan_for
from epimodels.panel.sample import IMPUTING, LEAST_EARLIER_PERIODS
from epimodels.panel.table import transform
from epimodels.structural import fitting as structural_fit
from epimodels.structural import model as structural
from inference.mcmc import Plan
from inference.mcmc.chains import map_chains
from inference.mcmc.diagnostics import summarise
from inference.numerics.arrays import Array
from inference.numerics.backend import batched
from inference.numerics.trees import pool, stack
from inference.panel import fixed_effects, imputation
from inference.panel.low_rank import Panel

LEVEL, WINDOW = 0.9, 20
_RESAMPLES = 20
_OUTCOMES = dict.fromkeys(LEAST_EARLIER_PERIODS, TRANSFORMS) | {
    "theory": ("log", "growth"),
    "structural": ("contact",),
}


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


class Found(NamedTuple):
    effect: Array
    lower: Array
    upper: Array
    untreated: Array


def as_table(drawn: Draw) -> pd.DataFrame:
    units, periods = np.indices(drawn.treated.shape)
    columns = {
        "unit": units,
        "period": periods,
        "population": drawn.population[units],
        "treated": drawn.treated.astype(int),
        **drawn.reported,
    }
    return pd.DataFrame({name: x.ravel() for name, x in columns.items()})


def theory_terms(drawn: Draw, outcome: str) -> np.ndarray:
    """The logs of the true stocks, or their changes, which equation 6 says are omitted."""
    return transform(np.stack(drawn.epidemic[1:], -3), outcome)


@partial(jax.jit, static_argnames="window")
def regress_all(
    outcome: Array, treated: Array, covariates: Array, window: int | None
) -> fixed_effects.Estimate:
    estimator = (
        fixed_effects.did if window is None else partial(fixed_effects.event_study, window=window)
    )
    return batched(lambda arrays: estimator(*arrays))((outcome, treated, covariates))


def _with_interval(effect: Array, error: Array, degrees: Array, untreated: Array) -> Found:
    margin = stats.t.ppf((1 + LEVEL) / 2, degrees) * error
    return Found(effect, effect - margin, effect + margin, untreated)


def _regressions(estimator: Estimator, draws: Draw, outcome: np.ndarray) -> Found:
    treated, covariates = draws.treated, outcome[:, None][:, :0]
    if estimator.name == "theory":
        covariates = theory_terms(draws, estimator.outcome)
        treated = (
            treated if estimator.outcome == "log" else np.diff(treated, prepend=treated[..., :1])
        )
    window = min(WINDOW, 2 * outcome.shape[-1] // 5) if estimator.name == "event-study" else None
    found = jax.device_get(regress_all(outcome, treated, covariates, window))
    kind = ERRORS.index(default_errors(treated.shape[1]))
    # The theory's controls are themselves changed by the policy, so it has no counterfactual.
    untreated = found.untreated * (np.nan if estimator.name == "theory" else 1)
    return _with_interval(
        found.effect, found.effect_errors[:, kind], found.degrees[:, kind], untreated
    )


def _imputation(name: str, key: Array, drawn: Draw, outcome: np.ndarray) -> Found:
    order = np.argsort(~drawn.treated.any(1), kind="stable")
    panel = Panel(outcome[order], drawn.treated[order], outcome[None][:0])
    plan = plan_for(name, drawn.treated[order], np.isfinite(drawn.treated), None, _RESAMPLES)
    found = jax.device_get(imputation.estimate(key, panel, plan))
    effect = np.where(found.imputed.converged, found.effect, np.nan)
    return _with_interval(
        effect, found.error, found.degrees, found.imputed.untreated[np.argsort(order)]
    )


def _structural(design: Design, key: Array, drawn: Draw, _: np.ndarray) -> Found:
    """Two short chains are enough for a 90% interval. If they disagree, the replication fails."""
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
    plan = Plan(chains=2, warmup=100, draws=200, target_accept=structural_fit.TARGET_ACCEPT)
    latent = structural_fit.sample(key, problem, plan)[0]
    effect = summarise({"effect": np.asarray(latent.effect)}).iloc[0]
    untreated = np.median(structural_fit.paths(pool(latent, 20), problem)[1], 0)
    return Found(
        np.where(effect["r_hat"] < 1.1, effect["mean"], np.nan),
        effect["q05"],
        effect["q95"],
        untreated,
    )


def _own(estimator: Estimator, _: Array, drawn: Draw, outcome: np.ndarray) -> Found:
    answer = estimator.function(as_table(drawn).assign(outcome=outcome.ravel()))  # type: ignore[misc]
    try:
        given = {"lower": np.nan, "upper": np.nan, "untreated": outcome * np.nan, **answer}
        effect, lower, upper = np.array([float(given[x]) for x in ("effect", "lower", "upper")])
        return Found(effect, lower, upper, np.reshape(given["untreated"], outcome.shape))
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"{estimator.name} must return a mapping with the number `effect`, and optionally "
            "`lower`, `upper` and one `untreated` a row."
        ) from error


def _metric(estimator: Estimator, untreated: Array, draws: Draw, series: str) -> np.ndarray:
    """The paper's M: the treated units' mean relative error in counts with no policy."""
    truth = draws.untreated[series]
    if estimator.outcome == "growth":  # carried on from the first period's count
        untreated = np.cumsum(np.concatenate([np.log(truth[..., :1]), untreated[..., 1:]], -1), -1)
    counts = (
        np.exp(np.minimum(untreated, 200)) if estimator.outcome in ("log", "growth") else untreated
    )
    truth = truth.cumsum(-1) if estimator.outcome == "cumulative" else truth
    rows = draws.treated.any(-1)
    return np.where(rows, (abs(counts - truth) / truth).mean(-1), 0).sum(-1) / rows.sum(-1)


def evaluate(
    estimator: Estimator, design: Design, series: str, keys: Array, drawn: Sequence[Draw]
) -> dict[str, Array]:
    """Return each replication's estimate, interval, truth and M."""
    draws, how = stack(drawn), "raw" if estimator.outcome == "contact" else estimator.outcome
    outcome = transform(draws.reported[series], how)
    each = (keys, drawn, outcome)
    if estimator.function:
        found = stack(list(map(partial(_own, estimator), *each)))
    elif estimator.name == "structural":
        found = stack(list(map(partial(_structural, design), *each)))
    elif estimator.name in IMPUTING:
        found = stack(map_chains(partial(_imputation, estimator.name), *each))
    else:
        found = _regressions(estimator, draws, outcome)

    gaps = transform(draws.expected[series], how) - transform(draws.untreated[series], how)
    truth = np.nanmean(np.where(draws.treated, gaps, np.nan), (1, 2))
    return {
        "estimate": found.effect,
        "lower": found.lower,
        "upper": found.upper,
        "truth": np.full(len(truth), design.effect) if estimator.on_contact else truth,
        "metric": _metric(estimator, found.untreated, draws, series),
    }
