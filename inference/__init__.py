"""Inference engines for differentiable state-space models. They know nothing about epidemics."""

from inference.backend import configure
from inference.errors import NumericalError

__all__ = ["NumericalError"]

configure()
