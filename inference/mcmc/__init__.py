"""Exact samplers: PMMH for any unbiased likelihood estimate, and joint NUTS for Gaussian models."""

from inference.mcmc.pmmh import run_pmmh

__all__ = ["run_pmmh"]
