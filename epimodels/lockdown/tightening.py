"""One VAR's responses to a tightening, with nothing else that a full fit reports.

The placebos, the sensitivity check and the draws of the states each need many such VARs.
"""

import datetime as dt
from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd
from jaxtyping import Float

from epimodels.errors import InputError, require_known, require_whole
from epimodels.lockdown import model
from epimodels.macro.restrictions import identify
from epimodels.macro.series import exogenous_terms
from epimodels.macro.var.episodes import narrated, row_at
from epimodels.macro.var.fitting import checked_design, find_draws, prior_for
from epimodels.macro.var.labels import scale_to
from inference.macro.conjugate import conjugate_posterior
from inference.macro.svar import responses_alone
from inference.numerics.arrays import Array

_CANDIDATES = 20  # for each draw, in a round of the search, since a narrative rejects most


class Specification(NamedTuple):
    """The choices on which the estimate rests. The defaults are the paper's."""

    identification: model.Identification = "rule"
    lags: int = model.SVAR_LAGS
    prior: model.Prior = "flat"
    lockdowns: tuple[str, ...] = ()  # as YYYY-MM-DD; only the narrative identification uses them

    @property
    def variables(self) -> list[str]:
        """In a recursive order, stringency comes last."""
        recursive = self.identification == "recursive"
        return [*model.REACTED_TO, "stringency"] if recursive else model.VARIABLES

    @property
    def restrictions(self) -> list[dict[str, Any]]:
        return [] if self.identification == "recursive" else model.POLICY_RULE

    @property
    def narrative(self) -> list[dict[str, Any]]:
        if self.identification != "narrative":
            return []
        if not self.lockdowns:
            raise InputError("stringency never rises after the lags, so a narrative has no days.")
        return model.narrative(self.lockdowns)


def specify(
    table: pd.DataFrame,
    identification: model.Identification,
    lags: int,
    prior: model.Prior,
    lockdowns: Sequence[str | dt.date] = (),
) -> Specification:
    """Check a user's choices. Unless they are given, the lockdowns are the steepest tightenings."""
    require_known([identification], get_args(model.Identification), "identification")
    require_known([prior], get_args(model.Prior), "prior")
    require_whole(lags, "lags", 1, len(table) - 2)
    steps = table["stringency"].diff().iloc[lags:]
    days = steps[steps > 0].nlargest(model.LOCKDOWNS).index
    if given := [lockdowns] if isinstance(lockdowns, str | dt.date) else list(lockdowns):
        days = steps.index[[row_at(day, table.index, lags) for day in given]].unique()
        if len(flat := days[steps[days] <= 0]):
            raise InputError(
                f"stringency does not rise on {flat[0]:%Y-%m-%d}. Give the day on which the index "
                "records the lockdown."
            )
    return Specification(
        identification, lags, prior, tuple(days.sort_values().strftime("%Y-%m-%d"))
    )


def tightening_responses(
    key: Array,
    table: pd.DataFrame,
    exogenous: list[str],
    choices: Specification,
    draws: int,
) -> Float[np.ndarray, "draw variable horizon"]:
    """Return the responses of `model.VARIABLES`, for the usual median rise in stringency."""
    names, lags = choices.variables, choices.lags
    terms = exogenous_terms(table, exogenous, True)
    design, _ = checked_design(table[names], lags, terms, shrunk=choices.prior == "minnesota")
    named = None
    if choices.narrative:
        named = narrated(choices.restrictions, choices.narrative, names, design, table.index)
    elif choices.restrictions:
        named = identify(choices.restrictions, names)
    posterior = conjugate_posterior(design, prior_for(design, names, lags, choices.prior))
    passes = draws * (_CANDIDATES if choices.narrative else 1)
    most = model.TRIES_A_DRAW * draws
    found, _ = find_draws(key, posterior, lags, named, draws, most, round_draws=passes)
    found = found._replace(rotation=found.rotation[..., -1:])
    response = responses_alone(found, lags, model.SVAR_HORIZON)[:, 0]
    response = response[:, [names.index(name) for name in model.VARIABLES]]
    return response * scale_to(response[:, 0, 0], model.STRINGENCY_RISE, "stringency")


def deaths_averted(
    response: Float[np.ndarray, "draw variable horizon"],
) -> Float[np.ndarray, " draw"]:
    return -response[:, np.isin(model.VARIABLES, model.DEATHS), : model.DEATH_DAYS].sum((1, 2))
