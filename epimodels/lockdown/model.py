"""The paper's specification: its variables, lags and identifying restrictions."""

from typing import Any

DEATHS = ["deaths_hospital", "deaths_home"]
REACTED_TO = ["reproduction", "mobility", "new_cases", *DEATHS, "activity"]
VARIABLES = ["stringency", *REACTED_TO]
LOGGED = ["stringency", "reproduction", "new_cases"]  # they enter as 100 times their log

SVAR_LAGS = 14
SVAR_HORIZON = 90
DEATH_DAYS = 60  # over which deaths averted are counted
COST_DAYS = 90
STRINGENCY_RISE = 7.4  # per cent: about one step of one of the Oxford index's nine components

PROJECTION_LAGS = 3
PROJECTION_HORIZON = 15
PROJECTION_DEATH_DAYS = 14
REPRODUCTION_RISE = 10.0  # per cent

POLICY_RULE = [{"shock": "stringency", "rule": "stringency", "positive": REACTED_TO}]
"""Restriction 1: within the day, policy tightens when any of the other variables rises."""


def reproduction_shock(mobility_delay: int) -> list[dict[str, Any]]:
    """Return Restriction 2, as the paper's text has it: equation 4 reverses the ratio bound."""
    blocks: list[dict[str, Any]] = [
        {"positive": ["reproduction"], "horizons": [0, 1, 2]},
        {"negative": ["mobility"], "horizons": [mobility_delay + day for day in range(3)]},
        {"bounds": {"mobility": [-1, 1]}, "relative_to": "reproduction"},
        {"zero": ["new_cases", *DEATHS, "activity"]},
    ]
    return [{"shock": "reproduction"} | block for block in blocks]
