"""From reports and a disease to the model's padded arrays, its priors and a starting point."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from epimodels.errors import InputError
from epimodels.renewal import model
from epimodels.renewal.disease import COUNTS, Disease, Share
from epimodels.renewal.model import Problem, Reports
from epimodels.renewal.observations import Observations
from inference.solvers.laplace import Point

_DAY_BLOCK, _LAG_BLOCK = 64, 32
_BACKGROUND = 0.01  # of the best-counted series' events a day
_VAGUE = 1.5  # the log SD of a share that nobody has stated
_SURVEY_SHARE = Share(1.0, 0.05, "A survey is taken to find the infected, to within 5%")
# The prior median and log SD of kappa, and the prior SD of a weekday's effect.
_NOISE = {"hospitalized": (0.05, 0.7, 0.05), "seroprevalence": (0.1, 0.3, 0.0)}
_USUAL_NOISE = 0.25, 0.8, 0.3
# A day's occupancy is mostly the day before's, so its errors are not as independent as they look.
_OCCUPANCY_VARIANCE = 0.05**2


class Setup(NamedTuple):
    """A problem, and what its arrays stand for.

    Attributes:
        dates: the days that are not padding. They begin before the data, as infections do.
        rows: the series of each row. One with no reports is there for its shape alone.
        level: the series whose priors set the number of infections. With none, infections are
            counted as the reports of `unit` are.
        drifts: the SD of each log share's change in 14 days.
    """

    problem: Problem
    start: Point
    dates: pd.DatetimeIndex
    rows: Sequence[str]
    level: dict[str, Share]
    unit: str
    drifts: dict[str, float]

    @property
    def knows_share_infected(self) -> bool:
        return bool(self.level) and bool(self.problem.population < model.UNLIMITED)


def _padded(length: int, block: int) -> int:
    return block * math.ceil(length / block)


def lead_in(observations: Observations, disease: Disease) -> int:
    """Return the days before the start whose infections the first reports show."""
    lags = [disease.lag_of(name) for name in observations.reports]
    longest = max(rows["days"].iloc[0] for rows in observations.reports.values())
    return math.ceil(max(lag.mean + lag.sd for lag in lags) + longest)


def _reports(
    observations: Observations, rows: Sequence[str], first: pd.Timestamp, days: int
) -> Reports:
    reports = Reports(*np.zeros((len(Reports._fields), len(rows), days)))
    reports = reports._replace(places=np.full((len(rows), days), days))
    for row, name in enumerate(rows):
        if (table := observations.reports.get(name)) is None:
            continue
        ends = (table.index - first).days.to_numpy()
        reports.counts[row, ends], reports.days[row, ends] = table["count"], table["days"]
        for end, span in zip(ends, table["days"], strict=True):
            reports.places[row, end + 1 - span : end + 1] = end
        reports.log_exposure[row, ends] = np.log(table.get("people", 1))
        reports.extra_variance[row] = _OCCUPANCY_VARIANCE * (name == "hospitalized")
        if late := observations.outstanding.get(name):
            completeness, unsettled, shared, own = (part.reindex(table.index) for part in late)
            reports.log_exposure[row, ends] = np.log(completeness.fillna(1))
            reports.lateness[row, ends] = (unsettled * shared).fillna(0)
            reports.extra_variance[row, ends] = (unsettled * own).fillna(0) ** 2
    return reports


def _by_infection_day(reports: Reports, row: int, lag: np.ndarray, live: int) -> np.ndarray:
    """Return a series' rough daily rate, moved back by its mean delay."""
    ends = np.flatnonzero(reports.days[row])
    spans = reports.days[row, ends]
    rates = reports.counts[row, ends] / spans / np.exp(reports.log_exposure[row, ends]) / lag.sum()
    middles = ends - (spans - 1) / 2 - np.average(np.arange(len(lag)), weights=lag)
    return np.interp(np.arange(live), middles, rates)


def _share_priors(
    rates: dict[str, np.ndarray], disease: Disease, population: float | None
) -> tuple[dict[str, Share], dict[str, Share], str]:
    """Return each series' prior, those that set the level, and the series that counts the most."""
    level = {name: share for name in rates if (share := disease.series[name].share)}
    totals = {name: rate.sum() + 0.5 for name, rate in rates.items() if name in COUNTS}
    unit = max(totals, key=lambda name: totals[name], default="seroprevalence")
    guesses = [totals[name] / share.median for name, share in level.items() if name in totals]
    if "seroprevalence" in rates and population:
        level.setdefault("seroprevalence", _SURVEY_SHARE)
        guesses.append(rates["seroprevalence"].max() * population + 1)
    infections = max([*guesses, totals.get(unit, 0)])
    # A vague prior's centre only has to be of the right size, and the data give that.
    priors = {name: Share(total / infections, _VAGUE) for name, total in totals.items()}
    return priors | (level or {unit: Share(1, 0)}), level, unit


def _drifts(observations: Observations, disease: Disease) -> dict[str, float]:
    """The series that depends least on testing is steady: the others drift against it."""
    counted = [name for name in COUNTS if name in observations.reports]
    usual = {name: disease.series[name].usual_drift for name in counted[1:]}
    stated = {name: disease.series[name].drift for name in observations.reports}
    return {name: usual.get(name, 0.0) if sd is None else sd for name, sd in stated.items()}


def _imports(observations: Observations, disease: Disease, dates: pd.DatetimeIndex) -> np.ndarray:
    """Spread each imported case over the days on which it may have been infected."""
    if not observations.imported_in:
        return np.zeros(len(dates))
    delay = disease.lag_of(observations.imported_in).probabilities
    cases = (
        observations.imported[observations.days[0] :]
        .reindex(dates, fill_value=0)
        .to_numpy(float, copy=True)
    )
    spans = observations.reports[observations.imported_in]["days"]
    for last, span in zip((spans.index - dates[0]).days, spans, strict=True):
        cases[last + 1 - span : last + 1] = cases[last + 1 - span : last + 1].mean()
    # Those infected in the last days are not reported yet, and are taken to keep coming.
    cases = np.append(cases, np.full(len(delay) - 1, cases[-7:].mean()))
    return np.correlate(cases, delay, "valid")


def _first_day(rate: np.ndarray, background: float) -> np.ndarray:
    """Return a vague prior, but for data that begin with nothing: it ends near the background."""
    above = np.log(5 + rate[:7].mean() / background)
    return np.array([np.log(background) + above, min(above / 2, 2.5)])


def _first_guess(rate: np.ndarray, problem: Problem) -> np.ndarray:
    infections = ndimage.gaussian_filter1d(rate, 3, mode="nearest") + 3 * problem.background
    infections = np.exp(ndimage.gaussian_filter1d(np.log(infections), 4, mode="nearest"))
    infections *= min(1, 0.8 * problem.population / infections.sum())
    return np.log(infections)


def set_up(
    observations: Observations,
    disease: Disease,
    population: float | None,
    rows: Sequence[str] = (),
    least_days: int = 0,
) -> Setup:
    """Build the arrays. Regions that share `rows` and `least_days` share compiled programs."""
    rows = rows or list(observations.reports)
    if "seroprevalence" in observations.reports and population is None:
        raise InputError("A survey gives a share of the people, so add --population.")
    lead = pd.Timedelta(days=lead_in(observations, disease))
    dates = pd.date_range(observations.days[0] - lead, observations.days[-1], name="date")
    live, days = len(dates), _padded(max(len(dates), least_days), _DAY_BLOCK)
    reports = _reports(observations, rows, dates[0], days)
    lags = [disease.generation, *map(disease.lag_of, rows)]
    longest = _padded(max(len(lag.probabilities) for lag in lags), _LAG_BLOCK)
    rates = {
        name: _by_infection_day(reports, row, lags[row + 1].probabilities, live)
        for row, name in enumerate(rows)
        if name in observations.reports
    }
    priors, level, unit = _share_priors(rates, disease, population)
    shares = np.array([priors.get(name, Share(1, 0))[:2] for name in rows]).T
    noises = np.array([_NOISE.get(name, _USUAL_NOISE) for name in rows]).T
    drifts = _drifts(observations, disease)
    walks = [row > 0 or bool(disease.series[name].drift) for row, name in enumerate(rows)]

    earlier = np.zeros(len(rows))
    if (anchor := next(iter(level), unit)) in ("deaths", "admissions", "onsets", "cases"):
        shown = dates[0] + pd.Timedelta(days=round(disease.lag_of(anchor).mean))
        earlier[rows.index(anchor)] = observations.before[anchor]["count"][:shown].sum()
    new = [name for name in observations.reports if name not in ("hospitalized", "seroprevalence")]
    most = max((observations.reports[name]["count"].sum() for name in new), default=0)
    if population and most > population:
        raise InputError(
            f"The table counts {most:,.0f} events among {population:,.0f} people, and the model "
            "has no reinfection. Check --population, or leave it out."
        )

    rate = rates[unit] / priors[unit].median
    if unit == "seroprevalence":
        rate = np.full(live, rates[unit].max() * (population or 0) / live)
    background = _BACKGROUND / priors[unit].median
    problem = Problem(
        reports,
        live=np.arange(days) < live,
        roughness=np.ones(days),
        lags=np.array([np.pad(lag[0], (0, longest - len(lag[0]))) for lag in lags]),
        lag_tilts=np.array([lag.tilt for lag in lags]),
        shares=np.array([np.log(shares[0]), shares[1]]),
        noises=np.array([np.log(noises[0]), noises[1]]),
        weekday_sds=noises[2]
        * [observations.dated and disease.series[name].weekdays for name in rows],
        drift_sds=np.diag([drifts.get(name, 0.0) for name in rows])[:, walks],
        is_survey=np.array(rows) == "seroprevalence",
        is_imported=np.array(rows) == observations.imported_in,
        imports=np.pad(_imports(observations, disease, dates), (0, days - live)),
        earlier=earlier,
        first_day=_first_day(rate, background),
        background=np.array(background),
        population=np.array(population or model.UNLIMITED),
    )
    latent = np.zeros(sum(map(math.prod, model.shapes(problem))))
    latent[:live] = _first_guess(rate, problem)
    start = Point(latent, np.append(np.log(0.06), problem.noises[0] + 0.5 * problem.noises[1]))
    return Setup(problem, start, dates, rows, level, unit, drifts)
