"""What a lockdown did, and at what cost: section 5 of Arias et al. (2022), on any SIRD fit."""

from epimodels.lockdown.fitting import analyse
from epimodels.lockdown.result import Lockdown

__all__ = ["Lockdown", "analyse"]
