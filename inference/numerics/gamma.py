"""The log of the gamma function, in vector code. XLA's own is most of a count likelihood's cost."""

import math

import jax

from inference.numerics.arrays import Array
from inference.numerics.logarithm import log

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680)  # of 1/x, 1/x^3, ...
_SLOPES = tuple(-(2 * power + 1) * term for power, term in enumerate(_STIRLING))


def _series(coefficients: tuple[float, ...], square: Array) -> Array:
    total = coefficients[-1] * square
    for coefficient in reversed(coefficients[1:-1]):
        total = (total + coefficient) * square
    return total + coefficients[0]


def _digamma(x: Array) -> Array:
    ends, inverse = x * (x + 5), 1 / (x + 6)
    shift = (2 * x + 5) * (3 * ends**2 + 20 * ends + 24) / (ends * (ends + 4) * (ends + 6))
    return log(x + 6) - inverse / 2 + _series(_SLOPES, inverse**2) * inverse**2 - shift


@jax.custom_jvp
@jax.jit
def log_gamma(x: Array) -> Array:
    """Return `gammaln(x)` for positive x, to within 1e-9, by Stirling's series at x + 6."""
    ends, inverse = x * (x + 5), 1 / (x + 6)  # the shift's six factors go in pairs
    stirling = (x + 5.5) * log(x + 6) - x - 6 + _series(_STIRLING, inverse**2) * inverse
    return stirling + math.log(2 * math.pi) / 2 - log(ends * (ends + 4) * (ends + 6))


log_gamma.defjvps(lambda tangent, _, x: tangent * _digamma(x))
