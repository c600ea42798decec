"""The SIR-macro model of Eichenbaum, Rebelo and Trabandt (2021), and policy analysis with it."""

from epimodels.sir_macro.calibration import Economy, preset
from epimodels.sir_macro.fitting import analyse
from epimodels.sir_macro.model import equilibrium
from epimodels.sir_macro.result import Analysis, Solution
from epimodels.sir_macro.solving import optimal_policy, solve

__all__ = [
    "Analysis",
    "Economy",
    "Solution",
    "analyse",
    "equilibrium",
    "optimal_policy",
    "preset",
    "solve",
]
