"""How the five rates move after the last day, if they behave as they did in recent weeks.

The fitted daily steps also absorb weekly reporting patterns and the truncation's sawtooth. Carried
on as random walks, they give bands that span a factor of about 100 at three weeks. So each
posterior path sets its own future from its changes over whole weeks, in which those cancel.
"""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float
from scipy.signal import lfilter
from scipy.special import logit

from epimodels.sird.model import Parameters

RECENT_DAYS = 84
_WEEK = 7
_SHARES = ("admission_share", "hospital_fatality", "home_fatality", "detection_share")
PATHS = ("Re", *_SHARES)

Paths = Float[np.ndarray, "draw day"]


def _return_to_zero(past: Paths, noise: Paths) -> Paths:
    """Return the daily changes of an AR(1) with the past's variance and weekly correlation."""
    earlier, later = past[:, :-_WEEK], past[:, _WEEK:]
    correlation = (earlier * later).sum(1) / np.sqrt((earlier**2).sum(1) * (later**2).sum(1))
    persistence = correlation.clip(0, 1) ** (1 / _WEEK)
    steps = np.sqrt((past**2).mean(1) * (1 - persistence**2))
    starts = past[:, -1:]
    future = [
        lfilter([step], [1, -kept], shocks, zi=kept * start)[0]
        for step, kept, shocks, start in zip(steps, persistence, noise, starts, strict=True)
    ]
    return np.diff(future, prepend=starts)


def _walk(past: Paths, noise: Paths) -> Paths:
    """Return the daily changes of a random walk that moves as far in a fortnight as the past."""
    lag = 2 * _WEEK if past.shape[1] >= 4 * _WEEK else _WEEK
    return noise * np.sqrt(((past[:, lag:] - past[:, :-lag]) ** 2).mean(1, keepdims=True) / lag)


def recent_shocks(
    paths: Mapping[str, Paths], p: Parameters, noise: Float[np.ndarray, "draw day 5"]
) -> Float[np.ndarray, "draw day 5"]:
    """Turn standard normal noise into the model's shocks, under which Re returns toward 1."""
    recent = {name: np.asarray(paths[name], float)[:, -RECENT_DAYS:] for name in PATHS}
    recent["detection_share"] = recent["detection_share"] * np.exp(p.false_negative)[:, None]
    contact, *others = np.moveaxis(noise, -1, 0)
    changes = [_return_to_zero(np.log(recent["Re"].clip(min=1e-6)), contact)] + [
        _walk(logit(recent[name].clip(1e-12, 1 - 1e-6)), own)
        for name, own in zip(_SHARES, others, strict=True)
    ]
    steps = [step for name, step in p._asdict().items() if name.endswith("_step")]
    return np.stack(changes, axis=-1) / np.stack(steps, axis=-1)[:, None]
