"""An epidemic among 20 people, whose exact likelihood the forward algorithm gives.

The susceptible have two competing exits. The rows are irregular, and one has no cases.
"""

import itertools

import numpy as np
import pandas as pd
from scipy import stats

PEOPLE, STEPS, GAMMA, DOSES = 20, 2, 0.3, 0.08
SPEC = f"""
noise = "binomial"
steps_per_day = {STEPS}

[initial]
S = "{PEOPLE} - I"
I = 3
R = 0

[parameters]
beta = {{prior = "lognormal", mean = 1.2, sd = 0.6}}

[[flows]]
name = "infections"
from = "S"
to = "I"
rate = "beta * I / N"

[[flows]]
from = "S"
to = "R"
rate = {DOSES}

[[flows]]
from = "I"
to = "R"
rate = {GAMMA}

[series.cases]
mean = "0.6 * infections"
distribution = "binomial"

[series.in_bed]
mean = "I"
distribution = "poisson"
"""
TABLE = pd.DataFrame(
    {
        "date": pd.Timestamp("2021-03-01") + pd.to_timedelta([0, 1, 3, 4, 7], "D"),
        "cases": [1, 2, np.nan, 1, 1],
        "in_bed": [4, 6, 7, np.nan, 3],
    }
)
STATES = [(s, i) for s, i in itertools.product(range(PEOPLE + 1), repeat=2) if s + i <= PEOPLE]
S, I = np.transpose(STATES)  # noqa: E741


def _step(beta):
    """Return the chances with the axes (infections, state before, state after)."""
    counts = np.arange(PEOPLE + 1)[:, None, None]
    force = beta * I[:, None] / PEOPLE
    leaving, recovered = S[:, None] - S, I[:, None] + counts - I
    return (
        stats.binom.pmf(leaving, S[:, None], -np.expm1(-(force + DOSES) / STEPS))
        * stats.binom.pmf(counts, leaving.clip(0), force / (force + DOSES))
        * stats.binom.pmf(recovered, I[:, None], -np.expm1(-GAMMA / STEPS))
    )


def forward(beta):
    """Return the probability of the data and of each last state."""
    step, chances = _step(beta), 1.0 * ((S == PEOPLE - 3) & (I == 3))
    gaps = TABLE["date"].diff().dt.days.fillna(1).astype(int)
    for gap, cases, in_bed in zip(gaps, TABLE["cases"], TABLE["in_bed"], strict=True):
        by_total = np.outer(np.arange(PEOPLE + 1) == 0, chances)
        for _ in range(gap * STEPS):
            moved = by_total @ step
            by_total = sum(np.roll(moved[count], count, 0) for count in range(PEOPLE + 1))
        seen = stats.binom.pmf(cases, np.arange(PEOPLE + 1), 0.6)
        chances = by_total.sum(0) if np.isnan(cases) else seen @ by_total
        chances *= 1 if np.isnan(in_bed) else stats.poisson.pmf(in_bed, I)
    return chances
