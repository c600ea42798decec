"""The equilibrium under a given policy, and under the best one."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import minimize_scalar

from epimodels.errors import InputError, require_number, warn_all
from epimodels.runs.result import make_tree
from epimodels.sir_macro.calibration import Economy
from epimodels.sir_macro.model import without_feedback
from epimodels.sir_macro.optimal import Goal, best_tax
from epimodels.sir_macro.paths import Scenario, describe, label, solved
from epimodels.sir_macro.policy import paths_of, unused_columns
from epimodels.sir_macro.result import Solution

_PRICES_OF_A_DEATH = (150.0, 200.0, 300.0, 400.0, 800.0, 1200.0)  # in years of one person's output
_CONSTANT_TAXES = np.r_[0, np.geomspace(0.01, 4, 14)]


def require_economy(economy: Economy) -> None:
    if not isinstance(economy, Economy):
        raise InputError('The economy must come from sir_macro.preset, as in preset("ert-2021").')


def _result(groups: dict[str, xr.Dataset], warnings: list[str], **settings: Any) -> Solution:
    infected = groups["paths"]["infected"].values[0]
    if infected[-1] > 0.01 * infected.max():
        warnings.append(
            f"{infected[-1]:.2%} are still infected in the last period. The model then ends the "
            "epidemic, as a cure would, and people and policy foresee that. Raise --periods."
        )
    warn_all(warnings)
    return Solution(make_tree(groups, settings, warnings))


def solve(
    economy: Economy, policy: pd.DataFrame | None = None, *, feedback: bool = True
) -> Solution:
    """Find the equilibrium, beside those with no policy and with no feedback.

    Args:
        economy: from `preset`.
        policy: `date` or `period`, with a consumption `tax` (0.1 is 10%) or a containment `index`
            from 0 to 100, and optionally `transmission`, a factor on all channels.
        feedback: whether consumption and work spread the disease.

    Returns:
        The paths of the epidemic and the economy, a row a period.

    Raises:
        InputError: if the policy leaves out a period or is out of range.
        NumericalError: if no equilibrium is found.
    """
    require_economy(economy)
    p, unaware = economy.parameters, without_feedback(economy.parameters)
    given, none = paths_of(policy, economy), paths_of(None, economy)
    chosen = p if feedback else unaware
    scenarios = {} if policy is None else {"policy": Scenario(chosen, *given)}
    if feedback:
        scenarios["no_policy"] = Scenario(p, *none)
    scenarios["no_feedback"] = Scenario(unaware, *none)
    warnings = []
    if policy is not None and (unused := unused_columns(policy)):
        warnings.append(f"These columns of the policy are not used: {', '.join(unused)}.")
    if given[0].max() > 5:
        warnings.append(f"The tax reaches {given[0].max():.0%}. For 30%, write 0.3.")
    groups = {"paths": label(scenarios, economy)}
    return _result(groups, warnings, feedback=feedback, converged=True, **describe(economy))


def _require_reachable(cap: float, base: Scenario) -> None:
    p = base.parameters
    shut = without_feedback(p)._replace(other_transmission=p.other_transmission)
    least = solved(base._replace(parameters=shut), "a full shutdown").infected.max()
    if cap <= least:
        raise InputError(
            f"A cap of {cap:.3%} is out of reach. With no consumption or work at all, other "
            f"contacts still bring prevalence to {least:.3%}."
        )


def _best_constant(base: Scenario) -> float:
    def loss(tax: float) -> float:
        path = solved(base._replace(tax=base.tax + tax), f"a constant tax of {tax:.0%}")
        return -float(path.welfare_change)

    best = np.argmin([loss(tax) for tax in _CONSTANT_TAXES])
    bounds = _CONSTANT_TAXES[np.clip([best - 1, best + 1], 0, len(_CONSTANT_TAXES) - 1)]
    return min(_CONSTANT_TAXES[best], minimize_scalar(loss, bounds=bounds).x, key=loss)


def optimal_policy(
    economy: Economy, *, cap: float | None = None, frontier: bool = False
) -> Solution:
    """Find the tax path, never negative, that maximises welfare.

    Args:
        economy: from `preset`.
        cap: the highest share of the population that may be infected at once, such as 0.03.
        frontier: also find the most output for each of several death tolls, with no cap.

    Returns:
        The equilibrium under that path, beside the best constant tax and no policy.

    Raises:
        InputError: if no tax can meet the cap.
        NumericalError: if no equilibrium is found.
    """
    require_economy(economy)
    base = Scenario(economy.parameters, *paths_of(None, economy))
    if cap is not None:
        _require_reachable(require_number(cap, "The cap, a share of the population,", 0, 1), base)
    tax, converged = best_tax(base.parameters, base.transmission, Goal(cap=float(cap or 1)))
    scenarios = {
        "optimal": base._replace(tax=tax),
        "best_constant": base._replace(tax=base.tax + _best_constant(base)),
        "no_policy": base,
    }
    groups, warnings = {"paths": label(scenarios, economy)}, []
    if not converged:
        warnings.append(
            "The search has not converged, so the path may miss the optimum or the cap."
        )
    if frontier:
        goals = {
            price: Goal(0.0, 1.0, price * economy.periods_a_year) for price in _PRICES_OF_A_DEATH
        }
        found = {
            price: best_tax(base.parameters, base.transmission, goal)
            for price, goal in goals.items()
        }
        efficient = {price: base._replace(tax=tax) for price, (tax, _) in found.items()}
        constant = {tax: base._replace(tax=base.tax + tax) for tax in _CONSTANT_TAXES}
        reached = [ok for _, ok in found.values()]
        groups["frontier"] = label(efficient, economy, "price").assign(converged=("price", reached))
        groups["constant_taxes"] = label(constant, economy, "level")
        if not all(reached):
            warnings.append(f"{reached.count(False)} points of the frontier have not converged.")
    return _result(groups, warnings, cap=cap, converged=converged, **describe(economy))
