"""An unbiased estimate of the posterior density whose guide follows the parameters."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference.numerics.arrays import Array
from inference.particle.filter import particle_filter
from inference.particle.guide import build_guide
from inference.particle.smoother import sample_lineage
from inference.statespace.model import flatten
from inference.statespace.transport import Posterior, Transport, roll_out


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GuidedEstimator:
    """The guide is built around the path that a fixed transport expects at each position.

    It is thus a function of the proposed position alone, which keeps PMMH exact. `trust` is the
    weight of each series in the guide, or a `jax.tree_util.Partial` that finds it from `params`.
    """

    posterior: Posterior
    transport: Transport
    trust: Float[Array, " series"] | Callable
    num_particles: int = field(metadata={"static": True})
    dtype: str = field(default="float64", metadata={"static": True})

    def _filter_arguments(self, position: Array) -> tuple:
        model, data = self.posterior.model, self.posterior.data
        params, _ = self.posterior.prior(position)
        no_noise = jnp.zeros_like(self.transport.reference.shocks)
        reference, _ = roll_out(self.posterior, self.transport, position, no_noise)
        trust = self.trust(params) if callable(self.trust) else self.trust
        guide = build_guide(model, params, data, reference, trust)
        return model, params, data, self.num_particles, guide

    def __call__(self, key: Array, position: Array) -> Array:
        _, log_prior = self.posterior.prior(position)
        result = particle_filter(key, *self._filter_arguments(position), dtype=self.dtype)
        return log_prior + result.log_likelihood

    @jax.jit
    def replay(self, seeds: Array, positions: Array) -> Float[Array, "draw day+1 state"]:
        """Draw a path from the filter behind each PMMH state: an exact draw of the joint law."""

        def states(draw: tuple[Array, Array]) -> Array:
            arguments = self._filter_arguments(draw[1])
            lineage = sample_lineage(jax.random.key(draw[0]), *arguments, self.dtype)
            return jax.vmap(flatten)(lineage.states).astype(float)

        return jax.lax.map(states, (seeds, positions))
