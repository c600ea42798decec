"""Record what a fit assumed, and what its level and its last days rest on."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.renewal.disease import Disease, Share
from epimodels.renewal.labels import shown
from epimodels.renewal.lags import Lag
from epimodels.renewal.observations import Observations
from epimodels.renewal.problem import Setup

_MOSTLY = 0.8  # of a day's infections, once reported, make it more than partial
_UNDER_WAY = 0.02  # of the peak's infections, on the first day
_Z90 = 1.645


def _time(lag: Lag) -> str:
    doubt = f" ± {lag.mean_sd:g}" if lag.mean_sd else ""
    return f"mean {lag.mean:.1f}{doubt} days, SD {lag.sd:.1f}"


def _share(share: Share) -> str:
    low, high = 100 * share.median * np.exp(_Z90 * share.log_sd * np.array([-1, 1]))
    spread = f" (90% between {low:.2g}% and {high:.3g}%)" if share.log_sd else ""
    return f"{100 * share.median:.3g}%{spread}"


def listed(observations: Observations, setup: Setup, disease: Disease) -> list[dict[str, str]]:
    rows = [("Generation time", _time(disease.generation), disease.generation.source)]
    for name in observations.reports:
        series = disease.series[name]
        event = "admission" if name == "hospitalized" else name
        for what, lag in ((f"Infection to {event}", series.delay), ("Hospital stay", series.stay)):
            rows += [(what, _time(lag), lag.source)] if lag else []
        if share := setup.level.get(name):
            what = "Infection fatality ratio" if name == "deaths" else f"Share counted in {name}"
            rows.append((what, _share(share), share.source))
        drift = setup.drifts[name]
        moves = f"drifts by about {drift:.0%} in 14 days" if drift else "steady"
        source = "Assumed" if series.drift is None else "The spec"
        rows.append((f"Change in the share of {name}", moves, source))
    return [dict(zip(("assumption", "value", "source"), row, strict=True)) for row in rows]


def _level(setup: Setup) -> str:
    """Say what the number of infections rests on."""
    if not setup.level:
        return (
            f"Infections are only those that lead to reported {setup.unit}, and no share "
            "infected is given: that needs a survey, or deaths with a prior for the infection "
            "fatality ratio."
        )
    grounds = [
        "the antibody survey"
        if name == "seroprevalence"
        else f"a prior for the infection fatality ratio of {_share(share)}"
        if name == "deaths"
        else f"a prior for the share counted in {name} of {_share(share)}"
        for name, share in setup.level.items()
    ]
    text = f"The number of infections rests on {' and '.join(grounds)}."
    return text + " The share infected needs --population." * (not setup.knows_share_infected)


def _partial_from(observations: Observations, setup: Setup, disease: Disease) -> pd.Timestamp:
    """Return the first day whose infections the best-counted series has mostly yet to show."""
    last = observations.reports[setup.unit].index[-1]
    if late := observations.outstanding.get(setup.unit):
        last -= pd.Timedelta(days=int((late.completeness[:last] < 0.5).sum()))
    delay = disease.series[setup.unit].delay or disease.lag_of(setup.unit)
    wait = int(np.searchsorted(delay.probabilities.cumsum(), _MOSTLY))
    return max(last - pd.Timedelta(days=max(wait - 1, 0)), observations.days[0])


def basis(
    observations: Observations, setup: Setup, disease: Disease, infections: np.ndarray
) -> dict[str, Any]:
    """`infections` are typical ones, on each of the setup's dates."""
    earlier_known = setup.problem.earlier.any() or setup.problem.is_survey.any()
    under_way = infections[0] > max(_UNDER_WAY * infections.max(), 100 * setup.problem.background)
    partial = _partial_from(observations, setup, disease)
    days = pd.DatetimeIndex([setup.dates[0], partial])
    since, partial_from = shown(days, observations.dated).astype(str)
    counts = observations.reports[setup.unit]["count"]
    recent = counts[counts.index > observations.days[-1] - pd.Timedelta(days=21)]
    return {
        "level": _level(setup),
        "level_known": bool(setup.level),
        "unit": setup.unit,
        "partial_from": partial_from,
        "informed_days": (partial - observations.days[0]).days,
        "recent_events": recent.sum(),
        "counted_since": since if under_way and not earlier_known else None,
    }
