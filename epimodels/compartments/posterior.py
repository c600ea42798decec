"""A model's posterior density, in coordinates in which the priors are about standard normal.

Without binomial noise, the walks' shocks can follow the parameters in a position. The density is
then exact, and has a gradient. Otherwise a particle filter estimates it.
"""

from dataclasses import dataclass, field, replace
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epimodels.compartments import model
from epimodels.compartments.model import Course, Named, Noise
from epimodels.compartments.priors import Prior
from epimodels.compartments.structure import System
from inference.numerics.arrays import Array
from inference.particle.filter import FilterResult, run_filter
from inference.particle.smoother import sample_lineage
from inference.statespace import Data, StateSpaceModel


@partial(jax.jit, static_argnames=("system", "particles"))
def filtered(
    system: System, key: Array, params: Named, data: Data, particles: int, leniency: float = 0.0
) -> tuple[FilterResult, Array]:
    """Return a pass of the filter, and each day's fault in any particle."""
    result, _, _, faults = run_filter(
        key,
        model.state_space(system),
        (params, leniency),
        data,
        particles,
        None,
        lambda _, day: day.cloud.states.fault.max(),
    )
    # A particle that has no weight left may still fit the report on which the others die.
    fits = jnp.where(data.inputs.reported, result.best_fit, jnp.inf)
    fatal = (result.ess == 0)[:, None] & (fits == fits.min(1, keepdims=True)) & data.inputs.reported
    return result._replace(best_fit=jnp.where(fatal, -jnp.inf, result.best_fit)), faults


@cache
def _recording(system: System) -> StateSpaceModel:
    """The same model, whose state also has the day's flows."""
    plain = model.state_space(system)
    unmoved = {flow.name: np.zeros(system.shape) for flow in system.flows}
    return StateSpaceModel(
        lambda given, noise: (plain.initial(given, noise), unmoved),
        lambda given, both, noise, day: model.advance(system, given[0], both[0], noise, day),
        lambda given, before, both, today: plain.log_observation(given, before[0], both[0], today),
        plain.draw_noise,
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    """`(key, position) ->` the log posterior. With no `particles` it is exact, and needs no key."""

    system: System = field(metadata={"static": True})
    priors: tuple[tuple[str, Prior], ...] = field(metadata={"static": True})
    particles: int = field(metadata={"static": True})
    fixed: dict[str, float]
    data: Data
    prior_weight: float = 1.0
    leniency: float = 0.0

    @property
    def _shock_days(self) -> np.ndarray:
        """Whether each walk moves on each day."""
        every = np.array([walk.every for walk in self.system.walks], int)
        days = np.arange(len(self.data.observed))[:, None]
        return (days > 0) & (days % every == 0)

    @property
    def size(self) -> int:
        return len(self.priors) + (0 if self.particles else int(self._shock_days.sum()))

    def params(self, position: Float[Array, " size"]) -> tuple[Named, Array]:
        """Return every number of the model, and the log prior."""
        found = {name: prior.at(position[at]) for at, (name, prior) in enumerate(self.priors)}
        shocks = position[len(self.priors) :]
        log_prior = sum((density for _, density in found.values()), -shocks @ shocks / 2)
        return self.fixed | {name: value for name, (value, _) in found.items()}, log_prior

    def course(self, key: Array, position: Array) -> Course:
        """Return the course at a position; from a filter, a draw from the pass with this key."""
        system, params, days = self.system, self.params(position)[0], self.data.inputs
        if self.particles:
            lineage = sample_lineage(
                key, _recording(system), (params, 0.0), self.data, self.particles
            )
            states, moved = jax.tree.map(lambda leaf: leaf[1:], lineage.states)
            return Course(
                states, moved, jax.vmap(partial(model.expected, system, params))(states, days)
            )
        moves = self._shock_days
        shocks = jnp.zeros(moves.shape).at[np.nonzero(moves)].set(position[len(self.priors) :])
        noise = Noise(jnp.zeros(len(moves), jnp.uint64), shocks)
        return model.roll(system, params, model.initial(system, params), noise, days)

    def assess(self, key: Array, position: Array) -> tuple[Array, Array, Array]:
        """Return the log posterior, the best log density of each report, and each day's fault."""
        params, log_prior = self.params(position)
        if self.particles:
            arguments = key, params, self.data, self.particles, self.leniency
            result, faults = filtered(self.system, *arguments)
            log_likelihood, fits = result.log_likelihood, result.best_fit
        else:
            course = self.course(key, position)
            fits, faults = model.fit_of(self.system, params, course, self.data), course.states.fault
            log_likelihood = fits.sum()
        total = log_likelihood + self.prior_weight * log_prior
        return jnp.where(jnp.isnan(total), -jnp.inf, total), fits, faults

    def __call__(self, key: Array, position: Array) -> Array:
        return assess(self, key, position)[0]  # compiled, so that it is traced only once

    def with_halved_steps(self) -> "Target":
        return replace(self, system=replace(self.system, steps=2 * self.system.steps))


assess = jax.jit(Target.assess)
course_at = jax.jit(Target.course)
params_at = jax.jit(jax.vmap(lambda target, position: target.params(position)[0], (None, 0)))
