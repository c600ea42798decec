"""A stable structural VAR with known coefficients, and plain NumPy answers about it."""

import numpy as np
import pandas as pd

NAMES = ["output", "prices", "rate"]
LAGS = 2
# Columns: a supply, a demand and a policy shock. The first leaves the rate alone on impact.
IMPACT = np.array([[1.0, 0.6, -0.3], [-0.5, 0.7, -0.2], [0.0, 0.5, 0.8]])
DYNAMICS = np.array(
    [
        [[0.6, 0.0, -0.2], [0.1, 0.5, -0.1], [0.2, 0.2, 0.5]],
        [[0.1, 0.1, 0.0], [0.0, 0.2, 0.0], [-0.1, 0.0, 0.1]],
    ]
)
# Fits that share these share their compiled programs.
BASE = {"variables": NAMES, "exogenous": "weather", "lags": LAGS, "horizon": 8, "progress": False}
RESTRICTIONS = [
    {"shock": "policy", "rule": "rate", "bounds": {"output": [0, 2], "prices": [0, 3]}},
    {"shock": "policy", "negative": "prices", "horizons": [0, 1, 2], "cumulative": True},
    {"shock": "supply", "positive": "output", "zero": "rate"},
    {"shock": "supply", "bounds": {"prices": [-1, -0.1]}, "relative_to": "output"},
]


def responses(dynamics, impact, horizon):
    """Return (horizon, variable, shock), by powers of the companion matrix."""
    lags, size, _ = dynamics.shape
    companion = np.vstack([np.hstack(dynamics), np.eye((lags - 1) * size, lags * size)])
    powers = [np.linalg.matrix_power(companion, h)[:size, :size] for h in range(horizon + 1)]
    return np.array(powers) @ impact


def simulate(rows=400, seed=0, impact=IMPACT, tail=None):
    """Return the table, which also has the true shocks and an exogenous `weather`."""
    rng = np.random.default_rng(seed)
    shocks, weather = rng.normal(size=(rows, 3)), rng.normal(size=rows)
    if tail:
        shocks *= np.sqrt((tail - 2) / rng.chisquare(tail, (rows, 1)))
    series = np.zeros((rows, 3))
    for t in range(LAGS, rows):
        past = DYNAMICS[0] @ series[t - 1] + DYNAMICS[1] @ series[t - 2]
        series[t] = 0.3 + past + 0.4 * weather[t] + impact @ shocks[t]
    table = pd.DataFrame(np.c_[series, shocks], columns=[*NAMES, "supply", "demand", "policy"])
    return table.assign(weather=weather, date=pd.date_range("1950", periods=rows, freq="MS"))
