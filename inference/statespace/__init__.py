"""State-space models, and the linear-Gaussian approximation that guides filters and samplers."""

from inference.statespace.model import Data, GaussianModel, Path, StateSpaceModel

__all__ = ["Data", "GaussianModel", "Path", "StateSpaceModel"]
