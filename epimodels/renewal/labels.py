"""Label a posterior's draws, as the groups of a result."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import gammaln

from epimodels.data.day_numbers import shown
from epimodels.renewal import nowcast
from epimodels.renewal.observations import Observations
from epimodels.renewal.problem import Setup
from epimodels.renewal.quantities import Quantities
from epimodels.runs.posterior import DRAW, per_draw
from inference.numerics.arrays import Array

LEVELS = {
    "q025": 0.025, "q05": 0.05, "q10": 0.1, "q25": 0.25, "median": 0.5,
    "q75": 0.75, "q90": 0.9, "q95": 0.95, "q975": 0.975,
}  # fmt: skip
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_WATCHED_DAYS = 16


def _rows(setup: Setup, observations: Observations) -> dict[str, int]:
    return {name: list(setup.rows).index(name) for name in observations.reports}


def _span(setup: Setup, observations: Observations) -> slice:
    return slice(len(setup.dates) - len(observations.days), len(setup.dates))


def posterior(
    found: Quantities, scales: np.ndarray, setup: Setup, observations: Observations
) -> xr.Dataset:
    days, problem = _span(setup, observations), setup.problem
    values = {"smoothness": np.exp(scales[..., 0])}
    if problem.lag_tilts[0]:
        values["generation_mean"] = found.mean_lags[..., 0]
    weekdays = {}
    for name, row in _rows(setup, observations).items():
        values[f"noise_{name}"] = np.exp(scales[..., 1 + row])
        if problem.shares[1, row]:
            values[f"share_{name}"] = np.exp(np.log(found.shares[:, :, row, days]).mean(-1))
        if problem.lag_tilts[1 + row] and name != "hospitalized":  # whose lags include the stay
            values[f"delay_mean_{name}"] = found.mean_lags[..., 1 + row]
        if problem.weekday_sds[row]:
            from_monday = np.roll(found.weekdays[:, :, row], setup.dates[0].day_of_week, -1)
            weekdays[f"weekday_{name}"] = (*DRAW, "weekday"), from_monday
    daily = ["Re", "infections", *["ever_infected"] * setup.knows_share_infected]
    values |= {name: np.float32(getattr(found, name)[..., days]) for name in daily}
    dates = shown(observations.days, observations.dated)
    labelled = per_draw(values, "date", date=dates).assign(weekdays)
    return labelled.assign_coords(weekday=list(WEEKDAYS)) if weekdays else labelled


def watched(draws: xr.Dataset) -> dict[str, np.ndarray]:
    """Return what must mix: the parameters, and Re and infections on days across the sample."""
    chosen = {str(name): values.to_numpy() for name, values in draws.items() if values.ndim == 2}
    days = np.unique(np.linspace(0, draws.sizes["date"] - 1, _WATCHED_DAYS).astype(int))
    labels = draws.indexes["date"].astype(str)
    for name, picked in (("Re", days), ("infections", days[::-3])):
        chosen |= {f"{name}[{labels[day]}]": draws[name].to_numpy()[..., day] for day in picked}
    return chosen


def _quantiles(draws: Array) -> np.ndarray:
    by_day = np.sort(draws.reshape(-1, draws.shape[-1]).T)  # sorting first is several times faster
    return np.quantile(by_day, list(LEVELS.values()), axis=1)


def estimates(found: Quantities, setup: Setup, observations: Observations) -> xr.Dataset:
    days, rows = _span(setup, observations), _rows(setup, observations)
    paths = {
        "Re": found.Re,
        "growth_rate": np.gradient(np.log(found.infections[..., : days.stop]), axis=-1),
        "infections": found.infections,
        **({"ever_infected": found.ever_infected} if setup.knows_share_infected else {}),
        **{name: found.expected[:, :, row] for name, row in rows.items()},
    }
    if setup.level:
        drifting = [name for name in rows if setup.drifts[name]]
        paths |= {f"share_{name}": found.shares[:, :, rows[name]] for name in drifting}
    return xr.Dataset(
        {name: (("quantile", "date"), _quantiles(path[..., days])) for name, path in paths.items()},
        {"quantile": list(LEVELS.values()), "date": shown(observations.days, observations.dated)},
    )


def _sizes(scales: np.ndarray, setup: Setup, rows: np.ndarray, ends: np.ndarray) -> np.ndarray:
    reports = setup.problem.reports
    variance = np.exp(2 * scales[..., 1 + rows]) / reports.days[rows, ends]
    return 1 / (variance + reports.extra_variance[rows, ends])


def reports(
    rng: np.random.Generator,
    found: Quantities,
    scales: np.ndarray,
    setup: Setup,
    observations: Observations,
) -> dict[str, xr.Dataset]:
    """Return ArviZ's groups on the data. All series share one variable, as `arviz.loo` wants."""
    seen = setup.problem.reports
    rows, ends = np.nonzero(seen.days)
    counts, means = seen.counts[rows, ends], found.totals[:, :, rows, ends]
    sizes = _sizes(scales, setup, rows, ends)
    coords = {
        "report": np.arange(len(rows)),
        "series": ("report", np.array(setup.rows, object)[rows]),
        "last_day": ("report", shown(setup.dates[ends], observations.dated).to_numpy()),
    }
    # SciPy's own refuses the counts that are not whole, as a survey's can be.
    log_likelihood = gammaln(counts + sizes) - gammaln(sizes) - gammaln(counts + 1)
    log_likelihood -= sizes * np.log1p(means / sizes) + counts * np.log1p(sizes / means)
    replicas = rng.poisson(np.minimum(rng.gamma(sizes) / sizes * means, 1e15))
    covered = {"days": seen.days[rows, ends], "exposure": np.exp(seen.log_exposure[rows, ends])}
    return {
        "observed_data": xr.Dataset({"count": ("report", counts)}, coords),
        "constant_data": xr.Dataset({key: ("report", by) for key, by in covered.items()}, coords),
        "log_likelihood": per_draw(
            {"count": log_likelihood.astype(np.float32)}, "report", **coords
        ),
        "posterior_predictive": per_draw(
            {"count": replicas.astype(np.float32)}, "report", **coords
        ),
    }


def nowcasts(
    rng: np.random.Generator,
    found: Quantities,
    scales: np.ndarray,
    setup: Setup,
    observations: Observations,
) -> dict[str, xr.Dataset]:
    """Return the quantiles of each report once complete, and of the seven days up to it."""
    parts = {}
    for name, late in observations.outstanding.items():
        row, table = list(setup.rows).index(name), observations.reports[name]
        since = late.completeness.index[0] - pd.Timedelta(days=nowcast.WEEK)
        dates = table.index.union(late.completeness[table.index[-1] : setup.dates[-1]].index)
        if (table := table[since:]).empty:
            continue
        dates = dates[dates >= since] if table["days"].iloc[-1] == 1 else table.index
        if dates[-1] < late.completeness.index[0]:
            continue
        seen = dates.isin(table.index)  # of the other dates, all is still to come
        table = table.reindex(dates).fillna({"count": 0, "days": 1})
        ends, spans = (dates - setup.dates[0]).days.to_numpy(), table["days"].to_numpy(int)
        so_far = np.asarray(found.expected)[:, :, row].reshape(-1, found.Re.shape[-1]).cumsum(-1)
        expected = (so_far[:, ends] - so_far[:, ends - spans]).clip(min=1e-9)
        sizes = spans * np.exp(-2 * scales[..., 1 + row]).reshape(-1, 1)
        due = nowcast.Outstanding(
            late.completeness.reindex(dates, fill_value=1).where(seen, 0),
            late.unsettled.reindex(dates, fill_value=0).where(seen, 1),
            *(part.reindex(dates, fill_value=0).where(seen, 0) for part in late[2:]),
        )
        final = nowcast.final_counts(rng, table["count"].to_numpy(), expected, sizes, due)
        gaps = ends[:, None] - ends
        in_week = (gaps >= 0) & (gaps < nowcast.WEEK)
        sums = {
            "report": np.eye(len(ends)),
            "week": np.where((in_week @ spans == 7)[:, None], in_week, np.nan),
        }
        parts[name] = xr.Dataset(
            {
                "reported": (("window", "date"), [by @ table["count"] for by in sums.values()]),
                "final": (
                    ("window", "quantile", "date"),
                    [_quantiles(final @ by.T) for by in sums.values()],
                ),
                "completeness": ("date", due.completeness.to_numpy()),
            },
            {"window": list(sums), "quantile": list(LEVELS.values()), "date": dates.rename("date")},
        ).isel(date=dates >= late.completeness.index[0])
    if not parts:
        return {}
    names = pd.Index(list(parts), name="series", dtype=object)
    return {"nowcast": xr.concat(list(parts.values()), names, join="outer")}
