"""Inference engines for differentiable state-space models. They know nothing about epidemics."""

from inference.errors import NumericalError
from inference.numerics.backend import configure

__all__ = ["NumericalError"]

configure()
