"""The sampling driver, and the exact kernels that run under it."""

from inference.mcmc.driver import Plan, sample
from inference.mcmc.numpyro_kernel import numpyro_nuts
from inference.mcmc.pmmh import run_pmmh

__all__ = ["Plan", "numpyro_nuts", "run_pmmh", "sample"]
