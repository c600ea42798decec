"""Treatment effects in any long panel: fixed effects, event studies and synthetic controls."""

from epimodels.panel.fitting import fit
from epimodels.panel.result import Effect

__all__ = ["Effect", "fit"]
