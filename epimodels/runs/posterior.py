"""What the results that hold posterior draws share."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.errors import InputError, require_number, require_whole
from epimodels.runs.result import Result
from inference.mcmc.arviz_compat import to_arviz
from inference.mcmc.diagnostics import convergence_failures
from inference.mcmc.driver import Plan
from inference.numerics.arrays import Array

DRAW = ("chain", "draw")


def checked_plan(
    chains: int,
    warmup: int,
    draws: int | None,
    max_draws: int | None,
    target_accept: float,
    usual: tuple[int, int] = (1000, 20_000),
) -> Plan:
    """Check a user's settings. `draws` alone fixes the length; with neither, both are `usual`."""
    most = max_draws if max_draws is not None else draws or usual[1]
    least = min(usual[0], most) if draws is None else draws
    require_whole(chains, "The number of chains", 2)
    require_whole(warmup, "The number of warm-up draws", 1)
    require_whole(least, "The number of draws", 4)
    require_whole(most, "max_draws", least)
    if not 0.5 <= require_number(target_accept, "target_accept") < 1:
        raise InputError(f"target_accept must be from 0.5 to below 1, not {target_accept}.")
    return Plan(chains, warmup, least, most, target_accept)


def per_draw(values: Mapping[str, Array], *dims: str, **coords: Any) -> xr.Dataset:
    """Label arrays whose axes are the chain, the draw, and as many of `dims` as each has."""
    chains, draws = next(iter(values.values())).shape[:2]
    return xr.Dataset(
        {name: ((*DRAW, *dims)[: drawn.ndim], np.asarray(drawn)) for name, drawn in values.items()},
        {"chain": np.arange(chains), "draw": np.arange(draws), **coords},
    )


def median_and_band(draws: xr.DataArray) -> dict[str, float]:
    """Return the median and the 90% interval, under the keys of `summary.json`."""
    return dict(zip(("q05", "median", "q95"), np.quantile(draws, [0.05, 0.5, 0.95]), strict=True))


class Bayesian(Result):
    """A result whose `data` has ArviZ's groups."""

    def to_arviz(self) -> Any:
        """Return the posterior in the form that the installed ArviZ takes."""
        self._group("posterior")
        return to_arviz(self.data)


class Sampled(Bayesian):
    """A posterior from Markov chains, whose statistics are in the group `sample_stats`."""

    @property
    @abstractmethod
    def parameters(self) -> pd.DataFrame:
        """Each parameter's mean, SD, 90% interval, Monte Carlo error, R-hat and bulk ESS."""

    @property
    def converged(self) -> bool:
        return not self._failures()

    def _diverging(self) -> np.ndarray:
        stats = self._group("sample_stats")
        return stats["diverging"].to_numpy() if "diverging" in stats else np.zeros(1, bool)

    def _failures(self) -> list[str]:
        return convergence_failures(self.parameters, self._diverging().mean())

    def _sampler(self) -> dict[str, Any]:
        sizes = self._group("sample_stats").sizes
        return {
            "chains": sizes["chain"],
            "draws": sizes["draw"],
            "divergences": int(self._diverging().sum()),
            "max_r_hat": self.parameters["r_hat"].max(),
            "min_ess_bulk": self.parameters["ess_bulk"].min(),
        }
