r"""The paper's specification: its variables, lags and identifying restrictions.

With $y_t$ the seven `VARIABLES` and $x_t$ their lags, the temperature and a constant, the SVAR is

$$y_t' A_0 = x_t' A_+ + \varepsilon_t'$$

Its first equation is the policy rule, in which $\varepsilon_t^s$ is the unexpected tightening:

$$\text{stringency}_t = \sum_j \psi_j y_{j,t} + \text{lags} + \sigma \varepsilon_t^s$$

The paper identifies it by $\psi_j > 0$ for each of the other six variables. The local projections
regress $y_{t+h}$ on $y_t$ and its lags, separately after days of high and of low stringency.
"""

from collections.abc import Sequence
from typing import Any, Literal

Identification = Literal["rule", "narrative", "recursive"]
Prior = Literal["flat", "minnesota"]

DEATHS = ["deaths_hospital", "deaths_home"]
REACTED_TO = ["reproduction", "mobility", "new_cases", *DEATHS, "activity"]
VARIABLES = ["stringency", *REACTED_TO]
LOGGED = ["stringency", "reproduction", "new_cases"]  # they enter as 100 times their log

SVAR_LAGS = 14
SVAR_HORIZON = 90
DEATH_DAYS = 60  # over which deaths averted are counted
COST_DAYS = 90
STRINGENCY_RISE = 7.4  # per cent: about one step of one of the Oxford index's nine components
TRIES_A_DRAW = 200_000  # at most. About one in a thousand meets the rule, and fewer a narrative
LOCKDOWNS = 2  # tightenings that the narrative names, unless their days are given

PROJECTION_LAGS = 3
PROJECTION_HORIZON = 15
PROJECTION_DEATH_DAYS = 14
PROJECTION_ROTATIONS = 1_000_000
REPRODUCTION_RISE = 10.0  # per cent

POLICY_RULE = [{"shock": "stringency", "rule": "stringency", "positive": REACTED_TO}]
"""Restriction 1: within the day, policy tightens when any of the other variables rises."""


def narrative(lockdowns: Sequence[str]) -> list[dict[str, Any]]:
    """On each of these days policy tightened unexpectedly, and that outweighed all other news."""
    claim = {"sign": "positive", "variable": "stringency", "contribution": "overwhelming"}
    return [{"shock": "stringency", "date": day} | claim for day in lockdowns]


def reproduction_shock(mobility_delay: int) -> list[dict[str, Any]]:
    """Return Restriction 2, as the paper's text has it: equation 4 reverses the ratio bound."""
    blocks: list[dict[str, Any]] = [
        {"positive": ["reproduction"], "horizons": [0, 1, 2]},
        {"negative": ["mobility"], "horizons": [mobility_delay + day for day in range(3)]},
        {"bounds": {"mobility": [-1, 1]}, "relative_to": "reproduction"},
        {"zero": ["new_cases", *DEATHS, "activity"]},
    ]
    return [{"shock": "reproduction"} | block for block in blocks]
