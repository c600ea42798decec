"""Inference engines for differentiable state-space models. They know nothing about epidemics."""

from inference.errors import NumericalError
from inference.numerics.backend import configure, finish_loading_numpyro

__all__ = ["NumericalError"]

configure()
finish_loading_numpyro()  # for a user who imported ArviZ first
