"""Sample the NumPyro model, run its counterfactuals, and label what comes out."""

import math
from collections.abc import Collection
from functools import partial

import jax
import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import BSpline

from epimodels.behavioral import joint
from epimodels.behavioral.model import Behaviour, Outcome, solve
from epimodels.behavioral.observations import SERIES, Observations, scales_of
from epimodels.behavioral.windows import WEEK
from epimodels.runs.posterior import per_draw
from inference import NumericalError, mcmc
from inference.mcmc.driver import Draws
from inference.mcmc.journal import Journal, Progress, silent, unrecorded
from inference.mcmc.numpyro_kernel import PIECE
from inference.numerics.arrays import Array
from inference.numerics.trees import pick

KNOT_DAYS = 14
EARLY_DAYS = 56  # over which the behaviour that does not adapt is averaged
_PATHS_PER_CHAIN = 250


def smooth_steps(num_days: int) -> np.ndarray:
    """Return sums of cubic B-splines: a constant, then curves that each rise from 0 to 1."""
    knots = KNOT_DAYS * np.arange(-3, math.ceil((num_days - 1) / KNOT_DAYS) + 4)
    splines = BSpline.design_matrix(np.arange(num_days), knots, 3).toarray()
    return splines[:, ::-1].cumsum(1)[:, ::-1]


def problem_for(observations: Observations, drifting: bool) -> joint.Problem:
    table, setting = observations.table, observations.setting
    week = np.arange(len(table)) // WEEK
    in_week = week == np.arange(week[-1] + 1)[:, None]
    deaths, activity = 1.0 * (in_week & table.notna().to_numpy().T[:, None])
    weights = np.stack([deaths, activity / activity.sum(1, keepdims=True).clip(min=1)])
    early_deaths = max(table["deaths"].dropna().head(WEEK).mean(), 0.1)
    return joint.Problem(
        weekly=np.einsum("swd,ds->ws", weights, table.fillna(0).to_numpy()),
        weights=weights,
        basis=smooth_steps(len(table)) if drifting else np.ones((len(table), 1)),
        typical_infectious=np.asarray(early_deaths / setting.death_rate[0]),
        setting=setting,
        scales=scales_of(table),
    )


def _scenarios(latent: Array, problem: joint.Problem, steps_per_day: int) -> tuple:
    params = joint.parameters(latent, problem)
    rule = params.behaviour
    rules = {
        "fitted": rule,
        "no_response": rule._replace(kappa1=0 * rule.kappa1),
        "no_adaptation": Behaviour(*(0 * daily + daily[:EARLY_DAYS].mean() for daily in rule)),
    }
    return params, {
        name: solve(params._replace(behaviour=behaviour), problem.setting, steps_per_day)
        for name, behaviour in rules.items()
    }


@partial(jax.jit, static_argnames="steps_per_day")
def _all_scenarios(latents: Array, problem: joint.Problem, steps_per_day: int) -> tuple:
    return jax.vmap(jax.vmap(lambda x: _scenarios(x, problem, steps_per_day)))(latents)


def draw(
    key: Array,
    problem: joint.Problem,
    steps_per_day: int,
    plan: mcmc.Plan,
    progress: Progress = silent,
    journal: Journal = unrecorded,
    stored: Collection[str] = (),
) -> Draws:
    """Sample in a frame at the mode, and again in a better frame if that does not converge.

    If the `stored` steps show that the first attempt was given up, only the second goes on.
    """
    given_up = any("attempt-2" in step for step in stored)
    kept = PIECE * sum("attempt-1" in step for step in stored) - plan.warmup
    first = (
        plan._replace(draws=min(plan.draws, kept), max_draws=0) if given_up and kept > 3 else plan
    )
    spreads = joint.PRIOR_MEDIANS
    for attempt, label in enumerate(("Finding the mode", "Starting again, around the first draws")):
        progress(label, 0, 1)
        mode = joint.conditional_mode(spreads, problem, steps_per_day)
        frame = joint.frame_at(mode, spreads, problem, steps_per_day)
        centre = {"white": np.zeros(len(mode)), **jax.tree.map(np.log, spreads)}
        kernel = mcmc.numpyro_nuts(
            joint.model,
            (problem, frame),
            centre,
            spread=0.5,
            options=(steps_per_day,),
            kept=("latent", *spreads),
        )
        attempt_key, name = jax.random.fold_in(key, attempt), f"attempt-{attempt + 1}"
        found = mcmc.sample(
            attempt_key,
            kernel,
            plan if attempt else first,
            journal=journal,
            progress=progress,
            name=name,
        )
        if not np.isfinite(found.stats["lp"]).all():
            raise NumericalError(
                "NUTS found no point at which the model can produce these data. Check the "
                "population and the calibration, or start after the first few deaths."
            )
        if not (found.failures or given_up):
            break
        spreads = {name: np.asarray(np.median(found.values[name], (0, 1))) for name in spreads}
    return found


def _replicate(key: Array, problem: joint.Problem, outcome: Outcome, spreads: dict) -> dict:
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    deaths, activity = (
        path @ weights.T for path, weights in zip(outcome, problem.weights, strict=False)
    )
    shape = spreads["overdispersion"][..., None] ** -2
    noise = np.asarray(joint.activity_sd(problem, spreads))[..., None]
    drawn = rng.poisson(rng.gamma(shape, deaths / shape)), rng.normal(activity, noise)
    seen = np.asarray(problem.weights.any(-1))
    return {name: np.where(s, x, np.nan) for name, s, x in zip(SERIES, seen, drawn, strict=True)}


def sample(
    key: Array,
    observations: Observations,
    drifting: bool,
    steps_per_day: int,
    plan: mcmc.Plan,
    progress: Progress,
    journal: Journal,
    stored: Collection[str],
) -> dict[str, xr.Dataset]:
    """Return ArviZ's groups, with drifting coefficients every fortnight, and the scenarios."""
    sample_key, predict_key = jax.random.split(key)
    problem, dates = problem_for(observations, drifting), observations.table.index
    draws, stats, *_ = draw(sample_key, problem, steps_per_day, plan, progress, journal, stored)
    params, outcomes = jax.device_get(_all_scenarios(draws["latent"], problem, steps_per_day))

    knots = np.unique([*range(0, len(dates), KNOT_DAYS), len(dates) - 1])
    shown = {
        name: path[..., knots if drifting else 0]
        for name, path in params.behaviour._asdict().items()
    }
    shown |= {
        "initial_infectious": params.initial_infectious,
        "initial_exposed": params.initial_exposed,
        "overdispersion": draws["overdispersion"],
        "activity_sd": joint.activity_sd(problem, draws),
    }
    if drifting:
        shown |= {
            f"drift_{name}": draws["drift"][..., i] for i, name in enumerate(Behaviour._fields)
        }
    else:
        del outcomes["no_adaptation"]

    kept = np.linspace(0, plan.draws - 1, min(plan.draws, _PATHS_PER_CHAIN)).astype(int)
    weeks = dates[::WEEK].rename("week")
    weekly = np.where(problem.weights.any(-1).T, problem.weekly, np.nan)
    paths = [
        per_draw(pick(outcome._asdict(), np.s_[:, kept]), "date", date=dates, draw=kept)
        for outcome in outcomes.values()
    ]
    replicated = _replicate(predict_key, problem, outcomes["fitted"], draws)
    return {
        "posterior": per_draw(shown, "date", **({"date": dates[knots]} if drifting else {})),
        "sample_stats": per_draw(stats),
        "observed_data": pd.DataFrame(weekly, weeks, list(SERIES)).to_xarray(),
        "posterior_predictive": per_draw(replicated, "week", week=weeks),
        "scenarios": xr.concat(paths, pd.Index(list(outcomes), name="scenario", dtype=object)),
    }
