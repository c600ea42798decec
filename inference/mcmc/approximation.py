"""Independent draws from Laplace's approximation, and a check of it against the true density.

Under the true posterior the gradient averages 0, and is as steep as the draws are wide (Stein's
identity). How far the approximation's draws miss that says how far they are off.
"""

from collections.abc import Callable, Mapping

import jax
import numpy as np

from inference.mcmc.chains import map_chains
from inference.mcmc.diagnostics import scalars
from inference.mcmc.driver import Draws, Plan
from inference.mcmc.journal import Records
from inference.numerics.arrays import Array, PyTree
from inference.solvers.laplace import Model, Point, find_mode, frame_at, white_density

_PAIRS = 50  # of opposite draws, at which the gradient is taken
MOST_SHIFT, MOST_WIDTH = 0.5, 1.5  # in posterior SDs, and as a ratio of them
_SMALL = 0.01


def laplace_draws(
    key: Array,
    model: Model,
    data: PyTree,
    start: Point,
    plan: Plan,
    watch: Callable[[Records], Mapping[str, Array]],
) -> Draws:
    """Return draws shaped as the driver's. `failures` says if a watched quantity is off."""
    mode = find_mode(model, data, start)
    frame = frame_at(model, data, mode.point, mode.scale_sds)
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    half = rng.normal(size=(_PAIRS, frame.size))
    probes, on_device = np.vstack([half, -half]), jax.device_put((data, frame))

    def slopes(whites: np.ndarray) -> np.ndarray:
        found = map_chains(lambda white: white_density(model, *on_device, white)[1], whites)
        return np.nan_to_num(np.stack(found), nan=1e3).clip(-1e3, 1e3)

    # One Newton step on the mean gradient moves from the mode toward the mean.
    centre = slopes(probes).mean(0).clip(-1, 1)
    found = slopes(centre + probes)
    steps = np.vstack([0 * centre, probes, -found])
    watched = scalars(watch(frame.points((centre + _SMALL * steps)[None])._asdict()))
    values = np.stack([draws[0] for draws in watched.values()], axis=1)
    spread, steepness = np.split(values[1:] - values[0], 2)
    variance = (spread**2).mean(0)
    shifts = np.abs(steepness.mean(0)) / np.sqrt(variance)
    widths = np.sqrt(np.abs((spread * steepness).mean(0)) / variance)
    widths = np.maximum(widths, 1 / widths)

    failures = [] if mode.settled else ["the search for the mode did not settle"]
    names = list(watched)
    if not shifts.max() <= MOST_SHIFT:
        failures.append(
            f"Laplace's approximation may miss {names[shifts.argmax()]} by {shifts.max():.2g} "
            f"posterior SDs, where {MOST_SHIFT} is the limit"
        )
    if not widths.max() <= MOST_WIDTH:
        failures.append(
            f"its band for {names[widths.argmax()]} may be {widths.max():.2g} times too wide or "
            f"too narrow, where {MOST_WIDTH} is the limit"
        )
    drawn = frame.points(centre + rng.normal(size=(plan.chains, plan.draws, frame.size)))
    check = {"largest_shift": float(shifts.max()), "largest_width_ratio": float(widths.max())}
    return Draws(drawn._asdict(), {}, check, not failures, tuple(failures))
