"""Oxford's Containment and Health Index, from its components' files of one column a day."""

from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd

from epimodels.data.wide import read_wide
from epimodels.errors import InputError, require_known

_COMPONENTS = {  # the file, and the highest level
    "c1": ("school_closing", 3),
    "c2": ("workplace_closing", 3),
    "c3": ("cancel_public_events", 2),
    "c4": ("restrictions_on_gatherings", 4),
    "c5": ("close_public_transport", 2),
    "c6": ("stay_at_home_requirements", 3),
    "c7": ("movementrestrictions", 2),
    "c8": ("internationaltravel", 4),
    "h1": ("public_information_campaigns", 2),
    "h2": ("testing_policy", 3),
    "h3": ("contact_tracing", 2),
    "h6": ("facial_coverings", 4),
    "h7": ("vaccination_policy", 5),
    "h8": ("protection_of_elderly_people", 3),
}
_UNFLAGGED = ("c8", "h2", "h3")
FILES = {code: f"{code}_{name}.csv" for code, (name, _) in _COMPONENTS.items()} | {
    f"{code}_flag": f"{code}_flag.csv" for code in _COMPONENTS if code not in _UNFLAGGED
}


def read_scores(paths: Mapping[str, Path], countries: list[str]) -> dict[str, pd.DataFrame]:
    """Return each component's score, 0 to 100, by date and country code."""

    def read(name: str) -> pd.DataFrame:
        table = read_wide(paths[name], "country_code", countries)
        if absent := [code for code in countries if code not in table]:
            raise InputError(f"{paths[name]} has no row for {absent[0]}. Use codes such as SWE.")
        return table

    scores = {}
    for code, (_, highest) in _COMPONENTS.items():
        level = read(code)
        # A measure that applies to part of the country counts half a level less.
        partial = 0 if code in _UNFLAGGED else (1 - read(f"{code}_flag").fillna(0)) / 2
        scores[code] = (100 * (level - partial) / highest).mask(level == 0, 0)
    return scores


def containment_index(
    scores: Mapping[str, pd.DataFrame], without: Collection[str] = ()
) -> pd.DataFrame:
    """Average the 14 scores, with those in `without` at 0. Two missing scores give no index."""
    require_known(without, _COMPONENTS, "component")
    kept = [score.fillna(0) * (code not in without) for code, score in scores.items()]
    return (sum(kept[1:], kept[0]) / len(kept)).mask(
        sum(score.isna() for score in scores.values()) > 1
    )
