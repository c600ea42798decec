"""Identified sets of local projections (Plagborg-Møller and Wolf 2021)."""

from collections.abc import Mapping

import jax
import numpy as np
import xarray as xr

from epimodels.errors import InputError, require_whole
from epimodels.macro.restrictions import Blocks, Identification, identify, impacts_in
from epimodels.macro.spec import Names, by_name, names_in
from inference import NumericalError
from inference.macro import bounds
from inference.macro.projections import Projection
from inference.macro.restrictions import equations
from inference.numerics.arrays import Array

_ROTATED = 2000  # at a time
_MOST_FACES = 100_000


def residual_roots(level: Projection, pooled: bool) -> np.ndarray:
    """Return each regime's Cholesky factor of the covariance of errors one period ahead."""
    residuals = np.asarray(level.residuals[1])
    scatter = residuals.mT @ residuals
    spare = np.asarray(level.spare[1])
    covariance = (
        scatter.sum(0, keepdims=True) / spare.sum() if pooled else scatter / spare[:, None, None]
    )
    try:
        return np.broadcast_to(np.linalg.cholesky(covariance), scatter.shape)
    except np.linalg.LinAlgError as error:
        raise InputError(
            "Some mix of the variables is predicted without error. Leave one out."
        ) from error


def _one_shock(blocks: Blocks, names: list[str], horizon: int) -> Identification:
    named = identify(blocks, names)
    if len(named.shocks) > 1:
        raise InputError(
            f"Projections identify one shock at a time, not {' and '.join(named.shocks)}."
        )
    if named.restrictions.long_run or named.restrictions.horizon > horizon:
        raise InputError(f"A restriction lies beyond the last horizon, {horizon}. Raise horizon.")
    return named


def _sums(totals: Mapping[str, Names] | None, names: list[str]) -> dict[str, np.ndarray]:
    parts = {
        name: names_in(terms, f"totals.{name}", names)
        for name, terms in by_name(totals, "totals").items()
    }
    names_in([*names, *parts], "variables and totals")
    return {
        name: np.isin(names, terms)
        for name, terms in ({name: [name] for name in names} | parts).items()
    }


def identified_sets(
    key: Array,
    coefficients: xr.DataArray,
    roots: np.ndarray,
    blocks: Blocks,
    impact: Mapping[str, Mapping[str, float]] | None,
    totals: Mapping[str, Names] | None,
    rotations: int,
) -> tuple[xr.Dataset, list[str]]:
    """Bound the responses in each regime, by random rotations and, where it can be had, exactly."""
    require_whole(rotations, "rotations", 1)
    names, horizons = list(coefficients.indexes["variable"]), coefficients["horizon"].to_numpy()
    named, sums = _one_shock(blocks, names, horizons[-1]), _sums(totals, names)
    (shock,), restrictions = named.shocks, named.restrictions
    scaled = impacts_in(impact, named.shocks, names).get(shock)
    if scaled and named.impact_signs.get((shock, scaled[0])) != np.sign(scaled[1]):
        raise InputError(
            f"To set the impact on {scaled[0]} to {scaled[1]:g}, restrict it to that sign at "
            "horizon 0."
        )
    exact = bool(scaled) or bounds.count_faces(restrictions, len(names)) <= _MOST_FACES
    batches = -(-rotations // _ROTATED)

    found, counts, warnings = [], [], []
    regimes = coefficients.indexes["regime"]
    for regime, root, regime_key in zip(
        regimes, roots, jax.random.split(key, len(roots)), strict=True
    ):
        plain = (
            coefficients.sel(regime=regime).transpose("horizon", "variable", "impulse").to_numpy()
            @ root
        )
        effects = np.concatenate([equations(root), *plain[: restrictions.horizon + 1]])
        problem = (
            effects,
            restrictions,
            bounds.level_and_cumulative(np.stack(list(sums.values())) @ plain),
        )
        unit = root[names.index(scaled[0])] / scaled[1] if scaled else None
        sampled, passed, blame = bounds.sampled_bounds(
            regime_key, *problem, unit, batches=batches, batch_size=_ROTATED, most_kept=_ROTATED
        )
        sets = [sampled]
        if exact:
            sets.insert(
                0,
                bounds.exact_bounds(*problem)
                if unit is None
                else bounds.exact_unit_bounds(*problem, unit),
            )
        where = "" if regime == "all" else f" in the {regime} regime"
        if np.isposinf(sets[0][0]).any():
            raise NumericalError(
                f"No shock meets the restrictions{where}. {named.obstacle(np.asarray(blame))}"
            )
        if np.isinf(sets[0]).any():
            warnings.append(
                f"Some responses are unbounded{where}. Add bounds on ratios, or drop impact."
            )
        if passed < 100:
            warnings.append(
                f"Only {passed} rotations met the restrictions{where}, so their range is too "
                "narrow."
            )
        found.append(sets)
        counts.append(int(passed))

    coords = {
        "regime": regimes,
        "method": ["exact", "rotations"][not exact :],
        "end": ["lower", "upper"],
        "variable": list(sums),
        "horizon": horizons,
    }
    both = np.reshape(found, (len(roots), -1, 2, 2, len(sums), len(horizons)))
    arrays = {
        "response": (list(coords), both[:, :, :, 0]),
        "cumulative_response": (list(coords), both[:, :, :, 1]),
        "accepted": ("regime", counts),
    }
    attrs = {
        "shock": shock,
        "rotations": batches * _ROTATED,
        "restrictions": named.description,
    }
    return xr.Dataset(arrays, coords, attrs), warnings
