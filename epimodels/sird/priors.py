"""The priors of the paper's Table 2, and the unconstrained vector that samplers move."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from numbers import Real

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.nn import log_sigmoid, softplus
from numpyro.distributions import Distribution, biject_to

from epimodels.errors import InputError, require_known
from epimodels.sird.model import Constants, Parameters, Params
from epimodels.sird.parameters import checked_values, domain
from inference.numerics.arrays import Array
from inference.numerics.distributions import Distributions

Priors = Mapping[str, Distribution]
PriorOverrides = Mapping[str, Distribution | Mapping[str, float]]
_ARGUMENTS: dict[type, tuple[str, str]] = {
    dist.Beta: ("concentration1", "concentration0"),
    dist.Gamma: ("concentration", "rate"),
    dist.InverseGamma: ("concentration", "rate"),
    dist.Normal: ("loc", "scale"),
}


def _beta(mean: float, sd: float) -> Distribution:
    size = mean * (1 - mean) / sd**2 - 1
    return dist.Beta(mean * size, (1 - mean) * size)


def _gamma(mean: float, sd: float) -> Distribution:
    return dist.Gamma((mean / sd) ** 2, mean / sd**2)


def _inverse_gamma(mean: float, sd: float) -> Distribution:
    shape = 2 + (mean / sd) ** 2
    return dist.InverseGamma(shape, mean * (shape - 1))


def logit(share: float) -> float:
    return math.log(share / (1 - share))


_TABLE_2 = {
    "removal_rate": (_beta, 0.20, 0.05),
    "hospital_exit_rate": (_beta, 0.10, 0.02),
    "home_exit_rate": (_beta, 0.15, 0.05),
    "contact_step": (_inverse_gamma, 0.2, 0.2),
    "admission_step": (_inverse_gamma, 0.2, 0.2),
    "hospital_fatality_step": (_inverse_gamma, 0.2, 0.2),
    "home_fatality_step": (_inverse_gamma, 0.2, 0.2),
    "detection_step": (_inverse_gamma, 0.2, 0.2),
    "initial_susceptible": (_beta, 0.98, 0.01),
    "initial_infectious": (_beta, 0.001, 0.001),
    "initial_log_contact": (dist.Normal, math.log(0.6), 0.5),
    "initial_logit_admission": (dist.Normal, logit(0.01), 2.0),
    "initial_logit_hospital_fatality": (dist.Normal, logit(0.15), 2.0),
    "initial_logit_home_fatality": (dist.Normal, logit(0.15), 2.0),
    "initial_logit_detection": (dist.Normal, -1.0, 1.0),
    "false_negative": (_gamma, 0.175, 0.05),
}


# Of the default priors and truncation, and of the sampler's coordinates. A run keeps its own, and
# one that records none is of the first.
EDITION = 2

# With total deaths, Table 2's priors let either place explain them, or most of the infected die,
# and chains seldom cross between those modes. The steps here are its posterior's. The levels have
# 0.7% of the infected die, as Meyerowitz-Katz and Merone (2020) found for COVID-19.
_TOTAL_DEATHS = {
    "admission_step": {"mean": 0.175, "sd": 0.025},
    "hospital_fatality_step": {"mean": 0.090, "sd": 0.018},
    "home_fatality_step": {"mean": 0.147, "sd": 0.020},
    "initial_logit_admission": {"mean": logit(0.03), "sd": 1.0},
    "initial_logit_hospital_fatality": {"mean": logit(0.136), "sd": 1.0},
    "initial_logit_home_fatality": {"mean": logit(0.003), "sd": 1.0},
}
# With no hospital series either, nothing tells the three walks apart, so they move slowly.
_NO_HOSPITAL = {
    "admission_step": {"mean": 0.02, "sd": 0.004},
    "hospital_fatality_step": {"mean": 0.02, "sd": 0.004},
    "home_fatality_step": {"mean": 0.05, "sd": 0.005},
    "initial_logit_admission": {"mean": logit(0.015), "sd": 0.3},
    "initial_logit_hospital_fatality": {"mean": logit(0.136), "sd": 0.3},
    "initial_logit_home_fatality": {"mean": logit(0.005), "sd": 0.6},
}
_FIRST_EDITION = _TOTAL_DEATHS | {
    "initial_logit_admission": {"mean": logit(0.148), "sd": 1.0},
    "initial_logit_home_fatality": {"mean": logit(0.025), "sd": 1.0},
}


def default_priors() -> dict[str, Distribution]:
    """Return Table 2's priors by parameter name."""
    return {name: family(mean, sd) for name, (family, mean, sd) in _TABLE_2.items()}


def _from_moments(name: str, moments: Mapping[str, float]) -> Distribution:
    family = _TABLE_2[name][0]
    if set(moments) != {"mean", "sd"} or not all(
        isinstance(moment, Real) for moment in moments.values()
    ):
        raise InputError(f"Give the prior of {name} as two numbers: {{mean = ..., sd = ...}}.")
    mean, sd = checked_values({name: moments["mean"]})[name], float(moments["sd"])
    widest = math.sqrt(mean * (1 - mean)) if family is _beta else math.inf
    if not 0 < sd < widest or (family is _gamma and mean == 0):
        raise InputError(
            f"No prior for {name} has mean {mean} and sd {sd}; the sd must lie between 0 and "
            f"{widest:.3g}, and the mean inside the parameter's range."
        )
    return family(mean, sd)


def _bounds(prior: Distribution) -> tuple[float, float]:
    support = prior.support
    return getattr(support, "lower_bound", -math.inf), getattr(support, "upper_bound", math.inf)


def resolve_priors(overrides: PriorOverrides | None) -> Priors:
    """Return the defaults, replaced by distributions or by moments in the default's family."""
    priors = default_priors()
    require_known(overrides or {}, priors, "parameter in the priors")
    for name, given in (overrides or {}).items():
        prior = _from_moments(name, given) if isinstance(given, Mapping) else given
        if not isinstance(prior, Distribution) or prior.shape() or prior.support.is_discrete:
            raise InputError(
                f"The prior of {name} must be a continuous scalar NumPyro distribution, "
                "or {mean = ..., sd = ...}."
            )
        (low, high), (least, most) = _bounds(prior), domain(name)
        if low < least or high > most or isinstance(prior, dist.Delta):
            raise InputError(
                f"The prior of {name} must have a density within ({least}, {most}). "
                "Truncate it, or choose another family."
            )
        priors[name] = prior
    return Distributions(priors)


def deaths_unsplit(observed: Collection[str]) -> bool:
    return "deaths" in observed and {"deaths_hospital", "deaths_home"}.isdisjoint(observed)


def priors_for(
    observed: Collection[str], overrides: PriorOverrides | None, edition: int = EDITION
) -> tuple[Priors, list[str]]:
    """Return the priors for data with these series, and a warning if any are not Table 2's."""
    assumed = [name for name in _TOTAL_DEATHS if name not in (overrides or {})]
    if not (deaths_unsplit(observed) and assumed):
        return resolve_priors(overrides), []
    if edition == 1:
        defaults, centre = _FIRST_EDITION, "the paper's estimates for Belgium in 2020"
    else:
        defaults = _TOTAL_DEATHS if "hospitalized" in observed else _NO_HOSPITAL
        centre = "COVID-19 in 2020, of which about 0.7% of the infected died"
    return resolve_priors({**defaults, **(overrides or {})}), [
        f"The deaths are not split by place, so these priors are centred on {centre}: "
        f"{', '.join(assumed)}. They set the death rate per infection, and so the number infected. "
        "Give your own with --priors."
    ]


def _by_family(priors: Priors, names: Iterable[str]) -> Iterator[tuple[list[str], Distribution]]:
    """Join the priors of each usual family into one vector, which compiles and runs faster."""
    families: dict[type, list[str]] = {}
    for name in names:
        if type(priors[name]) in _ARGUMENTS:
            families.setdefault(type(priors[name]), []).append(name)
        else:
            yield [name], priors[name]
    for family, members in families.items():
        arguments = (
            jnp.array([getattr(priors[name], argument) for name in members], float)
            for argument in _ARGUMENTS[family]
        )
        yield members, family(*arguments, validate_args=False)


def log_prior(priors: Priors, parameters: Parameters) -> Array:
    """Return the log density, without the constant that excluding S0 + I0 > 1 adds."""
    values = parameters._asdict()
    densities = [
        prior.log_prob(jnp.stack([values[name] for name in names]))
        for names, prior in _by_family(priors, values)
    ]
    return jnp.concatenate(densities).sum()


def sample_prior(key: Array, priors: Priors, count: int) -> Parameters:
    """Draw up to `count` times, dropping draws that start with more than the whole population."""
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    draws = Parameters(*(_draw(rng, priors[name], count) for name in Parameters._fields))
    feasible = draws.initial_susceptible + draws.initial_infectious <= 1
    if feasible.mean() < 0.1:
        raise InputError(
            "Under these priors, initial_susceptible and initial_infectious nearly always add up "
            "to more than 1. Lower one of them."
        )
    return Parameters(*(values[feasible] for values in draws))


def _draw(rng: np.random.Generator, prior: Distribution, count: int) -> np.ndarray:
    """Use NumPy for Table 2's families, since JAX takes seconds to compile their samplers."""
    if type(prior) is dist.Normal:
        return rng.normal(prior.loc, prior.scale, count)
    if type(prior) is dist.Beta:
        return rng.beta(prior.concentration1, prior.concentration0, count)
    if type(prior) in (dist.Gamma, dist.InverseGamma):
        gamma = rng.gamma(prior.concentration, size=count) / float(prior.rate)
        return gamma if type(prior) is dist.Gamma else 1 / gamma
    return np.asarray(prior.sample(jax.random.key(rng.integers(2**63)), (count,)))


# Surveys fix the susceptible share to a constant width, which a logit would turn into a funnel. So
# its coordinate is linear, and bends only within this fraction of either end of its range.
_BEND = 0.005


def _susceptible_range(priors: Priors, infectious: Array) -> tuple[Array, Array]:
    low, most = _bounds(priors["initial_susceptible"])
    high = jnp.minimum(most, 1 - infectious)
    return high, high - low


def constrain(priors: Priors, position: Array) -> tuple[Parameters, Array]:
    """Map an unconstrained vector to parameters; also return the log Jacobian determinant."""
    free = Parameters(*position)._asdict()
    linear = free.pop("initial_susceptible")
    values: dict[str, Array] = {}
    log_jacobian = jnp.zeros(())
    for names, prior in _by_family(priors, free):
        transform, unbounded = biject_to(prior.support), jnp.stack([free[name] for name in names])
        bounded = transform(unbounded)
        values |= dict(zip(names, bounded, strict=True))
        log_jacobian += transform.log_abs_det_jacobian(unbounded, bounded).sum()

    high, width = _susceptible_range(priors, values["initial_infectious"])
    susceptible = high - width * _BEND * (softplus(linear) - softplus(linear - 1 / _BEND))
    log_jacobian += jnp.log(width * _BEND) + log_sigmoid(linear) + log_sigmoid(1 / _BEND - linear)
    return Parameters(initial_susceptible=susceptible, **values), log_jacobian


@jax.jit
def unconstrain(priors: Priors, parameters: Parameters) -> Array:
    """Invert `constrain`."""
    free = {
        name: biject_to(priors[name].support).inv(value)
        for name, value in parameters._asdict().items()
    }
    high, width = _susceptible_range(priors, parameters.initial_infectious)
    depth = (high - parameters.initial_susceptible) / (width * _BEND)
    free["initial_susceptible"] = jnp.log(jnp.expm1(depth) / -jnp.expm1(depth - 1 / _BEND))
    return jnp.stack(list(free.values()))


def position_prior(priors: Priors, constants: Constants, position: Array) -> tuple[Params, Array]:
    """Return the model's parameters at an unconstrained position, and its log prior density."""
    parameters, log_jacobian = constrain(priors, position)
    return (parameters, constants), log_prior(priors, parameters) + log_jacobian


def describe(prior: Distribution) -> str:
    """Return the prior's family and arguments, for the record of a run."""
    names = ["base_dist", *prior.arg_constraints]
    values = {name: x for name in names if (x := getattr(prior, name, None)) is not None}
    if set(values) > {"base_dist"} and not hasattr(prior, "low") and not hasattr(prior, "high"):
        del values["base_dist"]  # only how NumPyro builds this family
    arguments = ", ".join(
        describe(value) if isinstance(value, Distribution) else f"{name}={float(value):.6g}"
        for name, value in values.items()
    )
    return f"{type(prior).__name__}({arguments})"
