"""What is assumed of a disease: a named one's defaults, with a user's spec on top."""

import tomllib
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import Any, Literal, NamedTuple

from epimodels.errors import InputError, require_known, require_number
from epimodels.renewal.lags import Lag, lag_from

Name = Literal["covid-19", "influenza", "measles", "ebola", "sars"]

# From the series that depends least on testing to the one that depends most.
COUNTS = ("deaths", "admissions", "hospitalized", "onsets", "cases")
SERIES = (*COUNTS, "seroprevalence")
_DRIFT = 0.1


class Share(NamedTuple):
    """A log-normal prior for the share of infections that a series counts."""

    median: float
    log_sd: float
    source: str = "The spec"


class Series(NamedTuple):
    """How a series sees infections. `drift` is the SD of its log share's change in 14 days."""

    delay: Lag | None
    stay: Lag | None
    share: Share | None
    drift: float | None
    usual_drift: float
    weekdays: bool


class Disease(NamedTuple):
    generation: Lag
    series: dict[str, Series]

    def lag_of(self, name: str) -> Lag:
        """Return how the infections of each earlier day count in this series."""
        delay, stay = self.series[name][:2]
        if delay is None:
            raise InputError(
                f"The spec has no delay from infection to {name}. Under [series.{name}], add "
                "delay = {mean = 8, sd = 4}; or add --disease, or leave it out with --series."
            )
        if name != "hospitalized":
            return delay
        if stay is None:
            raise InputError("Under [series.hospitalized], add stay = {mean = 9, sd = 7}.")
        return delay.then_staying(stay)


@cache
def _defaults() -> dict[str, Any]:
    return tomllib.loads((resources.files(__package__) / "diseases.toml").read_text("utf-8"))


def _table(entry: Any, name: str, keys: tuple[str, ...]) -> Mapping[str, Any]:
    if not isinstance(entry, Mapping):
        raise InputError(f"{name} must be a table with the keys {', '.join(keys)}.")
    require_known(entry, keys, f"key of {name},")
    return entry


def _share(entry: Any, name: str) -> Share:
    entry = _table(entry, name, Share._fields)
    median = require_number(entry.get("median"), f"The median of {name}", 0)
    log_sd = require_number(entry.get("log_sd"), f"The log_sd of {name}", high=5)
    if median > 1 or log_sd < 0:
        raise InputError(f"{name} is a share: write it as {{median = 0.007, log_sd = 0.3}}.")
    return Share(median, log_sd, str(entry.get("source", "The spec")))


def _series(name: str, default: Mapping[str, Any], own: Any) -> Series:
    keys = ("delay", "share", "drift", "weekdays", *["stay"] * (name == "hospitalized"))
    entries = {**default, **_table(own, key := f"series.{name}", keys)}
    if not isinstance(weekdays := entries.get("weekdays", True), bool):
        raise InputError(f"{key}.weekdays must be true or false, not {weekdays!r}.")
    if (drift := own.get("drift")) is not None and require_number(drift, f"{key}.drift") < 0:
        raise InputError(f"{key}.drift is an SD, so it cannot be negative.")
    delay, stay = (
        lag_from(entries[lag], f"{key}.{lag}", least) if entries.get(lag) is not None else None
        for lag, least in (("delay", 0), ("stay", 1))
    )
    share = _share(entries["share"], f"{key}.share") if "share" in entries else None
    return Series(delay, stay, share, drift, default.get("drift", _DRIFT), weekdays)


def disease_from(name: str | None, spec: Mapping[str, Any] | None) -> Disease:
    """Check a spec, and lay it over the defaults of the disease with this name."""
    if name is None and spec is None:
        raise InputError(
            "The model needs the disease's generation time and delays. Give --disease "
            f"({', '.join(_defaults())}), or --spec with a file of your own."
        )
    require_known([name or "covid-19"], _defaults(), "disease")
    default = _defaults()[name] if name else {}
    spec = _table(spec or {}, "the spec", ("generation", "fatality", "series"))
    entries = {**default, **spec}
    if "generation" not in entries:
        raise InputError("The spec needs generation = {mean = 5, sd = 2}, or else add --disease.")
    own = _table(spec.get("series", {}), "series", SERIES)
    usual = {series: dict(default.get("series", {}).get(series, {})) for series in SERIES}
    found = {series: _series(series, usual[series], own.get(series, {})) for series in SERIES}
    if found["hospitalized"].delay is None:
        found["hospitalized"] = found["hospitalized"]._replace(delay=found["admissions"].delay)
    if found["deaths"].share is None and "fatality" in entries:
        found["deaths"] = found["deaths"]._replace(share=_share(entries["fatality"], "fatality"))
    return Disease(lag_from(entries["generation"], "generation", least=1), found)
