"""A parameter's prior, and the coordinate in which that prior is about standard normal."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

from epimodels.compartments.expressions import is_number
from epimodels.errors import InputError, require_known
from inference.numerics.arrays import Array

_NEEDS = {
    "lognormal": ("mean", "sd"),
    "gamma": ("mean", "sd"),
    "beta": ("mean", "sd"),
    "normal": ("mean", "sd"),
    "halfnormal": ("sd",),
    "exponential": ("mean",),
    "uniform": ("lower", "upper"),
}
_ONE_SD = float(stats.norm.cdf(-1))


def squeezed(word: Any) -> Any:
    """Return what "Log-normal", "log normal" and "log_normal" have in common."""
    return re.sub(r"[\W_]", "", word).lower() if isinstance(word, str) else word


@dataclass(frozen=True)
class Prior:
    """What is believed of a parameter before the data.

    Attributes:
        prior: `lognormal`, `gamma`, `beta` or `normal`, with a mean and an SD; `exponential`, with
            a mean; `halfnormal`, with the SD of the normal that is halved; or `uniform`.
        mean: that of the parameter itself, not of its logarithm.
        sd: likewise.
        lower: a uniform prior's lower end. Any other prior is cut off there.
        upper: the upper end, likewise.
    """

    prior: str
    mean: float | None = None
    sd: float | None = None
    lower: float | None = None
    upper: float | None = None

    def check(self, name: str) -> None:
        require_known([family := squeezed(self.prior)], _NEEDS, f"prior for {name}:")
        needs = _NEEDS[family]
        for key in ("mean", "sd", "lower", "upper"):
            value = getattr(self, key)
            if (key in needs or value is not None) and not is_number(value):
                raise InputError(f"The {family} prior of {name} needs a number as its {key}.")
            if key in ("mean", "sd") and key not in needs and value is not None:
                raise InputError(f"The {family} prior of {name} takes {' and '.join(needs)} only.")
            signed = key in ("lower", "upper") or (family, key) == ("normal", "mean")
            if key in needs and not signed and value <= 0:
                raise InputError(f"The {key} of the prior of {name} must be above 0, not {value}.")
        if family == "beta" and not (self.sd or 0) < _widest_beta(self.mean or 0):
            raise InputError(
                f"No beta prior for {name} has mean {self.mean} and sd {self.sd}. The mean must be "
                "below 1, and the sd below sqrt(mean * (1 - mean))."
            )
        with np.errstate(all="ignore"):
            low, high = self._ends
            usable = low < high and self._mass > 1e-9 and 0 < self._standard[1] < math.inf
        if not usable:
            raise InputError(
                f"The prior of {name} is too narrow, too wide or empty. Check its sd, and that "
                "lower is below upper with some of the prior between them."
            )

    def __str__(self) -> str:
        given = {key: getattr(self, key) for key in ("mean", "sd", "lower", "upper")}
        figures = (f"{key} {value:g}" for key, value in given.items() if value is not None)
        return f"{squeezed(self.prior)}({', '.join(figures)})"

    @cached_property
    def _law(self) -> tuple[Any, Callable[[Array], Array]]:
        """SciPy's distribution before it is cut, and its log density in JAX."""
        mean, sd, density = np.float64(self.mean or 0), np.float64(self.sd or 0), jax.scipy.stats
        match squeezed(self.prior):
            case "lognormal":
                width = np.sqrt(np.log1p((sd / mean) ** 2))
                centre = np.log(mean) - width**2 / 2
                law = stats.lognorm(width, scale=np.exp(centre))
                return law, lambda x: density.norm.logpdf(jnp.log(x), centre, width) - jnp.log(x)
            case "halfnormal":
                return stats.halfnorm(0, sd), lambda x: density.norm.logpdf(x, 0, sd) + math.log(2)
            case "gamma":
                name, arguments = "gamma", [(mean / sd) ** 2, 0, sd**2 / mean]
            case "beta":
                size = mean * (1 - mean) / sd**2 - 1
                name, arguments = "beta", [mean * size, (1 - mean) * size]
            case "normal":
                name, arguments = "norm", [mean, sd]
            case "exponential":
                name, arguments = "expon", [0, mean]
            case _:
                lower, upper = np.array([self.lower, self.upper], float)
                name, arguments = "uniform", [lower, upper - lower]
        law = getattr(stats, name)(*arguments)
        return law, lambda x: getattr(density, name).logpdf(x, *arguments)

    @cached_property
    def _ends(self) -> tuple[float, float]:
        low, high = map(float, self._law[0].support())
        return (
            low if self.lower is None else max(low, float(self.lower)),
            high if self.upper is None else min(high, float(self.upper)),
        )

    @cached_property
    def _mass(self) -> float:
        return float(np.diff(self._law[0].cdf(self._ends))[0])

    def quantile(self, level: Any) -> np.ndarray:
        law = self._law[0]
        return law.ppf(law.cdf(self._ends[0]) + np.asarray(level) * self._mass)

    @cached_property
    def expected(self) -> float:
        """The mean, once any ends are cut off."""
        if self._mass == 1:
            return float(f"{self._law[0].mean():.12g}")
        return float(self.quantile((np.arange(10_000) + 0.5) / 10_000).mean())

    def log_density(self, value: Array) -> Array:
        inside = (self._ends[0] <= value) & (value <= self._ends[1])
        return jnp.where(inside, self._law[1](value) - math.log(self._mass), -jnp.inf)

    @cached_property
    def _standard(self) -> tuple[float, float]:
        """The centre and the width of the prior on the whole line."""
        (low, high), values = self._ends, self.quantile([_ONE_SD, 0.5, 1 - _ONE_SD])
        if math.isfinite(low) and math.isfinite(high):
            values = special.logit((values - low) / (high - low))
        elif math.isfinite(low) or math.isfinite(high):
            values = np.log(values - low) if math.isfinite(low) else -np.log(high - values)
        return float(values[1]), float(values[2] - values[0]) / 2

    def at(self, coordinate: Array) -> tuple[Array, Array]:
        """Return the parameter at a coordinate, and the prior's log density in that coordinate."""
        (low, high), (centre, width) = self._ends, self._standard
        free = centre + jnp.multiply(width, coordinate)
        if math.isfinite(low) and math.isfinite(high):
            value = low + (high - low) * jax.nn.sigmoid(free)
            stretch = math.log(high - low) - jax.nn.softplus(free) - jax.nn.softplus(-free)
        elif math.isfinite(low):
            value, stretch = low + jnp.exp(free), free
        elif math.isfinite(high):
            value, stretch = high - jnp.exp(-free), -free
        else:
            value, stretch = free, 0 * free
        density = self.log_density(value) + stretch + math.log(width)
        # Rounding can put a value on an end at which the density is infinite.
        return value, jnp.where(density < jnp.inf, density, -jnp.inf)


def _widest_beta(mean: float) -> float:
    return math.sqrt(max(mean * (1 - mean), 0))
