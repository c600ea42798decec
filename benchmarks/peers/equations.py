"""The SIRD for the peers, in shares and not logs, which is the fastest way for a bootstrap filter.

It shares no code with `epimodels`, so agreeing on the likelihood checks both. `xp` is NumPy or
`jax.numpy`, and `special` the matching special functions.
"""

import math
from collections.abc import Mapping
from types import ModuleType
from typing import Any

Values = Mapping[str, Any]
WALKS = {
    "log_contact": "contact_step",
    "logit_admission": "admission_step",
    "logit_hospital_fatality": "hospital_fatality_step",
    "logit_home_fatality": "home_fatality_step",
    "logit_detection": "detection_step",
}
STATES = ("S", "I", "H", "P", *WALKS, "infected", "died_in_hospital", "died_at_home")
SERIES = ("deaths_hospital", "deaths_home", "deaths", "hospitalized", "cases", "susceptible")


class Equations:
    def __init__(self, xp: ModuleType, special: ModuleType) -> None:
        self.xp, self.special = xp, special

    def sigmoid(self, x: Any) -> Any:
        return 1 / (1 + self.xp.exp(-x))

    def initial(self, p: Values) -> dict[str, Any]:
        zero = 0 * p["initial_infectious"]
        shares = [p[f"initial_{x}"] for x in ("susceptible", "infectious", "hospitalized")]
        walks = [p[f"initial_{name}"] for name in WALKS]
        return dict(zip(STATES, [*shares, zero, *walks, zero, zero, zero], strict=True))

    def truncate(self, p: Values, x: Values, shock: Any, log_cases: Any) -> Any:
        """Return the contact shock of a day on which infections are at least the cases."""
        least = (log_cases - self.xp.log(x["S"] * x["I"]) - x["log_contact"]) / p["contact_step"]
        tail = self.special.ndtr(-shock) * self.special.ndtr(-least)
        return self.xp.maximum(-self.special.ndtri(self.xp.clip(tail, 1e-300, 1 - 1e-16)), least)

    def advance(self, p: Values, x: Values, shocks: list) -> dict[str, Any]:
        new = {
            name: x[name] + p[step] * shock
            for (name, step), shock in zip(WALKS.items(), shocks, strict=True)
        }
        infected = self.xp.minimum(self.xp.exp(new["log_contact"]) * x["I"], 0.99) * x["S"]
        removed = p["removal_rate"] * x["I"]
        admitted = self.sigmoid(new["logit_admission"]) * removed
        left_hospital, left_home = p["hospital_exit_rate"] * x["H"], p["home_exit_rate"] * x["P"]
        return new | {
            "S": x["S"] - infected,
            "I": x["I"] + infected - removed,
            "H": x["H"] + admitted - left_hospital,
            "P": x["P"] + removed - admitted - left_home,
            "infected": infected,
            "died_in_hospital": self.sigmoid(new["logit_hospital_fatality"]) * left_hospital,
            "died_at_home": self.sigmoid(new["logit_home_fatality"]) * left_home,
        }

    def log_density(self, p: Values, x: Values, series: str, observed: Any) -> Any:
        one = 1 / p["population"]
        level = {
            "deaths_hospital": lambda: one + x["died_in_hospital"],
            "deaths_home": lambda: one + x["died_at_home"],
            "deaths": lambda: one + x["died_in_hospital"] + x["died_at_home"],
            "hospitalized": lambda: x["H"],
            "cases": lambda: (
                x["infected"]
                * self.sigmoid(x["logit_detection"])
                * self.xp.exp(-p["false_negative"])
            ),
            "susceptible": lambda: x["S"],
        }[series]()
        sd = p[f"noise_{series}"]
        error = (observed - self.xp.log(level)) / sd
        return -(error**2) / 2 - self.xp.log(sd * math.sqrt(2 * math.pi))
