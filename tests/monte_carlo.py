"""Comparisons whose tolerance is the Monte Carlo standard error."""

import numpy as np

from inference.mcmc.arviz_compat import effective_size

LIMIT = 4.5  # standard errors; tests compare up to a few hundred figures at once


def assert_mean(samples, exact):
    """The samples are independent along their first axis."""
    samples = np.asarray(samples)
    error = samples.std(0, ddof=1) / np.sqrt(len(samples))
    np.testing.assert_array_less(np.abs(samples.mean(0) - exact), LIMIT * error + 1e-9)


def assert_chain_mean(draws, exact):
    """The draws have axes (chain, draw, figure)."""
    sizes = np.array([effective_size(x, "mean") for x in np.moveaxis(draws, -1, 0)])
    assert sizes.min() > 300
    error = draws.std((0, 1)) / np.sqrt(sizes)
    np.testing.assert_array_less(np.abs(draws.mean((0, 1)) - exact), LIMIT * error)
