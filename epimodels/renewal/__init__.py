"""Re, infections and a nowcast from surveillance counts, by the renewal equation."""

from epimodels.renewal.fitting import Options, fit
from epimodels.renewal.regions import Regions, fit_regions
from epimodels.renewal.result import Fit
from epimodels.renewal.simulation import simulate

__all__ = ["Fit", "Options", "Regions", "fit", "fit_regions", "simulate"]
