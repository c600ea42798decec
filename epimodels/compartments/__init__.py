"""Your own compartment model: simulate it, fit it, and forecast from it."""

from epimodels.compartments.building import read_model
from epimodels.compartments.fitting import fit
from epimodels.compartments.forecasting import Forecast
from epimodels.compartments.likelihood import Likelihood, loglik
from epimodels.compartments.maximum import Maximum, mle
from epimodels.compartments.priors import Prior
from epimodels.compartments.result import Fit
from epimodels.compartments.simulation import Simulation, simulate
from epimodels.compartments.spec import Flow, Model, Series, Walk

__all__ = [
    "Fit",
    "Flow",
    "Forecast",
    "Likelihood",
    "Maximum",
    "Model",
    "Prior",
    "Series",
    "Simulation",
    "Walk",
    "fit",
    "loglik",
    "mle",
    "read_model",
    "simulate",
]
