"""Run the renewal model forward, day by day."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from epimodels.data.daily import as_date
from epimodels.errors import (
    InputError,
    require_known,
    require_number,
    require_population,
    require_whole,
)
from epimodels.renewal import model
from epimodels.renewal.disease import SERIES, Name, disease_from
from epimodels.renewal.model import Problem
from epimodels.renewal.observations import SURVEY_SIZE, observe
from epimodels.renewal.problem import set_up
from epimodels.renewal.quantities import quantities
from epimodels.renewal.tables import Surveillance
from inference.numerics.arrays import Array

_SHARES = {
    "cases": 0.3, "onsets": 0.3, "admissions": 0.03, "hospitalized": 0.03, "deaths": 0.007,
    "seroprevalence": 1.0,
}  # fmt: skip
_WEEKDAYS = np.array([0.3, 0.9, 0.6, 0.4, 0.2, -1.0, -1.4])  # in prior SDs, from Monday


@jax.jit
def unfold(vector: Array, problem: Problem, shocks: Array, offsets: Array) -> Array:
    """Return `vector` with the infections that follow from its first day and its parameters.

    Args:
        vector: the unknowns, of whose path only the first day is read.
        problem: the model's data and priors.
        shocks: the innovations to log R, from the second day on.
        offsets: for the same days, a log R that takes the place of the model's, or NaN.
    """
    latent = model.unpack(vector, problem)
    setting, first = model.setting_of(latent, problem), jnp.exp(latent.log_infections[0])
    weights = setting.lags[0, :0:-1]  # of the window's days, oldest first

    def pressure(window: Array, ever_infected: Array) -> Array:
        return (weights @ window + problem.background) * model.susceptible(ever_infected)

    def day(carry: tuple, given: tuple) -> tuple[tuple, Array]:
        (window, ever_infected, log_r, change), (shock, offset, imported) = carry, given
        change = model.MOMENTUM * change + shock
        log_r = jnp.where(jnp.isnan(offset), model.RETURN * log_r + change, offset)
        new = jnp.exp(log_r) * pressure(window, ever_infected)
        window = jnp.append(window[1:], new + imported)
        return (window, ever_infected + new / problem.population, log_r, change), jnp.log(new)

    before = first * setting.run_up[1:]
    log_r = jnp.log(first / pressure(before, setting.earlier))
    window = jnp.append(before[1:], first + setting.imports[0])
    start = window, setting.earlier + first / problem.population, log_r, 0.0
    path = jax.lax.scan(day, start, (shocks, offsets, setting.imports[1:]))[1]
    return jnp.asarray(vector).at[1 : len(path) + 1].set(jnp.where(problem.live[1:], path, 0))


def draw_reports(
    rng: np.random.Generator, means: Float[Array, "series day"], sizes: Array
) -> np.ndarray:
    return rng.poisson(rng.gamma(sizes, np.asarray(means) / sizes)).astype(float)


def simulate(
    reproduction: Sequence[float] = (1.8, 1.8, 0.7, 0.8, 1.3, 1.2),
    days: int = 150,
    *,
    population: float = 5e6,
    initial: float = 100,
    series: Sequence[str] = ("cases", "deaths"),
    noise: float = 0.15,
    disease: Name | None = "covid-19",
    spec: Mapping[str, Any] | None = None,
    start: str | dt.date = "2020-03-01",
    seed: int = 0,
) -> pd.DataFrame:
    """Simulate an epidemic's daily reports.

    Args:
        reproduction: the reproduction number if all were susceptible, at evenly spaced days from
            the first to the last. Straight lines in its log join them.
        days: the number of days.
        population: the number of people.
        initial: about how many are infected on the first day.
        series: those to report. Unless the disease or the spec gives a share, 30% of infections
            are cases, 3% are admitted and 0.7% die.
        noise: the reports' coefficient of variation, beyond Poisson's.
        disease: whose generation time and delays to take.
        spec: sets or overrides those, as for `fit`.
        start: the first date.
        seed: the random seed.

    Returns:
        A table that `fit` takes, with the truth in `true_Re` and `true_infections`.

    Raises:
        InputError: if an argument cannot be used.
    """
    require_whole(days, "The number of days", 7)
    require_whole(seed, "The seed", 0)
    require_known(series, SERIES, "series")
    if not (len(reproduction) and len(series)):
        raise InputError("Give at least one reproduction number, and one series.")
    logs = np.log([require_number(value, "A reproduction number", 0, 30) for value in reproduction])
    assumed, population = disease_from(disease, spec), require_population(population)
    dates = pd.date_range(as_date(start, "start"), periods=days, name="date")
    blank = pd.DataFrame(dict.fromkeys(series, 1e-3), dates)
    observations = observe(Surveillance(blank, {}, True, []))
    problem, _, modelled, rows, *_ = set_up(observations, assumed, population)
    shares = [(assumed.series[name].share or [_SHARES[name]])[0] for name in rows]
    problem = problem._replace(
        shares=np.array([np.log(shares), np.zeros(len(rows))]), background=np.array(1e-6)
    )

    lead = len(modelled) - days
    log_r = np.interp(
        np.arange(1, len(problem.live)) - lead, np.linspace(0, days - 1, len(logs)), logs
    )
    first = np.log(require_number(initial, "initial", 0, population / 10))
    latent = model.Latent(*map(np.zeros, model.shapes(problem)))
    latent.log_infections[0] = first - logs[0] * lead / assumed.generation.mean
    latent.first_growth[()] = logs[0] / model.FIRST_GROWTH_SD
    latent.weekdays[:] = np.roll(_WEEKDAYS, -modelled[0].day_of_week)
    vector = np.concatenate([np.ravel(part) for part in latent])
    truth = jax.device_get(jax.jit(quantities)(unfold(vector, problem, 0 * log_r, log_r), problem))
    size = np.full(truth.totals.shape, require_number(noise, "noise", 0) ** -2)
    counts = draw_reports(np.random.default_rng(seed), truth.totals, size)
    counts[problem.is_survey] = (counts[problem.is_survey] / SURVEY_SIZE).clip(max=1)
    columns = {
        **dict(zip(rows, counts, strict=True)),
        "true_Re": truth.Re,
        "true_infections": truth.infections,
    }
    table = pd.DataFrame({name: path[lead : lead + days] for name, path in columns.items()}, dates)
    return table.reset_index()
