"""The one sampling loop: warm up, sample in pieces, checkpoint, judge the mixing, and stop."""

import math
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from inference.mcmc.diagnostics import (
    MIN_ESS,
    convergence_failures,
    mixing_failures,
    shortfall,
    summarise,
)
from inference.mcmc.journal import Journal, Progress, Records, duration, silent, unrecorded
from inference.numerics.arrays import Array, PyTree
from inference.numerics.devices import placed
from inference.numerics.keys import as_key
from inference.numerics.trees import concatenate, pick

_ROUND = 500  # draws per chain between later looks at the mixing
_PATIENCE = 8000  # draws after which a run that could not mix within its limit is given up
_RECALLED = 2e-4  # seconds a draw; a faster piece came from a checkpoint, or is not worth timing


class Plan(NamedTuple):
    """How long to sample. Counts are per chain.

    Attributes:
        chains: the number of chains.
        warmup: the steps in which the kernel tunes itself.
        draws: the draws before the first look at the mixing.
        max_draws: if above `draws`, sampling goes on up to here until the chains have mixed.
        target_accept: the acceptance rate at which NUTS aims.
    """

    chains: int = 4
    warmup: int = 500
    draws: int = 1000
    max_draws: int = 0
    target_accept: float = 0.9


class Draws(NamedTuple):
    """What `sample` returns.

    Attributes:
        values: the draws by name, with axes (chain, draw, ...).
        stats: the sampler's statistics under ArviZ's names, with axes (chain, draw).
        tuning: the figures on which the warm-up settled.
        mixed: whether R-hat and the effective size pass for every watched quantity.
        failures: in words, why the chains have not converged. Divergences count too.
    """

    values: Records
    stats: Records
    tuning: Mapping[str, float] = {}
    mixed: bool = False
    failures: tuple[str, ...] = ()


class Chains(NamedTuple):
    """Chains that a kernel has made ready.

    Attributes:
        state: where they stand, as plain arrays.
        advance: `(steps done, state) -> (state, records)` takes one piece. It depends on its
            arguments alone, so that a longer run starts with the draws of a shorter one.
        piece: the steps in a piece.
        stats: which of the records are the sampler's statistics.
        untuned: the first steps, which are warm-up and are dropped.
        sparse: the records that do not have a row a draw.
        finish: completes the draws once sampling has stopped.
    """

    state: PyTree
    advance: Callable[[int, PyTree], tuple[PyTree, Records]]
    piece: int
    stats: tuple[str, ...]
    untuned: int = 0
    sparse: tuple[str, ...] = ()
    finish: Callable[[Draws], Draws] = lambda draws: draws


Kernel = Callable[[Array, Plan, Journal, Progress], Chains]
"""Starts chains on its target, from a key, and warms them up."""


def _so_far(chains: Chains, pieces: list[Records], total: int) -> Draws:
    records = concatenate(pieces, axis=1)
    sparse = {name: records.pop(name) for name in chains.sparse}
    records = pick(records, np.s_[:, chains.untuned : chains.untuned + total])
    stats = {name: records.pop(name) for name in sorted(chains.stats)}
    return Draws(records | sparse, stats)


def sample(
    key: Array,
    kernel: Kernel,
    plan: Plan,
    watch: Callable[[Records], Mapping[str, Array]] = dict,
    *,
    journal: Journal = unrecorded,
    progress: Progress = silent,
    name: str = "draws",
) -> Draws:
    """Draw from a kernel's target until the chains have mixed, or the plan runs out.

    Args:
        key: a JAX random key or a seed. The draws do not depend on where a run was resumed.
        kernel: the sampler and its target, such as `numpyro_nuts(model, data, centre)`.
        plan: how many chains and draws.
        watch: turns the draws into the quantities that must mix; by default all of them.
        journal: keeps each finished piece, and recalls those that an earlier run kept.
        progress: called with a stage's name, the steps done and the steps planned.
        name: sets this run's pieces apart from others in the same journal.

    Returns:
        The draws, with the verdict on them. Read `failures` before you use them.

    Raises:
        NumericalError: if the kernel finds no point to start from.
    """
    with placed("sequential"):
        chains = kernel(as_key(key), plan, journal, progress)
        return chains.finish(_until_mixed(chains, plan, watch, journal, progress, name))


def _until_mixed(
    chains: Chains, plan: Plan, watch: Callable, journal: Journal, progress: Progress, name: str
) -> Draws:
    state, most = chains.state, max(plan.draws, plan.max_draws)
    pieces: list[Records] = []
    outlook, pace = "", 0.0
    for total in (*range(plan.draws, most, _ROUND), most):
        pending = range(chains.piece * len(pieces), chains.untuned + total, chains.piece)
        for done in pending:
            stage, started = f"Sampling up to draw {total:,}{outlook}", time.perf_counter()
            progress(stage, done - pending.start, pending.stop - pending.start)
            state, records = journal(f"{name}-{done}", partial(chains.advance, done), state)
            pieces.append(records)
            pace = (time.perf_counter() - started) / chains.piece
        draws = _so_far(chains, pieces, total)
        table = summarise(watch(draws.values))
        mixed = not mixing_failures(table)
        in_reach = table["ess_bulk"].min() * most / total > MIN_ESS / 4
        if mixed or (total >= _PATIENCE and not in_reach):
            break
        outlook = _outlook(total * shortfall(table), total, most, pace)
    failures = convergence_failures(table, float(np.mean(draws.stats.get("diverging", 0))))
    return draws._replace(mixed=mixed, failures=tuple(failures))


def _outlook(needed: float, done: int, most: int, pace: float) -> str:
    """Say when sampling is likely to end, given the seconds that a draw takes."""
    last = min(done + _ROUND * math.ceil(min(needed - done, most) / _ROUND), most)
    left = f", in about {duration((last - done) * pace)}" if pace > _RECALLED else ""
    ending = "should mix by" if needed <= most else "may not mix by the limit,"
    return f" (the chains {ending} draw {last:,}{left})"
