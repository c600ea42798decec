"""A diagonal plus low-rank linear map that mops up what the transport leaves correlated.

In the chosen subspace the covariance is the geometric mean of the draws' covariance and the
inverse covariance of their gradients, which is exact for a normal target with any set of draws.
BlackJAX's low-rank metric samples no better here; docs/engines.md has the figures.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from inference.numerics.arrays import Array

_RANK = 8  # directions taken from the draws, and again from the gradients
_RIDGE = 1e-3  # keeps the map finite when the chains have hardly moved


class Metric(NamedTuple):
    diagonal: Float[Array, " size"]
    directions: Float[Array, "rank size"]  # orthonormal rows
    lengths: Float[Array, " rank"]

    def colour(self, white: Array) -> Array:
        along = (self.lengths - 1) * (self.directions @ white.T).T
        return self.diagonal * (white + along @ self.directions)

    def whiten(self, coloured: Array) -> Array:
        scaled = coloured / self.diagonal
        return scaled + ((1 / self.lengths - 1) * (scaled @ self.directions.T)) @ self.directions


def identity_metric(size: int, num_leading: int) -> Metric:
    rank = min(size, num_leading + 2 * _RANK)
    return Metric(np.ones(size), np.eye(rank, size), np.ones(rank))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values.clip(min=1e-12 * values.max()) ** exponent @ vectors.T


def fit_metric(draws: np.ndarray, gradients: np.ndarray, num_leading: int) -> Metric:
    """Fit the map; the first `num_leading` coordinates always belong to its subspace."""
    diagonal = ((draws.var(0) + _RIDGE) / (gradients.var(0) + _RIDGE)) ** 0.25
    draws, gradients = (
        (draws - draws.mean(0)) / diagonal,
        (gradients - gradients.mean(0)) * diagonal,
    )
    principal = [
        np.linalg.svd(cloud, full_matrices=False).Vh[:_RANK] for cloud in (draws, gradients)
    ]
    basis = np.linalg.qr(np.concatenate([np.eye(num_leading, len(diagonal)), *principal]).T).Q
    spread, steepness = (
        np.cov(cloud @ basis, rowvar=False) + _RIDGE * np.eye(basis.shape[1])
        for cloud in (draws, gradients)
    )
    root, inverse_root = _power(steepness, 0.5), _power(steepness, -0.5)
    covariance = inverse_root @ _power(root @ spread @ root, 0.5) @ inverse_root
    variances, axes = np.linalg.eigh(covariance)
    return Metric(diagonal, (basis @ axes).T, np.sqrt(variances))
