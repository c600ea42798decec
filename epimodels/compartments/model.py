r"""The equations of a compartment model, for any flows.

A flow $f$ takes members of its source $X$ at a rate $r_f$ a day. Without noise the flow is the ODE
term $r_f X$, solved by fourth-order Runge-Kutta. With binomial noise, in a step of $h$ days,

$$\text{leavers} \sim \text{Binomial}(X, 1 - e^{-h \sum_f r_f}),$$

and each leaver takes the exit $f$ with probability $r_f / \sum_f r_f$. A flow with no source is
$r_f$ people a day, Poisson with noise.
"""

import math
from collections.abc import Mapping
from functools import cache, partial, reduce
from itertools import count
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float

from epimodels.compartments import distributions
from epimodels.compartments.expressions import Formula
from epimodels.compartments.structure import Report, System
from inference.numerics import variates
from inference.numerics.arrays import Array
from inference.numerics.normals import normals, split_mix
from inference.statespace import Data, StateSpaceModel

Named = dict[str, Any]  # numbers or arrays
_INSIDE = 1e-9  # days; a step's ends are read just inside it, so that t > 30 and t >= 30 agree
_ROUNDING = 1e-9
_SCALES = {
    "log": lambda level, step: level * jnp.exp(step),
    "logit": lambda level, step: level / (level + (1 - level) * jnp.exp(-step)),
    "linear": lambda level, step: level + step,
}


class Day(NamedTuple):
    """What is known of a day, besides its observations.

    Attributes:
        t: the days gone by when it begins.
        covariates: their values all through it.
        fresh: whether a series' total starts again with it.
        reported: whether a series has a value at its end.
    """

    t: Float[Array, "..."]
    covariates: Float[Array, "... covariate"]
    fresh: Bool[Array, "... series"]
    reported: Bool[Array, "... series"]


class Noise(NamedTuple):
    """A day's randomness: the seed of the flows' draws, and a standard normal for each walk."""

    seed: Array
    shocks: Float[Array, "... walk"]


class State(NamedTuple):
    """The end of a day. `totals` has each series' flows so far, and `fault` is 0 if all is well."""

    people: Named
    walks: Named
    totals: dict[str, Named]
    fault: Array


class Values(dict):
    """The value of each name at one moment. A definition is worked out when it is first used."""

    def __init__(self, system: System, *known: Mapping[str, Any], **formulas: Formula) -> None:
        self.known = reduce(lambda known, more: {**known, **more}, known, {"pi": math.pi})
        self.formulas, self.changes = dict(system.definitions) | formulas, dict(system.changes)

    def __missing__(self, name: str) -> Array:
        self[name] = self.formulas[name](self) if name in self.formulas else self.known[name]
        if name in self.changes:
            self[name] = self.changes[name](self)
        return self[name]


def values_at(
    system: System, params: Named, state: State, day: Day, elapsed: Array | float, **more: Array
) -> Values:
    """Return the values once the share `elapsed` of a day has gone by."""
    covariates = {name: day.covariates[at] for at, name in enumerate(system.covariates)}
    clock = {"t": day.t + elapsed, "N": sum(state.people.values())}
    return Values(system, params, covariates, state.people, state.walks, clock, more)


def _noted(system: System, fault: Array, kind: str, name: str, valid: Array) -> Array:
    code = system.faults.index((kind, name)) + 1
    return jnp.where((fault > 0) | jnp.all(valid), fault, jnp.int32(code))


def initial(system: System, params: Named) -> State:
    """Return the state at the end of the day before the first."""
    starts = {walk.name: walk.start for walk in system.walks}
    values = Values(system, params, {"t": 0.0}, **dict(system.initial), **starts)
    fault: Array = jnp.zeros((), jnp.int32)
    people: Named = {
        name: jnp.broadcast_to(values[name], system.shape) for name in system.compartments
    }
    for name, size in people.items():
        fault = _noted(system, fault, "initial", name, (size > -_ROUNDING) & (size < 2.0**53))
        people[name] = jnp.maximum(jnp.round(size) if system.binomial else size, 0)
    for walk in system.walks:
        low, high = {"log": (0, jnp.inf), "logit": (0, 1)}.get(walk.scale, (-jnp.inf, jnp.inf))
        valid = (low < values[walk.name]) & (values[walk.name] < high) & (walk.sd(values) >= 0)
        fault = _noted(system, fault, "walk", walk.name, valid)
    totals = {
        report.name: dict.fromkeys(report.flows, jnp.zeros(system.shape))
        for report in system.series
    }
    return State(people, {name: values[name] for name in starts}, totals, fault)


def _rates(system: System, values: Values, state: State) -> tuple[Named, Array]:
    """Return each flow's rate, and the fault. That of an empty source need not be defined."""
    rates, fault = {}, state.fault
    for flow in system.flows:
        rate = flow.rate(values)
        empty = flow.source is not None and state.people[flow.source] <= 0
        valid = ~(rate < -_ROUNDING) & (jnp.isfinite(rate) | empty)
        if flow.noise is not None:
            valid &= flow.noise(values) >= 0
        fault = _noted(system, fault, "rate", flow.name, valid)
        rates[flow.name] = jnp.where((rate >= 0) & (rate < jnp.inf), rate, 0)
    return rates, fault


def _after(system: System, people: Named, moved: Named) -> Named:
    people = dict(people)
    for flow in system.flows:
        if flow.source:
            people[flow.source] -= moved[flow.name]
        if flow.target:
            people[flow.target] += moved[flow.name]
    return people


def _binomial_step(
    system: System, params: Named, state: State, day: Day, seed: Array, step: Array
) -> tuple[Named, Array]:
    length, width, drawn = 1 / system.steps, math.prod(system.shape), count()
    values = values_at(system, params, state, day, step * length + _INSIDE)
    rates, fault = _rates(system, values, state)

    def uniform() -> Array:
        first = (next(drawn) * system.steps + step) * width
        return variates.uniform(seed, first + jnp.arange(width).reshape(system.shape))

    for flow in system.flows:
        if flow.noise is not None:
            # Gamma white noise (Bretó et al. 2009): mean 1, and variance noise^2 / length.
            shape = length / jnp.maximum(flow.noise(values) ** 2, 1e-12)
            levels = [uniform() for _ in range(variates.GAMMA_UNIFORMS)]
            rates[flow.name] *= variates.gamma(levels, shape) / shape
    moved = {
        flow.name: variates.poisson(uniform(), rates[flow.name] * length)
        for flow in system.flows
        if flow.source is None
    }
    for source, size in state.people.items():
        if not (exits := [flow.name for flow in system.flows if flow.source == source]):
            continue
        hazard = length * sum(rates[name] for name in exits)
        chance = jnp.where(hazard < 1e-5, hazard * (1 - hazard / 2), 1 - jnp.exp(-hazard))
        left = variates.binomial(uniform(), size, chance)
        for place, name in enumerate(exits[:-1]):
            remaining = sum(rates[other] for other in exits[place:])
            share = rates[name] / jnp.where(remaining > 0, remaining, 1)
            moved[name] = variates.binomial(uniform(), left, share)
            left -= moved[name]
        moved[exits[-1]] = left
    return moved, fault


def _runge_kutta_step(
    system: System, params: Named, state: State, day: Day, step: Array
) -> tuple[Named, Array]:
    length, fault = 1 / system.steps, state.fault
    moved = slopes = {flow.name: jnp.zeros(system.shape) for flow in system.flows}
    for share, weight in ((0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1, 1 / 6)):
        people = _after(system, state.people, {name: share * x for name, x in slopes.items()})
        seen = {name: jnp.where(size < 0, 0, size) for name, size in people.items()}
        stage = state._replace(people=seen, fault=fault)
        elapsed = (step + share) * length + (1 - 2 * share) * _INSIDE
        rates, fault = _rates(system, values_at(system, params, stage, day, elapsed), stage)
        slopes = {
            flow.name: length * rates[flow.name] * (people[flow.source] if flow.source else 1)
            for flow in system.flows
        }
        moved = {name: moved[name] + weight * slope for name, slope in slopes.items()}
    least = -1e-6 * sum(state.people.values())
    for name, size in _after(system, state.people, moved).items():
        fault = _noted(system, fault, "step", name, size >= least)
    return moved, fault


def expected(system: System, params: Named, state: State, day: Day) -> list[tuple[Array, Array]]:
    """Return each series' mean and spread at the end of a day."""

    def of(report: Report) -> tuple[Array, Array]:
        values = values_at(system, params, state, day, 1.0, **state.totals[report.name])
        mean, spread = report.mean(values), report.spread(values)
        if report.stratum is None:
            return mean, spread
        mean, spread = (jnp.broadcast_to(each, system.shape) for each in (mean, spread))
        return mean[report.stratum], spread[report.stratum]

    return [of(report) for report in system.series]


def advance(
    system: System, params: Named, state: State, noise: Noise, day: Day
) -> tuple[State, Named]:
    """Return the state at the end of a day, and the people that each flow moved in it."""
    walks, constants = dict(state.walks), Values(system, params)
    for place, walk in enumerate(system.walks):
        due = (day.t > 0) & (day.t % walk.every == 0)
        size = jnp.where(due, walk.sd(constants) * math.sqrt(walk.every), 0)
        walks[walk.name] = _SCALES[walk.scale](walks[walk.name], size * noise.shocks[place])
    state = state._replace(walks=walks)

    def take(carry: tuple, step: Array) -> tuple[tuple, None]:
        people, fault, so_far = carry
        now = state._replace(people=people, fault=fault)
        if system.binomial:
            moved, fault = _binomial_step(system, params, now, day, noise.seed, step)
        else:
            moved, fault = _runge_kutta_step(system, params, now, day, step)
        return (_after(system, people, moved), fault, jax.tree.map(jnp.add, so_far, moved)), None

    start = state.people, state.fault, {flow.name: jnp.zeros(system.shape) for flow in system.flows}
    (people, fault, moved), _ = jax.lax.scan(take, start, jnp.arange(system.steps))
    totals = {
        report.name: {
            name: jnp.where(day.fresh[place], 0, total) + moved[name]
            for name, total in state.totals[report.name].items()
        }
        for place, report in enumerate(system.series)
    }
    state = State(people, walks, totals, fault)
    for place, moments in enumerate(expected(system, params, state, day)):
        report = system.series[place]
        valid = distributions.is_valid(report.distribution, *moments) | ~day.reported[place]
        fault = _noted(system, fault, "series", report.name, valid)
    return state._replace(fault=fault), moved


def log_observation(system: System, params: Named, state: State, today: Data) -> list[Array]:
    """Return each series' log density: 0 if it is missing, and minus infinity after a fault."""
    densities: list[Array] = []
    for place, moments in enumerate(expected(system, params, state, today.inputs)):
        # What is not reported must not reach even the unused branch, or it spoils the gradient.
        reported = today.inputs.reported[place]
        value, mean, spread = (
            jnp.where(reported, x, 1.0) for x in (today.observed[place], *moments)
        )
        density = distributions.log_density(system.series[place].distribution, value, mean, spread)
        densities.append(jnp.where(reported, jnp.where(state.fault > 0, -jnp.inf, density), 0))
    return densities


def draw_noise(system: System, key: Array, number: int) -> Noise:
    seeds = split_mix(jax.random.bits(key, dtype=jnp.uint64), number)
    if not system.walks:
        return Noise(seeds, jnp.zeros((number, 0)))
    shocks = normals(jax.random.fold_in(key, 1), (len(system.walks), number))
    return Noise(seeds, shocks.T.astype(float))


@cache
def state_space(system: System) -> StateSpaceModel:
    """Return the model for the particle filter. Its params are `(params, leniency)`.

    With a leniency above 0, an impossible report costs that much log density a person and no more,
    so that a search which starts far from the data can tell a near miss from a wide one.
    """

    def weigh(given: tuple[Named, Array], _: State, state: State, today: Data) -> list[Array]:
        params, leniency = given
        floors = jnp.where(leniency > 0, -leniency * (1 + jnp.abs(today.observed)), -jnp.inf)
        return [
            jnp.where((density > -jnp.inf) | (state.fault > 0), density, floors[place])
            for place, density in enumerate(log_observation(system, params, state, today))
        ]

    return StateSpaceModel(
        lambda given, _: initial(system, given[0]),
        lambda given, state, noise, day: advance(system, given[0], state, noise, day)[0],
        weigh,
        partial(draw_noise, system),
    )


class Course(NamedTuple):
    """What happened, with a row a day."""

    states: State
    moved: Named
    expected: list[tuple[Array, Array]]


def roll(system: System, params: Named, state: State, noise: Noise, days: Day) -> Course:
    """Return the course from `state` that the noise drives."""

    def step(state: State, today: tuple[Noise, Day]) -> tuple[State, Course]:
        state, moved = advance(system, params, state, *today)
        return state, Course(state, moved, expected(system, params, state, today[1]))

    return jax.lax.scan(step, state, (noise, days))[1]


@partial(jax.jit, static_argnames="system")
def simulate_course(
    system: System, key: Array, params: Named, state: State | None, days: Day
) -> Course:
    """Return a random course from `state`, or from the initial one. Equal keys give equal noise."""
    start = initial(system, params) if state is None else state
    return roll(system, params, start, draw_noise(system, key, len(days.t)), days)


def fit_of(system: System, params: Named, course: Course, data: Data) -> Float[Array, "day series"]:
    """Return the log density of each report on a course."""
    return jnp.stack(jax.vmap(partial(log_observation, system, params))(course.states, data), 1)
