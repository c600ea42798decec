"""What users read off the model's states."""

import jax
import jax.numpy as jnp
from jax.nn import sigmoid

from epimodels.sird.model import Params, State, deaths, log_detection, log_infections
from inference.numerics.arrays import Array

MEANINGS = {
    "R0": "basic reproduction number",
    "Re": "effective reproduction number",
    "new_cases": "true new infections a day",
    "detection_share": "share of infections that tests find",
    "susceptible": "share of the population that is susceptible",
    "infectious": "share of the population that is infectious",
    "in_hospital": "share of the population in hospital",
    "at_home": "share of the population recovering at home",
    "admission_share": "share of those no longer infectious who enter hospital",
    "hospital_fatality": "share of hospital stays that end in death",
    "home_fatality": "share of illnesses at home that end in death",
    "hospital_death_rate": "daily probability of death in hospital",
    "home_death_rate": "daily probability of death at home",
    "expected_deaths_hospital": "deaths a day in hospital, without measurement error",
    "expected_deaths_home": "deaths a day at home, without measurement error",
}


@jax.jit
def quantities(params: Params, previous: State, state: State) -> dict[str, Array]:
    """Return the quantities in `MEANINGS`. It works elementwise, so arguments may broadcast."""
    p, constants = params
    basic = jnp.exp(state.log_contact) / p.removal_rate
    in_hospital, at_home = deaths(p, previous, state)
    hospital_fatality = sigmoid(state.logit_hospital_fatality)
    home_fatality = sigmoid(state.logit_home_fatality)
    return {
        "R0": basic,
        "Re": basic * jnp.exp(state.log_susceptible),
        "new_cases": constants.population * jnp.exp(log_infections(previous, state)),
        "detection_share": jnp.exp(log_detection(p, state)),
        "susceptible": jnp.exp(state.log_susceptible),
        "infectious": jnp.exp(state.log_infectious),
        "in_hospital": jnp.exp(state.log_hospitalized),
        "at_home": jnp.exp(state.log_at_home),
        "admission_share": jnp.exp(state.log_admission),
        "hospital_fatality": hospital_fatality,
        "home_fatality": home_fatality,
        "hospital_death_rate": p.hospital_exit_rate * hospital_fatality,
        "home_death_rate": p.home_exit_rate * home_fatality,
        "expected_deaths_hospital": constants.population * in_hospital,
        "expected_deaths_home": constants.population * at_home,
    }
