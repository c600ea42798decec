"""Turn narrative restrictions, which name shocks and dates, into the episodes that are checked."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epimodels.errors import InputError, require_known
from epimodels.macro.restrictions import Blocks, Identification, identify, require_blocks
from epimodels.macro.spec import names_in
from epimodels.macro.timeline import when
from inference.macro.design import Design
from inference.macro.narrative import Claim, Episode, Narrative
from inference.numerics.trees import pick

_KEYS = ("shock", "date", "until", "sign", "variable", "contribution")
_SIGNS = {"positive": 1, "negative": -1}
_RIVALS = {"largest": "any other shock", "overwhelming": "all other shocks together"}
_LONGEST = 60  # periods in one claim


class _Told(NamedTuple):
    claim: Claim  # its periods count the rows after the lags
    text: str


def row_at(value: Any, times: pd.Index, lags: int) -> int:
    """Return which row after the lags has this date, month, quarter or period number."""
    if isinstance(times, pd.DatetimeIndex):
        try:
            period = pd.Period(str(value))
            matches = (period.start_time <= times) & (times <= period.end_time)
        except (ValueError, AttributeError) as error:
            raise InputError(f"Write the date {value!r} as YYYY-MM-DD or YYYY-MM.") from error
    else:
        matches = times.astype(str) == str(value)
    if matches.sum() != 1 or matches.argmax() < lags:
        raise InputError(
            f"{value} must be one row that has a shock. After the lags, those are "
            f"{when(times[lags])}, {when(times[lags + 1])} and so on to {when(times[-1])}."
        )
    return int(matches.argmax()) - lags


def _read(
    block: Mapping[str, Any], shocks: list[str], variables: list[str], times: pd.Index, lags: int
) -> _Told:
    require_known(block, _KEYS, "key in a narrative restriction:")
    if "date" not in block or not {"sign", "variable", "contribution"} & set(block):
        raise InputError("A narrative restriction needs a date, and a sign or a contribution.")
    if ("variable" in block) != ("contribution" in block):
        raise InputError("A narrative restriction takes variable and contribution together.")
    if "shock" not in block and len(shocks) > 1:
        raise InputError("There are several shocks, so each narrative restriction must name one.")
    (shock,) = names_in([block.get("shock", shocks[0])], "shock", shocks)
    first = row_at(block["date"], times, lags)
    last = row_at(block.get("until", block["date"]), times, lags)
    if not 0 <= last - first < _LONGEST:
        raise InputError(f"until must be from 0 to {_LONGEST - 1} periods after {block['date']}.")
    claim, clauses = Claim(shocks.index(shock), first, last), []
    if "sign" in block:
        require_known([block["sign"]], _SIGNS, "sign")
        claim = claim._replace(sign=_SIGNS[block["sign"]])
        clauses.append(f"was {block['sign']}")
    if "variable" in block:
        require_known([kind := block["contribution"]], _RIVALS, "contribution")
        (name,) = names_in([block["variable"]], "variable", variables)
        claim = claim._replace(variable=variables.index(name), overwhelming=kind == "overwhelming")
        clauses.append(f"moved {name} more than {_RIVALS[kind]}")
    span = " to ".join(when(times[lags + row]) for row in dict.fromkeys([first, last]))
    return _Told(claim, f"in {span}, the shock '{shock}' {' and '.join(clauses)}")


def _require_consistent(told: Sequence[_Told]) -> None:
    for number, (claim, text) in enumerate(told):
        for other, other_text in told[:number]:
            opposed = other.sign * claim.sign < 0 and other.last >= claim.first
            rivals = claim.variable is not None and claim[1:3] == other[1:3]
            if (
                opposed
                if other.shock == claim.shock
                else rivals and other.variable == claim.variable
            ):
                raise InputError(f"Two restrictions contradict each other: {other_text}; {text}.")


def _episodes(claims: Sequence[Claim], design: Design) -> Narrative:
    """Join the claims that overlap. They come in the order of their first periods."""
    groups: list[list[Claim]] = []
    for claim in claims:
        if not groups or claim.first > max(other.last for other in groups[-1]):
            groups.append([])
        groups[-1].append(claim)
    episodes = []
    for group in groups:
        start, end = group[0].first, max(claim.last for claim in group)
        within = (one._replace(first=one.first - start, last=one.last - start) for one in group)
        episodes.append(Episode(pick(design, np.s_[start : end + 1]), tuple(within)))
    return tuple(episodes)


def narrated(
    restrictions: Blocks, narrative: Blocks, variables: list[str], design: Design, times: pd.Index
) -> Identification:
    """Read both kinds of restriction. `times` are those of the design's rows and of its lags."""
    require_blocks(narrative, "narrative")
    directed = []
    if not restrictions:  # the narrative alone names the shocks, and its signs direct them
        restrictions = [{"shock": block.get("shock", "shock")} for block in narrative]
        directed = [block.get("shock", "shock") for block in narrative if "sign" in block]
    named = identify(restrictions, variables, directed)
    lags = len(times) - len(design.outcomes)
    told = [_read(block, named.shocks, variables, times, lags) for block in narrative]
    told.sort(key=lambda one: one.claim.first)
    _require_consistent(told)
    sentences = [f"{text[0].upper()}{text[1:]}." for _, text in told]
    return named._replace(
        narrative=_episodes([claim for claim, _ in told], design),
        signs=named.signs + [text for _, text in told],
        description=" ".join([named.description] * (not directed) + sentences),
    )
