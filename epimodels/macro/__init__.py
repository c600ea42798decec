"""Structural VARs and local projections for any table of time series."""

from epimodels.macro.projection_fit import local_projections
from epimodels.macro.projection_result import Projections
from epimodels.macro.svar_fit import svar
from epimodels.macro.svar_result import Svar

__all__ = ["Projections", "Svar", "local_projections", "svar"]
