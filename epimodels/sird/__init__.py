"""The time-varying SIRD of Arias, Fernández-Villaverde, Rubio-Ramírez and Shin (2022)."""

from epimodels.sird.fitting import fit
from epimodels.sird.forecasting import Forecast
from epimodels.sird.likelihood import Likelihood, loglik
from epimodels.sird.mode import find_mode
from epimodels.sird.observations import Options
from epimodels.sird.priors import default_priors
from epimodels.sird.result import Fit
from epimodels.sird.simulation import Simulation, example, simulate

__all__ = [
    "Fit",
    "Forecast",
    "Likelihood",
    "Options",
    "Simulation",
    "default_priors",
    "example",
    "find_mode",
    "fit",
    "loglik",
    "simulate",
]
