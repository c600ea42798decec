"""Maximum likelihood, with intervals from profiles.

A parameter's profile is the highest log likelihood at each of its values. The 95% interval holds
the values at which that is within 1.92 of the maximum.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from epimodels.compartments import description, plots, starting
from epimodels.compartments.building import Spec, build
from epimodels.compartments.likelihood import log_mean
from epimodels.compartments.observations import Moment, observe
from epimodels.compartments.posterior import Target, params_at
from epimodels.compartments.reproduction import reproduction_at, roles_in
from epimodels.errors import InputError, require_known, warn_all
from epimodels.report.page import Page, Section, with_verdict
from epimodels.report.style import Figure
from epimodels.runs.progress import progress_bar
from epimodels.runs.result import Result, csv_file, make_tree, seed_key
from inference import NumericalError
from inference.mcmc.chains import map_chains
from inference.mcmc.proposal import Student
from inference.numerics.arrays import Array
from inference.particle import maximise

_DROP = stats.chi2.ppf(0.95, 1) / 2
_STEPS, _LEARNING_RATE = 60, 0.3  # of a noisy climb, in posterior SDs
_REPLICATES = 100
_MOST_POINTS = 12  # on each side of a profile
_FAR = 5.0  # prior SDs


class _Peak(NamedTuple):
    position: Array
    height: float
    error: float
    level: bool = True


class Maximum(Result):
    """The parameters with the highest likelihood, and any profiles."""

    kind = "compartments-mle"

    @property
    def converged(self) -> bool:
        return self._record("converged")

    @property
    def table(self) -> pd.DataFrame:
        """The profiles: a row for each parameter and value."""
        return self._group("profiles").to_dataframe().reset_index(drop=True)

    def summary(self) -> dict[str, Any]:
        """Return the maximum, and each `estimate` with any profile's `lower` and `upper`."""
        return self._summary(converged=self.converged, **self._record("maximum"))

    def headline(self) -> str:
        """Give the estimates, and the profiled parameters' 95% intervals."""
        figures, parts = self.summary(), []
        for name, found in figures["parameters"].items():
            parts.append(f"{name} = {found['estimate']:.4g}")
            if "lower" in found:
                ends = (
                    "open" if found[end] is None else f"{found[end]:.4g}"
                    for end in ("lower", "upper")
                )
                parts[-1] += f" (95% interval {' to '.join(ends)})"
        error = f" ± {figures['standard_error']:.2f}" if figures["standard_error"] else ""
        text = f"The log likelihood peaks at {figures['log_likelihood']:.2f}{error}"
        return with_verdict(f"{text}, with {', '.join(parts)}.", self.converged, "search")

    def plot(self) -> Figure:
        """Plot the profiles."""
        if (table := self.table).empty:
            raise InputError("This result has no profile. Name a parameter with profile.")
        return plots.profiles(table, self._record("maximum")["log_likelihood"] - _DROP)

    @csv_file("profile.csv")
    def _file(self) -> pd.DataFrame | None:
        return None if self.table.empty else self.table

    def _page(self) -> Page:
        estimates = pd.DataFrame(self._record("maximum")["parameters"]).T.reset_index(
            names="parameter"
        )
        text = "The priors set only each parameter's range, and where the search starts."
        section = Section("Estimates", [text], [] if self.table.empty else [self.plot()], estimates)
        sections = [section, description.section(self._record("model"))]
        return Page("Maximum likelihood", self.headline(), sections, self.converged)


def _on_plane(target: Target, origin: Array, basis: Array, key: Array, x: Array) -> Array:
    return target(key, origin + basis @ x)


def _peak(key: Array, target: Target, origin: Array, basis: Array) -> _Peak:
    """Climb over origin + basis @ x."""
    if not target.particles:
        position, height, level = starting.climb(target, origin, basis)
        return _Peak(position, height, 0.0, level)
    climb_key, height_key = jax.random.split(key)
    if basis.any():
        objective = jax.tree_util.Partial(_on_plane, target, origin, basis)
        try:
            x = maximise(
                climb_key, objective, np.zeros(len(origin)), _STEPS, _LEARNING_RATE, "score"
            )
        except NumericalError:
            return _Peak(origin, -np.inf, np.nan, False)
        origin = origin + basis @ np.asarray(x)
    heights = starting.assessed(height_key, target, np.tile(origin, (_REPLICATES, 1)))[0]
    return _Peak(origin, *log_mean(heights))


def _summit(key: Array, target: Target, law: Student) -> _Peak:
    """Climb until another climb gains nothing."""
    peak = _peak(key, target, law.centre, law.root)
    for again in jax.random.split(key, 5):
        before, peak = peak, _peak(again, target, peak.position, law.root)
        if peak.height - before.height < 0.01 + 2 * np.hypot(peak.error, before.error):
            return peak
    return peak._replace(level=False)


def _side(
    target: Target, top: _Peak, law: Student, axis: int, key: Array, sign: int
) -> list[_Peak]:
    """Walk away from the top along one parameter, until the profile has fallen past the cut-off."""
    scale = law.root @ law.root.T
    stride = 0.8 * sign * scale[axis] / np.sqrt(scale[axis, axis])
    unit = law.root[axis] / np.linalg.norm(law.root[axis])
    basis = np.array(law.root - np.outer(law.root @ unit, unit))  # it leaves this parameter alone
    basis[np.abs(basis) < 1e-12 * np.abs(law.root).max()] = 0
    peaks = [top]
    for point_key in jax.random.split(key, _MOST_POINTS):
        peaks.append(_peak(point_key, target, peaks[-1].position + stride, basis))
        if top.height - peaks[-1].height > _DROP + 0.5 or abs(peaks[-1].position[axis]) > 4 * _FAR:
            break
        if peaks[-2].height - peaks[-1].height < 0.2:
            stride = 1.5 * stride
    return peaks


def _end(peaks: list[_Peak], top: float) -> Array | None:
    """Find where a side crosses the cut-off. The root of its fall is nearly a straight line."""
    falls = np.sqrt(np.maximum([top - peak.height for peak in peaks], 0))
    past = int(np.argmax(falls**2 > _DROP))
    if not past or not np.isfinite(falls[past]):
        return None
    share = (np.sqrt(_DROP) - falls[past - 1]) / (falls[past] - falls[past - 1])
    return peaks[past - 1].position + share * (peaks[past].position - peaks[past - 1].position)


def mle(
    table: pd.DataFrame,
    spec: Spec,
    *,
    profile: Sequence[str] = (),
    particles: int | None = None,
    start: Moment = None,
    end: Moment = None,
    seed: int = 0,
    progress: bool = True,
) -> Maximum:
    """Maximise the likelihood over the parameters that have priors, which set only their ranges.

    Args:
        table: a `date` or a numbered `day`, and a column for each series and covariate.
        spec: a `Model`, or the path of a spec file.
        profile: the parameters for which to find a profile and a 95% interval.
        particles: of the filter. By default enough for a log likelihood with an SD near 0.7.
        start: the model's first day, which may be before the first row. By default that row's.
        end: the last day of data. By default the last report.
        seed: the random seed.
        progress: show the progress on standard error.

    Returns:
        The estimates and the profiles. If `converged` is false, a warning has said why.

    Raises:
        InputError: if the table, the spec or an option cannot be used.
        NumericalError: if the model cannot give these data. It names the date and the series.
    """
    built = build(spec)
    profile = list(dict.fromkeys([profile] if isinstance(profile, str) else profile))
    observations = observe(table, built.system, start, end)
    target = starting.target_for(built, observations, built.system.random, particles)
    require_known(profile, built.priors, "parameter with a prior, to profile:")
    prior_key, search_key, top_key, side_key = jax.random.split(seed_key(seed), 4)

    def values(position: Array) -> dict[str, float]:
        return {name: each.item() for name, each in params_at(target, position[None]).items()}

    with progress_bar(progress) as show:
        show("Finding the maximum", 0, 1)
        warnings = observations.warnings + starting.check_priors(prior_key, target, observations)
        law, needed, rival = starting.find_start(
            search_key, target, observations, particles is None
        )
        count = needed if particles else 2 * needed
        target = replace(target, particles=count, prior_weight=0.0)
        top = _summit(top_key, target, law)
        if not np.isfinite(top.height):
            raise NumericalError("Every particle died during the climb. Use more particles.")
        sides = {}
        for name in profile:
            show(f"Profiling {name}", 0, 1)
            axis = list(built.priors).index(name)
            keys = list(jax.random.split(jax.random.fold_in(side_key, axis)))
            sides[name] = map_chains(partial(_side, target, top, law, axis), keys, (-1, 1))

    params, rows = values(top.position), []
    estimates: dict[str, dict] = {name: {"estimate": params[name]} for name in built.priors}
    failures = [] if top.level else ["it was still climbing when it stopped"]
    for name, (left, right) in sides.items():
        for side, peaks in (("lower", left), ("upper", right)):
            crossing = _end(peaks, top.height)
            estimates[name][side] = None if crossing is None else values(crossing)[name]
            if crossing is None:
                warnings.append(f"The profile of {name} gives its interval no {side} end.")
        points = [peak for peak in (*left[::-1], *right[1:]) if np.isfinite(peak.height)]
        rows += [(name, values(peak.position)[name], peak.height, peak.error) for peak in points]
        if any(
            peak.height > top.height + 0.2 + 3 * np.hypot(peak.error, top.error) for peak in points
        ):
            failures.append(f"the profile of {name} has a higher point")
    warnings += [
        f"The search has not converged: {failure}. Try another seed, or fix a parameter."
        for failure in failures
    ]
    warnings += [
        f"The estimate of {name} is at the edge of its range, or far outside its prior."
        for name, coordinate in zip(built.priors, top.position, strict=True)
        if abs(coordinate) > _FAR
    ]
    warnings += starting.rival_warning(rival) + starting.step_warning(
        top_key, target, top.position[None]
    )
    warn_all(warnings)
    inputs = observations.data.inputs
    roles = roles_in(built, built.central, inputs)
    columns = {"parameter": str, "value": float, "log_likelihood": float, "standard_error": float}
    profiles = xr.Dataset(
        {
            name: ("point", np.array([row[at] for row in rows], kind))
            for at, (name, kind) in enumerate(columns.items())
        }
    )
    records: dict[str, Any] = {
        "maximum": {
            "log_likelihood": top.height,
            "standard_error": top.error,
            "R0": reproduction_at(built.system, roles, params, inputs),
            "parameters": estimates,
        },
        "converged": not failures,
        "model": description.describe(built, roles, params),
        "spec": built.stored,
    }
    settings = {
        "profile": profile,
        "particles": count or None,
        "start": start,
        "end": end,
        "seed": seed,
    }
    return Maximum(
        make_tree({"profiles": profiles}, settings, warnings, observations.table, **records)
    )
