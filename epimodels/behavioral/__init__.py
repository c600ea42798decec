"""The behavioural SIR of Droste and Stock (2021): deaths lower activity, which slows the spread."""

from epimodels.behavioral.calibration import Calibration
from epimodels.behavioral.fitting import fit
from epimodels.behavioral.interpolation import daily_activity
from epimodels.behavioral.result import Fit
from epimodels.behavioral.simulation import simulate

__all__ = ["Calibration", "Fit", "daily_activity", "fit", "simulate"]
