"""Summaries of draws, and the one definition of convergence."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from inference.mcmc.arviz_compat import effective_size, r_hat
from inference.numerics.arrays import Array

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT_SHARE = 0.01


def scalars(draws: Mapping[str, Array]) -> dict[str, np.ndarray]:
    """Split draws with axes (chain, draw, ...) into scalars, with names such as `root[1, 0]`."""
    return {
        f"{name}{list(index) or ''}": np.asarray(values)[:, :, *index]
        for name, values in draws.items()
        for index in np.ndindex(values.shape[2:])
    }


def summarise(draws: Mapping[str, Array]) -> pd.DataFrame:
    """Return a row for each scalar, from draws with axes (chain, draw, ...)."""

    def row(values: np.ndarray) -> dict[str, float]:
        low, high = np.quantile(values, [0.05, 0.95])
        with np.errstate(invalid="ignore", divide="ignore"):  # chains that never moved
            return {
                "mean": values.mean(),
                "sd": values.std(ddof=1),
                "q05": low,
                "q95": high,
                "mcse_mean": values.std(ddof=1) / np.sqrt(effective_size(values, "mean")),
                "r_hat": r_hat(values),
                "ess_bulk": effective_size(values),
            }

    return pd.DataFrame({name: row(values) for name, values in scalars(draws).items()}).T


def mixing_failures(table: pd.DataFrame) -> list[str]:
    """Say in words which of `summarise`'s rows have not mixed. An undefined figure fails."""
    failures = []
    r_hats, sizes = table["r_hat"].fillna(np.inf), table["ess_bulk"].fillna(0)
    if (disagree := r_hats > MAX_R_HAT).any():
        failures.append(
            f"the chains disagree on {disagree.sum()} of {len(table)} parameters (worst: "
            f"{r_hats.idxmax()}, R-hat {r_hats.max():.3f}, where {MAX_R_HAT} is the limit)"
        )
    if (few := sizes < MIN_ESS).any():
        failures.append(
            f"{few.sum()} of {len(table)} parameters have too few effective draws (worst: "
            f"{sizes.idxmin()}, {sizes.min():.0f} of the {MIN_ESS} needed)"
        )
    return failures


def shortfall(table: pd.DataFrame) -> float:
    """Return about how many times longer chains must be to mix. R-hat - 1 falls as they grow."""
    by_size = MIN_ESS / table["ess_bulk"].fillna(0).clip(lower=1).min()
    return max(by_size, (table["r_hat"].fillna(np.inf).max() - 1) / (MAX_R_HAT - 1))


def convergence_failures(table: pd.DataFrame, divergent_share: float) -> list[str]:
    """Return the reasons why a fit has not converged; none if it has."""
    failures = mixing_failures(table)
    if divergent_share > MAX_DIVERGENT_SHARE:
        failures.append(
            f"{divergent_share:.1%} of the draws diverged, where {MAX_DIVERGENT_SHARE:.0%} is the "
            "limit, so part of the posterior may be missed"
        )
    return failures
