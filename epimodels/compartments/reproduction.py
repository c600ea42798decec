r"""The basic reproduction number, from the next-generation matrix.

With $x$ the infected compartments, $\mathcal F$ the new infections that enter them and $\mathcal V$
all else that leaves them, $R_0$ is the spectral radius of $F V^{-1}$, where $F$ and $V$ are their
Jacobians in $x$ when nobody is infected (van den Driessche and Watmough 2002).
"""

from collections.abc import Collection, Iterable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.compartments.building import Built
from epimodels.compartments.consistency import used_by
from epimodels.compartments.model import Day, Named, initial, values_at
from epimodels.compartments.structure import System
from inference.numerics.arrays import Array
from inference.numerics.trees import pick

_TRACE = 1e-30  # people in an empty compartment, so that a rate such as doses / S is defined


class Roles(NamedTuple):
    infected: tuple[str, ...]
    susceptible: tuple[str, ...]


def _reached(starts: Iterable[str], links: Collection[tuple], barred: Collection[str]) -> list[str]:
    found = [name for name in dict.fromkeys(starts) if name not in barred]
    for name in found:
        found += {end for start, end in links if start == name and end} - {*found, *barred}
    return found


def _rates(system: System, params: Named, people: Named, day: Day) -> Named:
    """Return the first day's rates, with N held at its initial size."""
    state = initial(system, params)
    total: Any = sum(state.people.values())
    values = values_at(system, params, state._replace(people=people), day, 1e-9, N=total)
    return {flow.name: flow.rate(values) for flow in system.flows}


@partial(jax.jit, static_argnames="system")
def _responses(system: System, params: Named, day: Day) -> dict[str, Named]:
    """Return how each rate changes with each compartment, when all have people."""
    total = sum(initial(system, params).people.values())
    people = dict.fromkeys(system.compartments, total / len(system.compartments) + _TRACE)
    return jax.jacfwd(lambda people: _rates(system, params, people, day))(people)


def roles_in(built: Built, params: Named, days: Day) -> Roles | None:
    """Find the infected: those between an infection and a compartment that raises its rate."""
    system, infected = built.system, list(built.model.infected)
    links = [(flow.source, flow.target) for flow in system.flows if flow.source]
    if not infected:
        day = pick(days, 0)._replace(covariates=np.full(len(system.covariates), 0.5))
        responses, left = jax.device_get(_responses(system, params, day)), dict(links)
        drivers = {
            flow: [x for x in left if x != flow.source and (responses[flow.name][x] > 0).any()]
            for flow in system.flows
            if flow.target
        }
        infectious = {name for flow, names in drivers.items() if flow.source for name in names}
        sources = {flow.source for flow, names in drivers.items() if names and flow.source}
        susceptible = sources - infectious or sources
        # What is shed into the environment comes from those who set its rate.
        definitions = dict(system.definitions)
        onward = links + [
            (name, flow.target)
            for flow, names in drivers.items()
            for name in names
            if not flow.source and name in used_by(flow.rate, definitions)
        ]
        entered = [str(flow.target) for flow, names in drivers.items() if names and flow.source]
        after = _reached(entered, onward, susceptible)
        before = _reached(infectious, [link[::-1] for link in onward], susceptible)
        infected = [name for name in system.compartments if name in after and name in before]
    sources = {source for source, target in links if target in infected and source not in infected}
    return Roles(tuple(infected), tuple(sorted(sources))) if sources else None


def _without_infection(system: System, roles: Roles, people: Named) -> Named:
    """Hand everyone back to the susceptible compartments from which they can have come."""
    links = [(flow.source, flow.target) for flow in system.flows]
    clear = {name: size + _TRACE * (name in roles.susceptible) for name, size in people.items()}
    shares = dict(clear)
    for name in [name for name in people if name not in roles.susceptible]:
        origins = [each for each in roles.susceptible if name in _reached([each], links, ())]
        for origin in origins:
            clear[origin] += people[name] * shares[origin] / sum(shares[each] for each in origins)
        if origins or name in roles.infected:
            clear[name] = jnp.zeros(system.shape)
    return clear


@partial(jax.jit, static_argnames=("system", "roles"))
def _jacobians(system: System, roles: Roles, params: Named, day: Day) -> Array:
    def changes(params: Named, infected: Array) -> Array:
        people = _without_infection(system, roles, initial(system, params).people)
        people |= dict(zip(roles.infected, infected, strict=True))
        rates, place = _rates(system, params, people, day), roles.infected.index
        new = other = jnp.zeros_like(infected)
        for flow in system.flows:
            size = rates[flow.name] * (people[flow.source] if flow.source else 1)
            if flow.source in roles.infected:
                other = other.at[place(flow.source)].add(size)
            if flow.target in roles.infected and flow.source in roles.susceptible:
                new = new.at[place(flow.target)].add(size)
            elif flow.target in roles.infected:
                other = other.at[place(flow.target)].add(-size)
        return jnp.stack([new.ravel(), other.ravel()])

    nobody = jnp.zeros((len(roles.infected), *system.shape))
    slopes = jax.jacfwd(changes, 1)
    found = jax.vmap(slopes, (0, None))(params, nobody) if params else slopes(params, nobody)
    return found.reshape(-1, 2, nobody.size, nobody.size)


def reproduction_numbers(
    system: System, roles: Roles | None, params: Named, days: Day
) -> np.ndarray:
    """Return R0 at the first day's rates for each draw of `params`, or NaN where there is none."""
    numbers = np.full(max(map(np.size, params.values()), default=1), np.nan)
    if roles:
        matrices = np.asarray(_jacobians(system, roles, params, pick(days, 0)))
        for draw in np.flatnonzero(np.isfinite(matrices).all((1, 2, 3))):
            new, other = matrices[draw]
            if np.linalg.eigvals(other).real.min() > 1e-12:  # else some infections never end
                numbers[draw] = np.abs(np.linalg.eigvals(np.linalg.solve(other, new))).max()
    return numbers


def reproduction_at(
    system: System, roles: Roles | None, params: dict[str, float], days: Day
) -> float:
    draws: Named = {name: np.array([value]) for name, value in params.items()}
    return float(reproduction_numbers(system, roles, draws, days)[0])
