"""Put names on a structural VAR's arrays."""

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.errors import InputError
from epimodels.macro.bands import LEVELS
from epimodels.runs.posterior import DRAW, per_draw
from inference import NumericalError
from inference.macro.bounds import robust_region
from inference.macro.design import Design
from inference.macro.search import Structure
from inference.macro.svar import histories, implied
from inference.numerics.arrays import Array
from inference.numerics.trees import pick

OTHER_SHOCKS = "(other shocks)"
_RESPONSE = ("shock", "variable", "horizon")
_HISTORY_DRAWS = 500


def scale_to(impacts: Array, size: float, variable: str) -> float:
    """Return the one factor that gives the draws a median impact of `size`."""
    low, median, high = np.quantile(impacts, [0.4, 0.5, 0.6])
    if low * high <= 0 or abs(median) < 1e-10:
        raise InputError(
            f"The shock's impact on {variable} has no clear sign, so it cannot set the shock's "
            "size. Restrict that sign, or choose another variable."
        )
    return size / median


def posterior(
    structures: Structure,
    lags: int,
    horizon: int,
    shocks: list[str],
    variables: list[str],
    regressors: list[str],
    rules: dict[str, str],
    impacts: dict[str, tuple[str, float]],
) -> xr.Dataset:
    draws = implied(structures, lags, horizon)
    if not all(np.isfinite(values).all() for values in draws):
        raise NumericalError(
            "Some responses overflow, because the VAR is explosive. Lower horizon."
        )
    scale = np.ones(len(shocks))
    for shock, (name, size) in impacts.items():
        index = shocks.index(shock)
        scale[index] = scale_to(draws.response[:, index, variables.index(name), 0], size, name)
    response = draws.response * scale[:, None, None]
    arrays = {
        "response": (_RESPONSE, response),
        "cumulative_response": (_RESPONSE, response.cumsum(-1)),
        "variance_share": (_RESPONSE, draws.variance_share),
        "equation": (("shock", "variable"), draws.equation),
        "coefficients": (("regressor", "variable"), structures.form.coefficients),
        "covariance": (("variable", "other_variable"), draws.covariance),
    }
    coords = {
        "chain": [0],
        "draw": np.arange(len(response)),
        "shock": shocks,
        "shock_sds": ("shock", scale),
        "variable": variables,
        "other_variable": variables,
        "horizon": np.arange(response.shape[-1]),
        "regressor": regressors,
    }
    labelled = xr.Dataset(
        {name: ((*DRAW, *dims), values[None]) for name, (dims, values) in arrays.items()}, coords
    )
    for shock, name in rules.items():
        labelled = with_rule(labelled, shock, name)
    return labelled


def with_rule(posterior: xr.Dataset, shock: str, name: str) -> xr.Dataset:
    """Add the coefficients of a shock's equation, solved for the variable `name`."""
    equation = posterior["equation"].sel(shock=shock, drop=True)
    rule = -equation.drop_sel(variable=name) / equation.sel(variable=name, drop=True)
    return posterior.assign({f"rule_{shock}": rule.rename(variable=f"rule_{shock}_term")})


def history(
    draws: Structure, lags: int, design: Design, shocks: list[str], series: pd.DataFrame
) -> xr.Dataset:
    """Summarise the decomposition over some of the draws. Its means add up to the data."""
    stride = -(-len(draws.rotation) // _HISTORY_DRAWS)
    sizes, parts = histories(pick(draws, np.s_[::stride]), lags, design)

    def statistics(draws: np.ndarray) -> np.ndarray:
        return np.concatenate([np.quantile(draws, list(LEVELS.values()), 0), draws.mean(0)[None]])

    sources = [*shocks, OTHER_SHOCKS][: series.shape[1]]
    arrays = {
        "shocks": (("time", "shock"), sizes),
        "contribution": (("time", "variable", "source"), parts[..., : len(sources)]),
        "baseline": (("time", "variable"), design.outcomes - parts.sum(-1)),
    }
    coords = {
        "statistic": [*LEVELS, "mean"],
        "time": series.index[lags:],
        "shock": shocks,
        "variable": list(series),
        "source": sources,
    }
    return xr.Dataset(
        {
            name: (("statistic", *dims), statistics(values))
            for name, (dims, values) in arrays.items()
        },
        coords,
    )


def robust(sets: np.ndarray, posterior: xr.Dataset, exact: bool) -> xr.Dataset:
    """Summarise identified sets as Giacomini and Kitagawa do, over the draws that have one."""
    possible = np.isfinite(sets).all((1, 2, 3))
    if possible.sum() < 10:
        raise NumericalError(
            f"Only {possible.sum()} of {len(sets)} reduced forms allowed the restrictions. "
            "Raise robust_draws and robust_rotations."
        )
    scaled = np.sort(sets[possible] * posterior["shock_sds"].to_numpy(), axis=1)
    lower, upper = scaled[:, 0], scaled[:, 1]
    ranges = np.stack(
        [scaled.mean(0), *(robust_region(lower, upper, level) for level in (0.68, 0.9))]
    )
    ranges = ranges.reshape(3, 2, 2, posterior.sizes["variable"], posterior.sizes["horizon"], -1)
    dims = ("range", "end", "variable", "horizon", "shock")
    return xr.Dataset(
        {"response": (dims, ranges[:, :, 0]), "cumulative_response": (dims, ranges[:, :, 1])},
        {"range": ["mean", "68%", "90%"], "end": ["lower", "upper"]}
        | {name: posterior[name].to_numpy() for name in _RESPONSE},
        {"plausibility": possible.mean(), "method": "exact" if exact else "rotations"},
    )


def nuts_groups(
    sampled: dict[str, np.ndarray],
    diverging: np.ndarray,
    variables: list[str],
    regressors: list[str],
) -> dict[str, xr.Dataset]:
    """Return the chains of the reduced form, before any restriction."""
    dims = {"coefficients": ("regressor", "variable"), "root": ("variable", "other_variable")}
    chains = dict(zip(DRAW, map(np.arange, diverging.shape), strict=True))
    coords = chains | {"regressor": regressors, "variable": variables, "other_variable": variables}
    arrays = {name: ((*DRAW, *dims.get(name, ())), values) for name, values in sampled.items()}
    return {
        "reduced_form": xr.Dataset(arrays, coords),
        "reduced_form_stats": per_draw({"diverging": diverging}),
    }
