"""Simulated epidemics, from the model without truncation."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from epimodels.data.daily import as_date
from epimodels.errors import require_population, require_whole
from epimodels.report.page import Page, Section
from epimodels.runs.result import Result, csv_file, make_tree, seed_key
from epimodels.sird import plots
from epimodels.sird.model import MODEL, SERIES, Constants, Params, State
from epimodels.sird.observations import CASE_LAG, MAX_DAYS, Date, to_counts
from epimodels.sird.parameters import DEFAULT_NOISE, noise_in, parameters_in
from epimodels.sird.quantities import MEANINGS, quantities
from inference.numerics.arrays import Array
from inference.statespace.model import day_pairs

_SURVEY_EVERY = 14  # days
EXAMPLE = {
    "removal_rate": 0.18,
    "hospital_exit_rate": 0.11,
    "home_exit_rate": 0.14,
    "contact_step": 0.08,
    "admission_step": 0.08,
    "hospital_fatality_step": 0.06,
    "home_fatality_step": 0.07,
    "detection_step": 0.08,
    "initial_susceptible": 0.985,
    "initial_infectious": 0.0006,
    "initial_log_contact": -0.85,
    "initial_logit_admission": -3.0,
    "initial_logit_hospital_fatality": -1.7,
    "initial_logit_home_fatality": -5.3,
    "initial_logit_detection": -1.2,
    "false_negative": 0.16,
    "noise_susceptible": 0.005,
}
EXAMPLE_POPULATION = 5_000_000
_EXAMPLE_R0 = {0: 2.4, 14: 2.1, 28: 0.75, 55: 0.8, 72: 1.35, 90: 1.3}  # by day: a lockdown, lifted


class Simulation(Result):
    """Simulated reports, and the truth behind them."""

    kind = "sird-simulation"

    @property
    def table(self) -> pd.DataFrame:
        """The reports, as `fit` takes them."""
        return self.data["simulated"].to_dataset().to_dataframe().reset_index()

    @property
    def population(self) -> float:
        return self.settings["population"]

    def summary(self) -> dict[str, Any]:
        truth = self.data["truth"].dataset
        return self._summary(
            days=self.settings["days"],
            population=self.population,
            ever_infected=1 - truth["susceptible"][-1].item(),
            deaths=(truth["expected_deaths_hospital"] + truth["expected_deaths_home"]).sum().item(),
            peak_hospitalized=self.population * truth["in_hospital"].max().item(),
        )

    def headline(self) -> str:
        return (
            "In this simulated epidemic of {days} days among {population:,.0f} people, "
            "{ever_infected:.1%} are ever infected and {deaths:,.0f} die."
        ).format(**self.summary())

    def plot(self) -> plots.Figure:
        """Plot the reports beside the truth."""
        return plots.simulation(
            self.data["simulated"].to_dataset(), self.data["truth"].to_dataset()
        )

    @csv_file("simulated.csv")
    def _simulated_file(self) -> pd.DataFrame:
        return self.table.convert_dtypes()

    def _page(self) -> Page:
        return Page(
            "SIRD simulation", self.headline(), [Section("Reports and truth", [], [self.plot()])]
        )


@jax.jit
def observe_path(
    key: Array, params: Params, state: State, shocks: Float[Array, "day shock"]
) -> tuple[State, Float[Array, "day series"]]:
    """Return the path that the shocks drive from `state`, and its noisy log observations."""
    no_floor = jnp.full(len(shocks), -jnp.inf)
    path = MODEL.roll_forward(params, state, shocks, no_floor)
    observe = jax.vmap(MODEL.sample_observation, (0, None, 0, 0, 0))
    return path, observe(jax.random.split(key, len(shocks)), params, *day_pairs(path), no_floor)


def simulate_shocks(
    key: Array,
    values: Mapping[str, float],
    population: float,
    start: Date,
    shocks: Array,
    seed: int,
) -> Simulation:
    parameters, noise = parameters_in(values), DEFAULT_NOISE | noise_in(values)
    params = (parameters, Constants(population, np.array(list(noise.values())), np.nan, 0.0))
    path, logs = observe_path(key, params, MODEL.initial(params), shocks)
    dates = pd.date_range(as_date(start, "start"), periods=len(shocks) + 1, name="date")

    table = pd.DataFrame(to_counts(np.asarray(logs), population), dates[1:], SERIES).reindex(dates)
    table.loc[dates[0], "hospitalized"] = population * np.exp(float(path.log_hospitalized[0]))
    table["cases"] = table["cases"].shift(CASE_LAG)
    table["seroprevalence"] = table["seroprevalence"].iloc[::_SURVEY_EVERY]
    table = table.round(dict.fromkeys(SERIES, 0) | {"seroprevalence": 5}).drop(columns="deaths")
    daily = quantities(params, *day_pairs(path))
    truth = xr.Dataset(
        {name: ("date", np.asarray(daily[name])) for name in MEANINGS}, {"date": dates[1:]}
    )
    settings = {
        "params": parameters._asdict() | noise,
        "population": population,
        "start": f"{dates[0]:%Y-%m-%d}",
        "days": len(shocks),
        "seed": seed,
    }
    return Simulation(make_tree({"simulated": table.to_xarray(), "truth": truth}, settings, []))


def simulate(
    params: Mapping[str, float] | None = None,
    population: float = EXAMPLE_POPULATION,
    *,
    days: int = 120,
    start: Date = "2020-03-01",
    seed: int = 0,
) -> Simulation:
    """Simulate daily reports, with cases five days late and a survey every two weeks.

    Args:
        params: the 16 parameters by name, and any measurement SDs; by default the example's.
        population: the number of people.
        days: the number of days after day 0.
        start: day 0, as YYYY-MM-DD.
        seed: the random seed.

    Returns:
        The reports in its `table`, and the true daily quantities in `data["truth"]`.

    Raises:
        InputError: if a parameter is missing, or a value is out of range.
    """
    require_whole(days, "The number of days", 1, MAX_DAYS)
    shock_key, error_key = jax.random.split(seed_key(seed))
    shocks = jax.random.normal(shock_key, (days, MODEL.num_shocks))
    values = EXAMPLE if params is None else params
    return simulate_shocks(error_key, values, require_population(population), start, shocks, seed)


def example_shocks(key: Array) -> tuple[Array, Float[Array, "day shock"]]:
    """Return a key for the measurement errors, and shocks under which R0 follows the script."""
    days = max(_EXAMPLE_R0)
    log_basic = np.interp(
        np.arange(days + 1), list(_EXAMPLE_R0), np.log(list(_EXAMPLE_R0.values()))
    )
    shock_key, error_key = jax.random.split(key)
    shocks = jax.random.normal(shock_key, (days, MODEL.num_shocks))
    return error_key, shocks.at[:, 0].set(np.diff(log_basic) / EXAMPLE["contact_step"])


def example() -> Simulation:
    """Simulate the epidemic that `epimodels sird fit example` fits: a wave, a lockdown, a rebound.

    Returns:
        90 days among 5 million people. The contact rate follows that script; the other rates wander
        as the model says.
    """
    error_key, shocks = example_shocks(seed_key(0))
    return simulate_shocks(error_key, EXAMPLE, EXAMPLE_POPULATION, "2020-03-01", shocks, 0)
