"""Sample the structural model, for a user's panel or a simulated one."""

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epimodels.errors import InputError, require_number, require_whole, warn_all
from epimodels.panel.table import Grids, arrange
from epimodels.runs.checkpoint import Place, journal_in, stored_settings
from epimodels.runs.posterior import DRAW, checked_plan, per_draw
from epimodels.runs.progress import progress_bar
from epimodels.runs.result import QUANTILES, amend, make_tree, seed_key
from epimodels.structural import model
from epimodels.structural.frame import bend, frame_at_mode, unpack, whitened
from epimodels.structural.model import Latent, Problem
from epimodels.structural.observations import checked
from epimodels.structural.result import Structural
from inference import NumericalError, mcmc
from inference.mcmc.journal import Journal, Progress, Records, silent, unrecorded
from inference.numerics.arrays import Array
from inference.numerics.trees import pool

_PATHS = 200
TARGET_ACCEPT = 0.8


def _scalars(latent: Latent, problem: Problem) -> dict[str, np.ndarray]:
    real, lasting = model.gains(latent)
    doubted = {
        "removal_rate": model.removal_rate(latent, problem),
        "reporting": problem.reporting * np.exp(latent.departures.get("reporting", 0)),
        "testing": np.exp(latent.departures.get("testing", 0)),
    }
    return jax.device_get(
        {
            "effect": latent.effect,
            "level_sd": model.level_sd(latent),
            "noise": np.exp(latent.log_noise),
            "real_share": real,
            "lasting_share": lasting,
        }
        | {name: values for name, values in doubted.items() if name in problem.doubts}
    )


def sample(
    key: Array,
    problem: Problem,
    plan: mcmc.Plan,
    journal: Journal = unrecorded,
    progress: Progress = silent,
) -> tuple[Latent, dict]:
    def unpacked(sites: Records) -> Latent:
        return jax.device_get(_unpack(sites["latent"], problem))

    def watch(sites: Records) -> Records:
        return _scalars(unpacked(sites), problem)

    frame = frame_at_mode(problem)
    if problem.doubts:  # without them it is the first release's model, whose checkpoints go on
        frame = bend(frame, problem)
    centre = {"white": np.zeros(len(frame.centre))}
    kernel = mcmc.numpyro_nuts(whitened, (problem, frame), centre, spread=0.5, kept=("latent",))
    found = mcmc.sample(key, kernel, plan, watch, journal=journal, progress=progress, name="nuts")
    return unpacked(found.values), found.stats


@jax.jit
def _unpack(vectors: Array, problem: Problem) -> Latent:
    return jax.vmap(jax.vmap(lambda vector: unpack(vector, problem)))(vectors)


@jax.jit
def paths(draws: Latent, problem: Problem) -> tuple[Array, Array]:
    """Return expected cases with and without the policy, by draw."""
    return jax.lax.map(
        lambda latent: (model.expected(latent, problem), model.untreated(latent, problem)), draws
    )


def _groups(latent: Latent, stats: dict, problem: Problem, grids: Grids) -> dict[str, xr.Dataset]:
    cell = ("unit", "period")
    coords = {"unit": grids.units.to_numpy(object), "period": grids.periods}
    initial = jax.vmap(jax.vmap(lambda draw: model.initial_infected(draw, problem)))
    posterior = {
        "contact": ((*DRAW, "unit"), problem.removal[0] * np.exp(latent.levels)),
        "initial_infected": ((*DRAW, "unit"), np.asarray(jax.jit(initial)(latent))),
        "walk": ((*DRAW, "period"), np.insert(latent.walk, 0, 0, -1)),
    }
    fitted, untreated = jax.device_get(paths(pool(latent, _PATHS), problem))
    both = {"fitted": fitted, "untreated": untreated}
    rows = grids.ever_treated
    bands = {
        name: (("quantile", *cell), np.quantile(cases, QUANTILES, 0))
        for name, cases in both.items()
    }
    totals = {
        f"total_{name}": (("sample", "period"), cases[:, rows].sum(1))
        for name, cases in both.items()
    }
    return {
        "posterior": per_draw(_scalars(latent, problem), **coords).assign(posterior),
        "sample_stats": per_draw(stats),
        "observed_data": xr.Dataset(
            {"cases": (cell, grids.outcome), "treated": (cell, grids.treated)}, coords
        ),
        "paths": xr.Dataset(bands | totals, coords | {"quantile": list(QUANTILES)}),
    }


def _doubts(stated: dict[str, float | None], checkpoint: Place) -> dict[str, float]:
    """Fill in the prior SDs. The first release had none, and its checkpoints go on without."""
    for name, sd in stated.items():
        if sd is not None and require_number(sd, f"{name}_sd", high=3) < 0:
            raise InputError(f"{name}_sd cannot be negative.")
    earlier = stored_settings(checkpoint)
    if earlier is None or earlier.get("model") != Structural.kind or "testing_sd" in earlier:
        return {name: model.DOUBTS[name] if sd is None else sd for name, sd in stated.items()}
    if any(stated.values()):
        raise InputError(
            "This checkpoint took the removal rate and the reported share as known, so it cannot "
            "go on with SDs for them. Leave those out, or start again with --overwrite."
        )
    return dict.fromkeys(stated, 0.0)


def fit_structural(
    table: pd.DataFrame,
    *,
    unit: str,
    time: str,
    outcome: str,
    treatment: str,
    population: str,
    removal_rate: float = 0.1,
    reporting: float = 1.0,
    removal_rate_sd: float | None = None,
    reporting_sd: float | None = None,
    testing_sd: float | None = None,
    period_days: int | None = None,
    chains: int = 4,
    warmup: int = 300,
    draws: int | None = None,
    max_draws: int | None = None,
    target_accept: float = TARGET_ACCEPT,
    seed: int = 0,
    checkpoint: Place = None,
    progress: bool = True,
) -> Structural:
    """Estimate a policy's effect on the log contact rate, and the cases there would have been.

    Args:
        table: a row for each unit and period.
        unit: the column that names the units.
        time: the column of dates or whole numbers.
        outcome: the column of new cases, dated as near to infection as can be.
        treatment: the column that is 1 while a unit is treated, and otherwise 0.
        population: the column with each unit's population, in people.
        removal_rate: the share of the infected who stop being infectious each day.
        reporting: the share of infections that are reported, in the middle of the sample.
        removal_rate_sd: how unsure the removal rate is, as the prior SD of its log. By default
            0.4, a factor of 2 either way; 0 takes it as known.
        reporting_sd: the same for the reported share, by default 1. Units' own shares vary
            around it by about a fifth of this.
        testing_sd: the same for the factor by which that share changes over the sample, by
            default 1; 0 holds it constant.
        period_days: the days in a period. By default as the dates say, or 1 for numbered periods.
        chains: the number of chains.
        warmup: warm-up steps per chain.
        draws: the draws per chain before the first convergence check; by default 1,000.
        max_draws: sampling goes on until the chains have mixed or have this many draws. The
            default is `draws` if that is given, and otherwise 8,000.
        target_accept: NUTS's acceptance target; raise it against divergences. Unless all three
            SDs are 0, a quarter as many steps may be rejected, so 0.8 aims at 0.95.
        seed: the random seed.
        checkpoint: a folder in which to keep the chains, and from which to go on.
        progress: whether to show the progress on standard error.

    Returns:
        The posterior, with each unit's expected cases with and without the policy.

    Raises:
        InputError: if a column or option cannot be used, the cases imply more infections than
            people, or the checkpoint is of another run.
        NumericalError: if the model cannot produce the cases.
    """
    for name, share in (("removal_rate", removal_rate), ("reporting", reporting)):
        if require_number(share, name, 0) > 1:
            raise InputError(f"{name} is a share, so at most 1.")
    stated = {"removal_rate": removal_rate_sd, "reporting": reporting_sd, "testing": testing_sd}
    doubts = _doubts(stated, checkpoint)
    plan = checked_plan(chains, warmup, draws, max_draws, target_accept, usual=(1000, 8000))
    grids = arrange(table, unit, time, outcome, treatment, [population], every_day=True)
    grids, sizes = checked(grids, reporting)
    if period_days is None:
        dated = isinstance(grids.periods, pd.DatetimeIndex)
        period_days = (grids.periods[1] - grids.periods[0]).days if dated else 1
    require_whole(period_days, "The days in a period", 1, 14)
    rates = removal_rate, reporting, period_days
    problem = model.problem_for(grids.outcome, grids.treated, sizes, *rates, doubts)
    if not any(doubts.values()):
        grids = grids.warn(
            "The removal rate and the reported share are taken as known. If either is wrong, the "
            "interval is far too narrow. A new fit with the default SDs allows for that."
        )
    warn_all(grids.warnings)
    settings = {
        "estimator": "structural",
        "unit": unit,
        "time": time,
        "population": population,
        "outcome": outcome,
        "treatment": treatment,
        "removal_rate": removal_rate,
        "reporting": reporting,
        **{f"{name}_sd": sd for name, sd in doubts.items()},
        "period_days": period_days,
        **plan._asdict(),
        "seed": seed,
    }
    if problem.doubts:  # their curved ridges need shorter steps than the released default gives
        plan = plan._replace(target_accept=1 - (1 - target_accept) / 4)
    with (
        journal_in(checkpoint, Structural.kind, settings, table) as journal,
        progress_bar(progress) as show,
    ):
        latent, stats = sample(seed_key(seed), problem, plan, journal, show)
    if not np.isfinite(stats["lp"]).all():
        raise NumericalError(
            "The model cannot produce these cases. Check the population and the removal rate."
        )
    groups = _groups(latent, stats, problem, grids)
    result = Structural(
        make_tree(groups, settings, list(grids.warnings), table, dropped=grids.dropped)
    )
    if failures := result._failures():
        warnings = [
            f"The fit has not converged: {'; '.join(failures)}. Raise --max-draws and --warmup, "
            "or --target-accept against divergences."
        ]
        amend(result, "warnings", warnings)
        warn_all(warnings)
    return result
