"""Fit the model to a country's prevalence, policy index and activity, and swap the policy."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.data.daily import as_date
from epimodels.errors import InputError, require_number, require_population, warn_all
from epimodels.runs.result import make_tree
from epimodels.sir_macro import regressions, steps
from epimodels.sir_macro.calibration import Economy
from epimodels.sir_macro.counterfactuals import counterfactuals
from epimodels.sir_macro.model import without_feedback
from epimodels.sir_macro.observations import prepare
from epimodels.sir_macro.paths import Scenario, describe, label
from epimodels.sir_macro.policy import TAX_PER_INDEX, paths_of
from epimodels.sir_macro.result import Analysis
from epimodels.sir_macro.solving import require_economy


def _fit_steps(economy: Economy, record: steps.Record) -> xr.Dataset:
    """As in the paper, the index's tax is fitted to the first slump, under the actual epidemic."""
    slump = np.arange(economy.periods) < max(int(np.nanargmin(record.activity)) + 7, 28)
    free_running = record._replace(rate=None)
    fitted_to = {
        "index_tax": record._replace(activity=np.where(slump, record.activity, np.nan)),
        "flexible": record,
    }
    scenarios, rows, p = {}, {}, economy.parameters
    for name, step in steps.STEPS.items():
        values, misfit, ok = jax.device_get(
            steps.fit_step(p, step, fitted_to.get(name, free_running))
        )
        scenarios[name] = steps.scenario(p, values, record if step.adapting else free_running)
        rows[name] = (*(values / [1, 100, 100]), misfit.item(), ok.item())
    names = ["lockdown_tax", "tax_per_index", "transmission_per_index", "misfit", "converged"]
    fitted = pd.DataFrame.from_dict(rows, "index", columns=names)
    return label(scenarios, economy).assign(
        {name: ("scenario", column.to_numpy()) for name, column in fitted.items()}
    )


def analyse(
    table: pd.DataFrame,
    population: float | None,
    economy: Economy,
    *,
    lockdown: str | dt.date | None = None,
    tax_per_index: float = TAX_PER_INDEX,
    variations: Mapping[str, Economy] | None = None,
) -> Analysis:
    """Fit the model to a country and swap its policy, as Romijn et al. do.

    Args:
        table: `date`; daily `prevalence`, in people; a containment `index` from 0 to 100; daily or
            weekly `activity`, in per cent from normal; and any other indices to try, named
            `index_NAME`. It sets the days and the first cases.
        population: the number of people.
        economy: from `preset`, with daily steps.
        lockdown: the lockdown's first day. By default when the index reaches half its highest.
        tax_per_index: the consumption tax for each point of the index, in the counterfactuals.
        variations: other economies, by name, to solve without policy on the same days.

    Returns:
        The fitted steps, the regressions of transmission on the index, and the counterfactuals.

    Raises:
        InputError: if a column is missing or out of range, there are 90 days or fewer, or
            prevalence falls faster than people recover.
        NumericalError: if a scenario's equilibrium is not found.
    """
    for each in (economy, *(variations or {}).values()):
        require_economy(each)
        if each.step_days != 1:
            raise InputError("The analysis needs daily steps. Set step_days = 1.")
    require_number(tax_per_index, "tax_per_index", -1e-12, 0.1)
    table, warnings = prepare(table, population := require_population(population))
    p = economy.parameters._replace(initial_infected=np.array(table["prevalence"].iloc[0]))
    rate = regressions.implied_rate(table["prevalence"], float(p.recovery + p.death))
    table = table.iloc[:-1].assign(rate=rate)
    economy = replace(economy, parameters=p, periods=len(table), start=table.index[0].date())
    index = table["index"]
    first = (
        (index >= index.max() / 2).idxmax() if lockdown is None else as_date(lockdown, "lockdown")
    )
    if first not in table.index:
        raise InputError(f"The lockdown's first day, {first:%Y-%m-%d}, is outside the sample.")

    prevalence, activity, policy = table[["prevalence", "activity", "index"]].to_numpy().T
    locked = 1.0 * (table.index >= first)
    record = steps.Record(prevalence, activity, policy, locked, rate.to_numpy())
    fits, none = regressions.regressions(rate, index), paths_of(None, economy)
    layers = {
        "no_feedback": Scenario(without_feedback(p), *none),
        "no_policy": Scenario(p, *none),
        "actual": steps.scenario(p, np.array([0, 100 * tax_per_index, 0]), record),
    }
    groups = {"layers": label(layers, economy), "steps": _fit_steps(economy, record)}
    for name, paths in (
        ("adaptation", groups["layers"].sel(scenario="actual")),
        ("fitted_adaptation", groups["steps"].sel(scenario="flexible")),
    ):
        table[name] = np.asarray(steps.adaptation(paths["consumption"].values, record))
    if others := {
        name.removeprefix("index_"): table[name].to_numpy()
        for name in table
        if name.startswith("index_")
    }:
        groups |= counterfactuals(economy, record, others, tax_per_index, fits["linear"]["index"])
    if variations:
        changed = {
            name: other.parameters._replace(initial_infected=p.initial_infected)
            for name, other in variations.items()
        }
        groups["sensitivity"] = label(
            {name: Scenario(parameters, *none) for name, parameters in changed.items()}, economy
        )

    if stuck := [name for name, ok in groups["steps"]["converged"].to_series().items() if not ok]:
        warnings.append(f"These fitting steps have not converged: {', '.join(stuck)}.")
    effect = fits["linear"]["index"]
    if effect["estimate"] + 1.645 * effect["ar_se"] > 0:
        warnings.append(
            "The index does not clearly lower transmission, so the counterfactuals say little."
        )
    for name, other in others.items():
        if days := int((rate + effect["estimate"] * (other - index) <= 0).sum()):
            warnings.append(
                f"With the index {name!r}, the straight line would make transmission negative on "
                f"{days} days. It is held at 0, far outside what the data show."
            )
    warn_all(warnings)
    settings = describe(economy) | {
        "population": population,
        "lockdown": first.date(),
        "tax_per_index": tax_per_index,
    }
    tree = make_tree(
        groups | {"observed_data": table.to_xarray()},
        settings,
        warnings,
        table,
        regressions=fits,
        marginal_effects=regressions.marginal_effects(fits, index),
    )
    return Analysis(tree)
