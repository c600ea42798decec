"""Bayesian epidemic and epi-economic models as differentiable JAX programs."""

from epimodels.errors import InputError, ResultWarning

__all__ = ["InputError", "ResultWarning"]
