"""Give one region's arrays their dates and names, and score its earlier projections."""

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.implied_r import projection
from epimodels.implied_r.calibration import WEEK
from epimodels.implied_r.observations import Observations
from epimodels.implied_r.projection import AHEAD, HALF_WINDOW, HORIZON, LEVELS, SCORED


def _by_date(arrays: dict[str, np.ndarray], dates: pd.DatetimeIndex) -> xr.Dataset:
    return xr.Dataset(
        {name: ("date", values[: len(dates)]) for name, values in arrays.items()}, {"date": dates}
    )


def _real_time(arrays: dict[str, np.ndarray], observations: Observations) -> xr.Dataset:
    """Each projection is dated by the last raw day that it saw, and scored on smoothed data."""
    smooth, raw = observations.smooth["active"], observations.raw["active"].ffill()
    ends = np.arange(len(smooth) - 1, projection.LEAST_DAYS - 1, -WEEK)[::-1]
    kept = {name: values[: len(ends)][::-1] for name, values in arrays.items()}
    later = np.append(smooth, np.full(SCORED[-1] + HALF_WINDOW, np.nan))
    return xr.Dataset(
        {
            "active": (("origin", "ahead"), kept["active"]),
            "closed": (("origin", "ahead"), kept["closed"]),
            "forecast": (("origin", "horizon"), kept["forecast"]),
            "band": (("origin", "quantile", "horizon"), kept["band"]),
            "no_change": ("origin", raw.to_numpy()[ends + HALF_WINDOW]),
            "outcome": (("origin", "horizon"), later[ends[:, None] + HALF_WINDOW + SCORED]),
        },
        {
            "origin": raw.index[ends + HALF_WINDOW].to_numpy(),
            "ahead": AHEAD - HALF_WINDOW,
            "horizon": SCORED,
            "quantile": LEVELS,
        },
    )


def groups_of(arrays: dict[str, dict], observations: Observations) -> dict[str, xr.Dataset]:
    dates = observations.smooth.index
    future = pd.date_range(dates[-1], periods=HORIZON + 1)[1:]
    history = _by_date(arrays["history"], dates)
    if not observations.settings["asymptomatic"]:
        history = history.drop_vars("reduced_form_r")
    figures: dict = {name: ((), value) for name, value in arrays["figures"].items()}
    figures["final_closed"] = ("convergence", arrays["sensitivity"]["final_closed"])
    return {
        "observed_data": _by_date(
            {name: series.to_numpy() for name, series in observations.raw.items()},
            observations.raw.index,
        ),
        "history": history,
        "calibration": xr.Dataset(figures, {"convergence": projection.OTHER_CONVERGENCE}),
        "projection": _by_date(arrays["projection"], future),
        "bands": xr.Dataset(
            {
                name: (("quantile", "date")[: values.ndim], values)
                for name, values in arrays["bands"].items()
            },
            {"quantile": LEVELS, "date": future[AHEAD - 1]},
        ),
        "real_time": _real_time(arrays["real_time"], observations),
    }


def backtest_cases(real_time: xr.Dataset) -> pd.DataFrame:
    """Return a row for each projection whose outcome is known and is at least one case."""
    outcome = real_time["outcome"].to_numpy()
    band = real_time["band"].to_numpy()
    known = outcome >= 1
    columns = {
        "horizon": np.broadcast_to(SCORED, outcome.shape),
        "error": abs(real_time["forecast"].to_numpy() - outcome) / np.fmax(outcome, 1),
        "no_change_error": abs(real_time["no_change"].values[:, None] - outcome)
        / np.fmax(outcome, 1),
        "coverage_50": (band[:, 1] <= outcome) & (outcome <= band[:, 3]),
        "coverage_90": (band[:, 0] <= outcome) & (outcome <= band[:, 4]),
    }
    return pd.DataFrame({name: values[known] for name, values in columns.items()})


def backtest_scores(cases: pd.DataFrame) -> pd.DataFrame:
    """Errors are medians, as shares of the outcome."""
    cases = cases.assign(beats_no_change=cases["error"] < cases["no_change_error"])
    by_horizon = cases.groupby("horizon")
    medians = by_horizon[["error", "no_change_error"]].median()
    shares = by_horizon[["beats_no_change", "coverage_50", "coverage_90"]].mean()
    return pd.concat([by_horizon.size().rename("projections"), medians, shares], axis="columns")
