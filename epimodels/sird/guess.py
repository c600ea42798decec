"""A rough path read off the data, from which pilots and warm-up start."""

import numpy as np
import pandas as pd

from epimodels.sird.model import EMPTY, SERIES, Constants, Parameters, State
from inference.statespace import Data, Path

# Rules of thumb, as (observed per daily infection, days of delay). They err toward few infections,
# because paths that run into herd immunity form a basin with little mass that is slow to leave.
_PER_INFECTION = {
    "cases": (0.6, 0),
    "hospitalized": (0.6, 10),
    "deaths": (0.03, 16),
    "deaths_hospital": (0.02, 16),
    "deaths_home": (0.015, 16),
}
_SURVEY_SLACK = 0.02  # of the population


def _smooth(values: np.ndarray) -> np.ndarray:
    bell = np.exp(-(np.arange(-12, 13) ** 2) / 32)
    return np.convolve(np.pad(values, 12, mode="edge"), bell / bell.sum(), mode="valid")


def _smooth_levels(data: Data) -> dict[str, np.ndarray]:
    """Return each observed series from day 0 on, with gaps bridged and noise smoothed."""
    days = np.arange(len(data.observed) + 1)
    return {
        name: np.exp(_smooth(np.interp(days, days[1:][seen], logs[seen])))
        for name, logs in zip(SERIES, np.asarray(data.observed).T, strict=True)
        if (seen := ~np.isnan(logs)).any()
    }


def _infections(levels: dict[str, np.ndarray], most: float) -> np.ndarray:
    days = np.arange(len(next(iter(levels.values()))))
    implied = [
        np.interp(days + delay, days, levels[name]) / share
        for name, (share, delay) in _PER_INFECTION.items()
        if name in levels
    ]
    infections = np.exp(_smooth(np.log(np.max(implied, axis=0))))
    return infections * min(1, most / infections.sum())


def _within_surveys(infections: np.ndarray, data: Data, susceptible: float) -> np.ndarray:
    """Scale infections down to what the last survey allows, as a deadly disease needs."""
    found = np.exp(np.asarray(data.observed)[:, SERIES.index("seroprevalence")])
    if np.isnan(found).all():
        return infections
    day = np.flatnonzero(~np.isnan(found))[-1]
    allowed = max(susceptible - found[day], 0) + _SURVEY_SLACK
    return infections * min(1, allowed / infections[: day + 2].sum())


def _stock(initial: float, inflow: np.ndarray, exit_rate: float) -> np.ndarray:
    """Return a compartment fed by `inflow`; a NaN start is in balance with it."""
    balanced = inflow / exit_rate
    if not np.isnan(initial):
        balanced[0] = initial + EMPTY
    return pd.Series(balanced).ewm(alpha=exit_rate, adjust=False).mean().to_numpy()


def _yesterday(path: np.ndarray) -> np.ndarray:
    return np.append(path[0], path[:-1])


def _share(part: np.ndarray | None, whole: np.ndarray, otherwise: float) -> np.ndarray:
    return np.full_like(whole, otherwise) if part is None else np.clip(part / whole, 1e-4, 0.8)


def _logit(share: np.ndarray) -> np.ndarray:
    return np.log(share / (1 - share))


def guess_path(p: Parameters, constants: Constants, data: Data) -> tuple[Path, Parameters]:
    """Return a path that follows the data at `p`'s rates, and `p` with that path's start."""
    levels = _smooth_levels(data)
    removal, hospital_exit, home_exit = map(float, p[:3])
    infections = _infections(levels, most=0.8 * float(p.initial_susceptible))
    infections = _within_surveys(infections, data, float(p.initial_susceptible))
    susceptible = float(p.initial_susceptible) - np.cumsum(infections)
    infectious = _stock(np.nan, infections, removal)
    removed = removal * _yesterday(infectious)

    admitted = None
    if (beds := levels.get("hospitalized")) is not None:
        admitted = beds * np.maximum(hospital_exit + np.gradient(np.log(beds)), hospital_exit / 4)
    admission = _share(admitted, removed, 0.03)
    to_hospital, to_home = admission * removed, (1 - admission) * removed
    half_of_deaths = levels["deaths"] / 2 if "deaths" in levels else None
    walks = [
        np.log(infections / _yesterday(susceptible * infectious)),
        _logit(admission),
        _logit(_share(levels.get("deaths_hospital", half_of_deaths), to_hospital, 0.15)),
        _logit(_share(levels.get("deaths_home", half_of_deaths), to_home, 0.01)),
        _logit(_share(levels.get("cases"), infections * np.exp(-float(p.false_negative)), 0.3)),
    ]
    states = State(
        np.log(susceptible),
        np.log(infectious),
        np.log(_stock(constants.initial_hospitalized, to_hospital, hospital_exit)),
        np.log(_stock(constants.initial_at_home, to_home, home_exit)),
        walks[0],
        np.log(admission),
        *walks[2:],
    )
    steps = [value for name, value in p._asdict().items() if name.endswith("_step")]
    starts = [name for name in p._fields if name.startswith("initial_log")]
    started = p._replace(
        initial_infectious=infectious[0],
        **{name: walk[0] for name, walk in zip(starts, walks, strict=True)},
    )
    return Path(np.stack(states, axis=1), np.diff(walks).T / np.array(steps)), started
