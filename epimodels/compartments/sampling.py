"""A compartment model's two kernels for the sampling driver."""

from contextlib import suppress

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist

from epimodels.compartments.posterior import Target
from inference import NumericalError, mcmc
from inference.mcmc import pmmh
from inference.mcmc.driver import Chains, Draws, Kernel, Plan
from inference.mcmc.journal import Journal, Progress, Records
from inference.mcmc.proposal import Student
from inference.numerics.arrays import Array
from inference.numerics.trees import pick, pool

_THINNING, _PIECE = 3, 100
_STATS = ("lp", "acceptance_rate", "proposal_scale", "filter_seed")
_GUESS_WEIGHT = 20  # accepted moves a parameter, for which the search's law counts
_TRIES = 10


def _whitened(target: Target, law: Student) -> None:
    anywhere = dist.ImproperUniform(dist.constraints.real, (), law.centre.shape)
    position = law.centre + law.root @ numpyro.sample("white", anywhere)
    numpyro.factor(
        "posterior", target(jax.random.key(0), numpyro.deterministic("position", position))
    )


def nuts(target: Target, law: Student) -> Kernel:
    """Return NUTS, in coordinates in which `law` is standard."""
    centre = {"white": np.zeros(target.size)}
    return mcmc.numpyro_nuts(_whitened, (target, law), centre, kept=("position",))


def particle_mh(target: Target, law: Student, starts: np.ndarray) -> Kernel:
    """Return PMMH, whose proposal starts as `law`."""

    def start(key: Array, plan: Plan, journal: Journal, progress: Progress) -> Chains:
        sample_key, check_key, *warm_keys = jax.random.split(key, 2 + _TRIES)
        for warm_key in warm_keys:
            with suppress(NumericalError):  # a chain's first filter can die by chance
                arguments = target, starts, law, _GUESS_WEIGHT, plan.warmup, progress, journal
                sampler = pmmh.warm_up(warm_key, *arguments)
                break
        else:
            raise NumericalError("Every particle dies where the chains start. Use more particles.")

        def advance(done: int, chains: list) -> tuple[list, Records]:
            key, standing = jax.random.fold_in(sample_key, done), sampler._replace(chains=chains)
            moved, positions, stats = pmmh.sample(key, target, standing, _PIECE * _THINNING)
            records = {name: stats[name] for name in _STATS} | {"position": positions}
            return moved.chains, pick(records, np.s_[:, _THINNING - 1 :: _THINNING])

        def finish(draws: Draws) -> Draws:
            tuning: dict[str, float] = {"particles": target.particles}
            with suppress(NumericalError):
                points = pool(draws.values["position"], 6)
                tuning["estimator_sd"] = pmmh.estimator_sd(check_key, target, points)
            return draws._replace(tuning=tuning)

        return Chains(sampler.chains, advance, _PIECE, _STATS, finish=finish)

    return start
