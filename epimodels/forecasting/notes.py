"""Say what a forecast lacked, and what was not forecast."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from epimodels.forecasting.observations import Snapshot

_NAMED = 6
_SHORT = 12  # weeks
_STALE = 14  # days


def some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more


def _where(flags: xr.DataArray) -> str:
    """Name the regions and origins at which a flag is set, unless there is only one."""
    text = ""
    if flags.sizes["location"] > 1:
        text += f" in {some(flags['location'][flags.any('reference_date')].to_numpy().tolist())}"
    if flags.sizes["reference_date"] > 1:
        dates = flags.indexes["reference_date"][flags.any("location").to_numpy()]
        span = " to ".join(dates[[0, -1]].strftime("%Y-%m-%d").unique())
        text += f" at {len(dates)} of the origins ({span})"
    return text


def gaps(forecasts: xr.Dataset) -> list[str]:
    """Warn of forecasts that are missing, or that rest on few or old data."""
    found = []
    for name in forecasts["target"].to_numpy():
        series = forecasts.sel(target=name)
        absent = series["weeks_known"] == 0
        never = absent.all("reference_date")
        conditions = {
            "{} has no usable value before the origin{}, so it is not forecast there.": (
                absent & never,
                absent & ~never,
            ),
            f"{{}} has fewer than {_SHORT} weeks of history{{}}. Its damping and bands rest on "
            "other regions, if there are any, and on the defaults.": (
                ~absent & (series["weeks_known"] < _SHORT),
            ),
            f"{{}} ends over {_STALE} days before the origin{{}}. The forecast runs on from its "
            "last week, with wider bands.": (series["days_old"] > _STALE,),
        }
        found += [
            text.format(name, _where(flags))
            for text, cases in conditions.items()
            for flags in cases
            if flags.any()
        ]
    return found


def readings(seen: Snapshot) -> list[str]:
    """Warn of how the counts were read: in full for one region, and in short for many."""
    found = []
    for name in dict(seen.running):
        regions = some([region for series, region in seen.running if series == name])
        found.append(
            f"{name} hardly ever falls{f' in {regions}' * (len(seen.regions) > 1)}, so it is read "
            f"as a running total. If it is not, give --counts {name}=since-last."
        )
    doubted = {key: doubts for key, doubts in seen.doubts.items() if doubts}
    if len(seen.regions) == 1:
        doubts = (doubt for doubts in doubted.values() for doubt in doubts)
        return found + [doubt for doubt in doubts if "hardly ever falls" not in doubt]
    places = sorted({region for _, region in doubted})
    return found + [
        f"Some reports in {some(places)} were spread over several days or left out, as catch-ups, "
        "backlogs or corrections. The report says which."
    ] * bool(places)


def lacks(seen: Snapshot, population: np.ndarray, dated: bool) -> list[str]:
    """List what would have improved the forecast."""
    unsized = [name for name, size in zip(seen.regions, population, strict=True) if np.isnan(size)]
    weeks = max(np.isfinite(series.totals).any(axis=0).sum() for series in seen.series.values())
    unrevised = [name for name, versions in seen.versions.items() if not versions]
    conditions = {
        "other regions to learn from": len(seen.regions) == 1,
        "a year of history, for the season": weeks < 52,
        "an earlier series, such as cases, to lead it": {"admissions", "deaths"}
        >= {name.lower() for name in seen.series},
        f"the population{f' of {some(unsized)}' * (len(seen.regions) > 1)}": bool(unsized),
        f"earlier versions{f' of {some(unrevised)}' * dated} (as_of), to correct the latest week "
        "for late reports": bool(unrevised),
    }
    return [text for text, lacking in conditions.items() if lacking]
