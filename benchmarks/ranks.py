"""Simulation-based calibration (Talts et al. 2018).

Draw a truth from the prior, simulate data from it, and fit them. If the sampler is right, the
truth's rank among the posterior draws is uniform, for any quantity.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from epimodels.report import style

DRAWS = 39  # thinned this far, a chain's draws are nearly independent
BINS = 10


def rank(truth: Mapping[str, float], draws: Mapping[str, np.ndarray]) -> dict[str, int]:
    def thinned(values: np.ndarray) -> np.ndarray:
        return np.ravel(values)[np.linspace(0, np.size(values) - 1, DRAWS).astype(int)]

    return {name: int((thinned(draws[name]) < value).sum()) for name, value in truth.items()}


def p_values(ranks: pd.DataFrame) -> pd.DataFrame:
    """Test each quantity for a bias, and for a posterior that is too narrow or too wide."""
    uniform = np.arange(DRAWS + 1)

    def test(values: pd.DataFrame, null: np.ndarray) -> pd.Series:
        score = (values.mean() - null.mean()) / (null.std() / np.sqrt(len(values)))
        return pd.Series(2 * stats.norm.sf(score.abs()), score.index)

    return pd.DataFrame(
        {
            "bias": test(ranks, uniform),
            "width": test((ranks - DRAWS / 2).abs(), np.abs(uniform - DRAWS / 2)),
        }
    )


def overall_p_value(ranks: pd.DataFrame) -> float:
    """Return the least p-value, with Bonferroni's correction for their number."""
    tests = p_values(ranks).to_numpy()
    return min(1.0, tests.min() * tests.size)


def coverage(ranks: pd.DataFrame) -> pd.Series:
    """Return how often the central 90% of the ranks holds the truth."""
    return ((ranks - DRAWS / 2).abs() < 0.45 * (DRAWS + 1)).mean()


def plot(ranks: pd.DataFrame) -> style.Figure:
    figure, axes = style.panels(ranks.shape[1], columns=4, height=1.7)
    low, high = stats.binom.interval(0.99, len(ranks), 1 / BINS)
    for ax, (name, values) in zip(axes, ranks.items(), strict=True):
        ax.axhspan(low, high, color=style.INK, alpha=0.1, linewidth=0)
        ax.hist(values, np.linspace(0, DRAWS + 1, BINS + 1), color=style.BLUE, rwidth=0.9)
        ax.set_title(str(name), loc="left", fontsize=8)
    figure.supxlabel(f"Rank of the truth among {DRAWS} draws. Grey: 99% of uniform bars", size=9)
    figure.supylabel("Simulations", size=9)
    return figure
