r"""Laplace's approximation for a long, smooth latent path, by Fisher scoring.

A model's log density is a sum over *predictors* $\eta(x)$: its path's innovations, its
observations' log means and its standardised parameters. With their Jacobian $J$ and their Fisher
information $W$, the posterior precision is close to $J^T W J$. A few *scales*, in logs, set that
information. The first is the SD of the innovations.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy import linalg

from inference.errors import NumericalError
from inference.numerics.arrays import Array, PyTree
from inference.numerics.devices import Threads

_MOST_STEPS = 80
_SETTLED = 0.05  # in log density
_COLUMNS_AT_ONCE = 32
_NUDGE = 0.05  # of a log scale, for its curvature


class Model(NamedTuple):
    """Pure functions, whose last argument is the data.

    Attributes:
        predict: `(latent, data) -> predictors`.
        log_density: `(predictors, scales, data) ->` the joint log density. A scale meets no other.
        information: `(predictors, scales, data) ->` each predictor's, or 0 where it is unused.
    """

    predict: Callable[[Array, PyTree], Array]
    log_density: Callable[[Array, Array, PyTree], Array]
    information: Callable[[Array, Array, PyTree], Array]


class Point(NamedTuple):
    latent: Float[Array, " latent"]
    scales: Float[Array, " scale"]


class Frame(NamedTuple):
    """Coordinates in which the posterior is near standard normal, whatever the smoothness.

    The axes diagonalise the innovations' precision and the whole precision together. So another
    innovation SD only stretches and shifts each axis, and the funnel between the two is gone.

    Attributes:
        centre: the point at the origin.
        axes: as columns. Single precision halves the cost of a gradient, and any map is exact.
        smooth_shares: how much of each axis's precision the innovations give.
        pull: along each axis, the slope of the innovations' log density at the centre.
        scale_sds: the posterior SDs of the scales.
    """

    centre: Point
    axes: Float[Array, "latent latent"]
    smooth_shares: Float[Array, " latent"]
    pull: Float[Array, " latent"]
    scale_sds: Float[Array, " scale"]

    @property
    def size(self) -> int:
        return len(self.scale_sds) + len(self.pull)

    def _stretch(self, log_sd: Array, library: PyTree) -> tuple[Array, Array]:
        stiffer = library.expm1(2 * (self.centre.scales[0] - log_sd))
        precision = 1 + stiffer * self.smooth_shares
        return stiffer * self.pull / precision, 1 / library.sqrt(precision)

    def colour(self, white: Array) -> tuple[Point, Array]:
        """Return the point at these coordinates, scales first, and the map's log determinant."""
        first, rest = jnp.split(white, [len(self.scale_sds)])
        scales = self.centre.scales + self.scale_sds * first
        shift, sds = self._stretch(scales[0], jnp)
        latent = self.centre.latent + self.axes @ (shift + sds * rest).astype(self.axes.dtype)
        return Point(latent, scales), jnp.log(sds).sum()

    def points(self, whites: np.ndarray) -> Point:
        """Do as `colour` does, on the host, with any leading axes."""
        first, rest = np.split(whites, [len(self.scale_sds)], axis=-1)
        scales = self.centre.scales + self.scale_sds * first
        shift, sds = self._stretch(scales[..., :1], np)
        return Point(self.centre.latent + np.float32(shift + sds * rest) @ self.axes.T, scales)

    def whiten(self, points: Point) -> np.ndarray:
        """Return the coordinates of points that have a leading axis."""
        shift, sds = self._stretch(points.scales[:, :1], np)
        along = np.linalg.solve(np.float64(self.axes), (points.latent - self.centre.latent).T).T
        first = (points.scales - self.centre.scales) / self.scale_sds
        return np.hstack([first, (along - shift) / sds])


@partial(jax.jit, static_argnames="model")
def white_density(model: Model, data: PyTree, frame: Frame, white: Array) -> tuple[Array, Array]:
    """Return the log density in a frame's coordinates, and its gradient."""

    def log_density(white: Array) -> Array:
        point, log_determinant = frame.colour(white)
        predictors = model.predict(point.latent, data)
        return model.log_density(predictors, point.scales, data) + log_determinant

    return jax.value_and_grad(log_density)(white)


@partial(jax.jit, static_argnames="model")
def _linearise(model: Model, data: PyTree, latent: Array, first: int) -> tuple[Array, Array]:
    """Return the predictors, and some columns of their Jacobian, as rows."""
    predictors, tangent = jax.linearize(lambda latent: model.predict(latent, data), latent)
    units = jax.nn.one_hot(first + jnp.arange(_COLUMNS_AT_ONCE), len(latent), dtype=latent.dtype)
    return predictors, jax.vmap(tangent)(units)


class _Terms(NamedTuple):
    log_density: float
    score: np.ndarray
    information: np.ndarray
    scale_slopes: np.ndarray


@partial(jax.jit, static_argnames="model")
def _terms(model: Model, data: PyTree, predictors: Array, scales: Array, leverage: Array) -> tuple:
    """The scales' slopes allow for what the fit has absorbed, as in MacKay (1992)."""

    def marginal(predictors: Array, scales: Array) -> tuple[Array, tuple]:
        value = model.log_density(predictors, scales, data)
        information = model.information(jax.lax.stop_gradient(predictors), scales, data)
        absorbed = leverage @ jnp.log(jnp.where(information > 0, information, 1))
        return value - absorbed / 2, (value, information)

    slopes, (value, information) = jax.grad(marginal, (0, 1), has_aux=True)(predictors, scales)
    return value, slopes[0], information, slopes[1]


class _Problem(NamedTuple):
    model: Model
    data: PyTree

    def predict(self, latent: Array) -> np.ndarray:
        return np.asarray(_linearise(*self, latent, 0)[0])

    def jacobian(self, latent: Array, rows: np.ndarray) -> np.ndarray:
        def columns(first: int) -> np.ndarray:
            return np.asarray(_linearise(*self, latent, first)[1])[:, rows]

        with Threads(2) as workers:
            blocks = list(workers.map(columns, range(0, len(latent), _COLUMNS_AT_ONCE)))
        return np.concatenate(blocks)[: len(latent)].T

    def terms(self, predictors: Array, scales: Array, leverage: Array | None = None) -> _Terms:
        leverage = np.zeros(len(predictors)) if leverage is None else leverage
        return _Terms(*jax.device_get(_terms(*self, predictors, scales, leverage)))

    def scale_step(self, predictors: Array, scales: Array, leverage: Array) -> tuple[Array, Array]:
        """Return Newton's step for the scales, and their SDs."""
        here, ahead = (self.terms(predictors, scales + nudge, leverage) for nudge in (0, _NUDGE))
        curvature = np.maximum((here.scale_slopes - ahead.scale_slopes) / _NUDGE, 1)
        return np.clip(here.scale_slopes / curvature, -0.5, 0.5), curvature**-0.5


class Mode(NamedTuple):
    """The latents' mode, at the scales with the most marginal likelihood."""

    point: Point
    scale_sds: Array
    settled: bool
    data: PyTree


def find_mode(
    model: Model, data: PyTree, start: Point, refine: Callable = lambda data, *_: data
) -> Mode:
    """Climb from `start`, whose scales should be on the large side.

    `refine(data, predictors, scales, leverage) -> data` may adapt a prior along with the scales.

    Raises:
        NumericalError: if the density or its curvature is undefined on the way.
    """
    problem, (latent, scales) = _Problem(model, data), start
    predictors = problem.predict(latent)
    scale_sds: Array = np.ones(len(scales))
    for _ in range(_MOST_STEPS):
        terms = problem.terms(predictors, scales)
        used = np.flatnonzero(terms.information)
        roots = np.sqrt(terms.information[used])
        design = roots[:, None] * problem.jacobian(latent, used)
        factor = _factor(design.T @ design)
        slope = (terms.score[used] / roots) @ design
        step = linalg.cho_solve((factor, True), slope)
        for length in 0.5 ** np.arange(20):
            moved = problem.predict(latent + length * step)
            if (gain := problem.terms(moved, scales).log_density - terms.log_density) > 0:
                latent, predictors = latent + length * step, moved
                break
        if gain > 0.1 * len(latent):
            continue  # the misfit would be taken for noise
        leverage = np.zeros(len(predictors))
        leverage[used] = (linalg.solve_triangular(factor, design.T, lower=True) ** 2).sum(0)
        change, scale_sds = problem.scale_step(predictors, scales, leverage)
        scales = scales + change
        problem = _Problem(model, refine(problem.data, predictors, scales, leverage))
        if not gain > _SETTLED and (np.abs(change) < 0.1 * scale_sds).all():
            return Mode(Point(latent, scales), scale_sds, True, problem.data)
    return Mode(Point(latent, scales), scale_sds, False, problem.data)


def _factor(precision: np.ndarray) -> np.ndarray:
    try:
        return linalg.cholesky(precision, lower=True)
    except (linalg.LinAlgError, ValueError) as error:
        raise NumericalError("The search for the posterior's mode broke down.") from error


def frame_at(
    model: Model, data: PyTree, centre: Point, scale_sds: Array, around: Sequence[Array] = ()
) -> Frame:
    """Return the frame at `centre`, with the curvature there or its mean over `around`."""
    problem, size = _Problem(model, data), len(centre.latent)
    looser = centre.scales + np.log(2) / 2 * np.eye(len(centre.scales))[0]
    smooth, whole, pull = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    latents = list(around) or [centre.latent]
    at_centre = problem.predict(centre.latent)
    for latent in latents:
        predictors = problem.predict(latent)
        information = problem.terms(predictors, centre.scales).information
        used = np.flatnonzero(information)
        roots = np.sqrt(information[used] / len(latents))
        design = roots[:, None] * problem.jacobian(latent, used)
        innovations = (problem.terms(predictors, looser).information < information)[used]
        steps, others = design[innovations], design[~innovations]
        smooth += steps.T @ steps
        whole += others.T @ others
        pull -= (roots * at_centre[used])[innovations] @ steps
    _factor(whole := whole + smooth)
    shares, axes = linalg.eigh(smooth, whole, overwrite_a=True, overwrite_b=True)
    return Frame(centre, axes.astype(np.float32), shares.clip(0, 1), pull @ axes, scale_sds)
