"""The Hodrick-Prescott calibration of measurement SDs (the paper's section 4.1)."""

import numpy as np

_SMOOTHING = np.logspace(-1, 6, 281)


def cycle_sd(values: np.ndarray) -> tuple[float, float]:
    """Return the SD of the least smoothed cycle that is serially uncorrelated, and its smoothing.

    Little smoothing leaves a negatively correlated cycle and much a positively correlated one. If
    the correlation never reaches zero, the smoothing that comes closest is used.
    """
    curvature = np.diff(np.eye(len(values)), n=2, axis=0)
    roughness, modes = np.linalg.eigh(curvature.T @ curvature)
    penalties = _SMOOTHING[:, None] * roughness.clip(min=0)
    cycles = (penalties / (1 + penalties) * (values @ modes)) @ modes.T
    correlation = (cycles[:, 1:] * cycles[:, :-1]).sum(1) / ((cycles**2).sum(1) + 1e-300)
    chosen = np.argmax(correlation >= 0) if correlation.max() >= 0 else np.argmax(correlation)
    return float(cycles[chosen].std(ddof=1)), float(_SMOOTHING[chosen])
