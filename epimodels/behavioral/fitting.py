"""Fit the behavioural SIR to a table, by rolling least squares and by NUTS."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import asdict
from typing import Literal

import pandas as pd

from epimodels.behavioral import narrative, posterior
from epimodels.behavioral.calibration import Calibration
from epimodels.behavioral.observations import prepare
from epimodels.behavioral.result import Fit
from epimodels.behavioral.rolling import roll
from epimodels.errors import InputError, require_known, require_whole, warn_all
from epimodels.runs.checkpoint import Place, journal_in, stored_steps
from epimodels.runs.posterior import checked_plan
from epimodels.runs.progress import progress_bar
from epimodels.runs.result import amend, make_tree, seed_key


def fit(
    table: pd.DataFrame,
    population: float | None = None,
    *,
    start: str | dt.date | None = None,
    end: str | dt.date | None = None,
    window_weeks: int = 8,
    step_weeks: int = 2,
    compare_weeks: Sequence[int] = (),
    intervals: Literal["corrected", "paper"] = "corrected",
    hac_order: int = 1,
    bayes: Literal["drifting", "constant", "none"] = "drifting",
    calibration: Calibration | None = None,
    chains: int = 4,
    warmup: int = 500,
    draws: int = 1500,
    target_accept: float = 0.97,
    seed: int = 0,
    checkpoint: Place = None,
    progress: bool = True,
) -> Fit:
    """Estimate how activity drives transmission, and how deaths drive activity.

    Args:
        table: a `date` column or index, daily `deaths`, and `activity` in any unit.
        population: the number of people.
        start: the first modelled day, as YYYY-MM-DD. By default that of the first death.
        end: the last modelled day. By default the last that has both series.
        window_weeks: the length of a least-squares window, in weeks.
        step_weeks: the weeks from one window to the next.
        compare_weeks: other window lengths to show beside the main one, such as 6 and 12.
        intervals: those of the rolling estimates. The `corrected` ones allow for what a short
            window's fit absorbs. `paper` gives its VAR-HAC band and Newey-West errors, which cover
            the truth far less often than they claim.
        hac_order: the lags in the VAR behind the paper's standard errors, 1 or 2.
        bayes: the Bayesian model's coefficients. `constant` suits a sample of one window, and
            `none` leaves that model out.
        calibration: the rates that are not estimated. By default the paper's.
        chains: the number of chains.
        warmup: warm-up steps per chain.
        draws: draws per chain.
        target_accept: NUTS's acceptance target. Raise it against divergences.
        seed: the random seed.
        checkpoint: a folder in which to keep the chains, and from which to go on.
        progress: whether to show progress on standard error.

    Returns:
        Each window's estimates, and the posterior with its counterfactuals.

    Raises:
        InputError: if a series is missing or too sparse, the sample is shorter than a window, or
            the deaths are too many for the population.
        NumericalError: if the sampler finds no point to start from.
    """
    calibration = calibration or Calibration()
    if not isinstance(calibration, Calibration):
        raise InputError("calibration must be a behavioral.Calibration.")
    if not isinstance(compare_weeks, Sequence):
        raise InputError("compare_weeks must be a list of window lengths, such as [6, 12].")
    for weeks in (window_weeks, *compare_weeks):
        require_whole(weeks, "A window's length in weeks", 4)
    require_whole(step_weeks, "The weeks between windows", 1)
    require_whole(hac_order, "The order of the VAR-HAC", 1, 2)
    require_known([intervals], ("corrected", "paper"), "kind of intervals")
    require_known([bayes], ("drifting", "constant", "none"), "Bayesian model")
    plan = checked_plan(chains, warmup, draws, None, target_accept)
    key, lengths = seed_key(seed), list(dict.fromkeys([window_weeks, *compare_weeks]))
    observations = prepare(table, population, calibration, start, end, max(lengths))
    warn_all(observations.warnings)

    days = observations.table.index
    settings = {
        "read_as": observations.read_as,
        "population": observations.setting.population,
        "start": days[0].date(),
        "end": days[-1].date(),
        "window_weeks": window_weeks,
        "step_weeks": step_weeks,
        "compare_weeks": lengths[1:],
        "intervals": intervals,
        "hac_order": hac_order,
        "bayes": bayes,
        "calibration": asdict(calibration),
        "chains": chains,
        "warmup": warmup,
        "draws": draws,
        "target_accept": target_accept,
        "seed": seed,
    }
    groups = {"constant_data": observations.table.to_xarray()}
    with progress_bar(progress) as show:
        for weeks in lengths:
            show(f"Least squares on windows of {weeks} weeks", 0, 1)
            name = "windows" if weeks == window_weeks else f"windows_{weeks}_weeks"
            groups[name] = roll(
                observations, weeks, step_weeks, hac_order, calibration.steps_per_day, intervals
            )
        if bayes != "none":
            drifting, steps = bayes == "drifting", calibration.steps_per_day
            stored = [step.name for step in stored_steps(checkpoint)]
            with journal_in(checkpoint, Fit.kind, settings, observations.table) as journal:
                groups |= posterior.sample(
                    key, observations, drifting, steps, plan, show, journal, stored
                )

    result = Fit(make_tree(groups, settings, observations.warnings, observations.table))
    warnings = narrative.doubts(result.data, result.summary(), result._failures())
    amend(result, "warnings", warnings)
    warn_all(warnings)
    return result
