"""The model-implied reproduction number of Buckman et al. (2020), with projections."""

from epimodels.implied_r.fitting import fit, fit_regions
from epimodels.implied_r.observations import Options
from epimodels.implied_r.result import Fit, Regions

__all__ = ["Fit", "Options", "Regions", "fit", "fit_regions"]
