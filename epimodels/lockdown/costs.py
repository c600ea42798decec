"""From responses to lives and money."""

from typing import Any

import numpy as np
import xarray as xr

from epimodels.lockdown.model import COST_DAYS, DEATH_DAYS, DEATHS, PROJECTION_DEATH_DAYS
from epimodels.macro.bands import interval

_DAYS_A_YEAR = 365


def outcomes(response: xr.DataArray, gdp_per_activity: xr.DataArray | float) -> xr.Dataset:
    """Return each draw's deaths averted, and its output lost in per cent of a year's GDP."""
    deaths = response.sel(variable=DEATHS).isel(horizon=slice(DEATH_DAYS))
    activity = response.sel(variable="activity", drop=True).isel(horizon=slice(COST_DAYS))
    return xr.Dataset(
        {
            "deaths_averted": -deaths.sum(("variable", "horizon")),
            "output_lost": -gdp_per_activity * activity.sum("horizon") / _DAYS_A_YEAR,
        }
    )


def trade_off(draws: xr.Dataset, settings: dict[str, Any]) -> dict[str, Any]:
    """Summarise `outcomes`. In a draw that saves no lives, the cost per life counts as infinite."""
    lives, lost = (draws[name].to_numpy().ravel() for name in ("deaths_averted", "output_lost"))
    saves = lives > 0
    figures: dict[str, Any] = {
        "deaths_averted": interval(lives) | {"probability_positive": saves.mean()},
        "output_lost_percent": interval(lost),
    }
    if settings["gdp_per_head"] is None:
        return figures
    per_head = lost / 100 * settings["gdp_per_head"]
    total = per_head * settings["population"]
    figures["cost_per_head"] = interval(per_head)
    figures["cost_per_life_saved"] = interval(
        np.divide(total, lives, np.full_like(total, np.inf), where=saves)
    )
    if settings["life_value"] is not None:
        figures["probability_worth_it"] = np.mean(lives * settings["life_value"] > total)
    return figures


def regime_gap(sets: xr.Dataset, settings: dict[str, Any]) -> dict[str, Any]:
    """Return what the high regime saves and costs, against the low one, after a reproduction shock.

    The shock is identified separately in each regime, so the ends pair opposite bounds.
    """
    summed = sets["cumulative_response"].isel(method=0).sel(horizon=PROJECTION_DEATH_DAYS - 1)
    gap = summed.sel(regime="low", drop=True) - summed.sel(regime="high").to_numpy()[::-1]
    lost = settings["gdp_per_activity"] * gap.sel(variable="activity") / _DAYS_A_YEAR
    figures = {"deaths_averted": gap.sel(variable="deaths"), "output_lost_percent": lost}
    if settings["gdp_per_head"] is not None:
        figures["cost_per_head"] = lost / 100 * settings["gdp_per_head"]
    return {
        name: {"lower": ends.min().item(), "upper": ends.max().item()}
        for name, ends in figures.items()
    } | {"threshold": sets.attrs["threshold"]}
