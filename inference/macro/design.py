"""The regressors of a VAR or a local projection."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from inference.numerics.arrays import Array


class Design(NamedTuple):
    """Regressors are every variable at lag 1, then at lag 2 and so on, then the exogenous ones."""

    outcomes: Float[Array, "time variable"]
    regressors: Float[Array, "time regressor"]


def lag_design(
    series: Float[Array, "row variable"], lags: int, exogenous: Float[Array, "row exogenous"]
) -> Design:
    """Set each row beside its lags; the first `lags` rows serve as lags alone."""
    lagged = [series[lags - lag : len(series) - lag] for lag in range(1, lags + 1)]
    return Design(series[lags:], np.hstack([*lagged, exogenous[lags:]]))


def first_dependence(columns: Float[Array, "time column"]) -> tuple[int, list[int]] | None:
    """Return the first column that earlier ones explain exactly, and those ones, largest first."""
    lengths = np.linalg.norm(columns, axis=0)
    triangle = np.linalg.qr(columns / np.where(lengths > 0, lengths, 1)).R
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < 1e-10)
    if not len(dependent):
        return None
    first = int(dependent[0])
    shares = np.abs(np.linalg.solve(triangle[:first, :first], triangle[:first, first]))
    return first, [int(index) for index in np.argsort(-shares) if shares[index] > 1e-6]
