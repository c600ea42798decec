"""Structural VARs and local projections for any table of time series."""

from epimodels.macro.projections.fitting import local_projections
from epimodels.macro.projections.result import Projections
from epimodels.macro.var.fitting import svar
from epimodels.macro.var.result import Svar

__all__ = ["Projections", "Svar", "local_projections", "svar"]
