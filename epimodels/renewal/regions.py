"""Fit many regions in one process, with one compilation, and compare them."""

import hashlib
from collections.abc import Mapping
from typing import Any, Unpack

import pandas as pd
import xarray as xr

from epimodels.data.frames import as_table
from epimodels.data.table import column_name
from epimodels.errors import InputError, require_known, require_population, warn_all
from epimodels.renewal import narrative, plots
from epimodels.renewal.disease import SERIES
from epimodels.renewal.fitting import Options, Request, fit_prepared
from epimodels.renewal.observations import Observations
from epimodels.renewal.problem import lead_in, set_up
from epimodels.renewal.result import estimates_table
from epimodels.report.page import Page, Section
from epimodels.report.style import Figure
from epimodels.runs.checkpoint import Place, within
from epimodels.runs.progress import progress_bar
from epimodels.runs.result import Result, csv_file, make_tree
from inference import NumericalError
from inference.mcmc.journal import silent

_PLOTTED = 60  # regions


class Regions(Result):
    """Many regions' estimates, without their draws."""

    kind = "renewal-regions"

    @property
    def converged(self) -> bool:
        """Whether every region was fitted, and converged."""
        fitted = self._record("regions").values()
        return not self._record("failed") and all(region["converged"] for region in fitted)

    @property
    def table(self) -> pd.DataFrame:
        """Each region's quantities and their quantiles, by date."""
        return estimates_table(self._group("estimates"))

    @property
    def latest(self) -> pd.DataFrame:
        """A row a region, with its last day's figures or the reason why it has none."""
        rows = [
            {
                "region": name,
                **{key: found[key] for key in ("date", "converged", "probability_growing")},
                "verdict": narrative.verdict(found["probability_growing"]),
                **{
                    f"{quantity}_{level}": value
                    for quantity in ("Re", "ever_infected")
                    for level, value in (found[quantity] or {}).items()
                },
            }
            for name, found in self._record("regions").items()
        ]
        failed = self._record("failed").items()
        rows += [{"region": name, "converged": False, "failure": why} for name, why in failed]
        return pd.DataFrame(rows)

    def summary(self) -> dict[str, Any]:
        """Return each region's summary under `regions`, and the reasons for those that `failed`."""
        records = {name: self._record(name) for name in ("regions", "failed")}
        return self._summary(converged=self.converged, **records)

    def headline(self) -> str:
        """Say in how many regions the epidemic is growing, and how many cannot be relied on."""
        fitted, failed = self._record("regions"), self._record("failed")
        sound = [found["probability_growing"] for found in fitted.values() if found["converged"]]
        text = (
            f"Of {len(fitted) + len(failed)} regions, {len(sound)} converged. Among those, the "
            f"epidemic is probably growing in {sum(chance >= 0.75 for chance in sound)}, and "
            f"probably shrinking in {sum(chance < 0.25 for chance in sound)}."
        )
        if unsound := len(fitted) - len(sound):
            text += f" {unsound} did NOT converge, so do not rely on their figures."
        return text + f" {len(failed)} could not be fitted; the warnings say why." * bool(failed)

    def plot(self) -> Figure:
        """Plot Re in each of the first 60 regions."""
        informed = dict(list(self._record("informed_days").items())[:_PLOTTED])
        return plots.regions(self._group("estimates"), informed)

    @csv_file("estimates.csv")
    def _estimates_file(self) -> pd.DataFrame:
        return self.table

    @csv_file("regions.csv")
    def _regions_file(self) -> pd.DataFrame:
        return self.latest

    @csv_file("nowcast.csv")
    def _nowcast_file(self) -> pd.DataFrame | None:
        return pd.DataFrame(rows) if (rows := self._record("nowcast")) else None

    def _page(self) -> Page:
        fitted = self._record("regions")
        levels = list(dict.fromkeys(found["level"] for found in fitted.values()))
        text = "Lines are medians, and bands hold 50% and 90%. Grey days rest on partial data."
        if len(fitted) > _PLOTTED:
            text += f" These are the first {_PLOTTED} regions; estimates.csv has all."
        readings = [
            {"region": name, "read as": " ".join(found["read_as"])}
            for name, found in fitted.items()
        ]
        sections = [
            Section("Each region's last day", levels, table=self.latest),
            Section("How fast is it spreading?", [text], [self.plot()]),
            Section("What was assumed?", table=pd.DataFrame(self._record("assumptions"))),
            Section("How was each series read?", table=pd.DataFrame(readings)),
        ]
        return Page("Spread by region", self.headline(), sections, self.converged)


def _split(table: pd.DataFrame, region: str) -> dict[str, pd.DataFrame]:
    table, region = as_table(table), column_name(region)
    require_known([region], list(table), "column")
    names = table.pop(region).map(str, na_action="ignore").fillna("").str.strip()
    if names.empty or (names == "").any():
        raise InputError(f"Each row needs a {region}. Add it, or drop the row.")
    return {str(name): rows for name, rows in table.groupby(names)}


def fit_regions(
    table: pd.DataFrame,
    region: str,
    populations: Mapping[str, float] | None = None,
    *,
    checkpoint: Place = None,
    progress: bool = True,
    **options: Unpack[Options],
) -> Regions:
    """Fit each region of a table on its own. One that fails does not stop the others.

    Args:
        table: as for `fit`, with a column that names each row's region.
        region: that column.
        populations: the number of people in each region. One that is absent is fitted without it.
        checkpoint: a folder in which to keep the chains, and from which to go on.
        progress: show the progress on standard error.
        options: see `Options`.

    Returns:
        Each region's estimates and summary, and the reason for any that has none.

    Raises:
        InputError: if an option cannot be used, or no region can be fitted.
    """
    request = Request.of(options)
    disease = request.disease
    sizes = {} if populations is None else {str(name): size for name, size in populations.items()}
    observed: dict[str, Observations] = {}
    failed, warnings, longest = {}, [], 0
    for name, rows in _split(table, region).items():
        try:
            found = request.observe(rows)
            longest = max(longest, len(found.days) + lead_in(found, disease))
            observed[name] = found
        except InputError as error:
            failed[name] = str(error)
    if populations is not None and (unknown := [name for name in observed if name not in sizes]):
        warnings.append(f"These regions are fitted without a population: {', '.join(unknown)}.")
    shared = [name for name in SERIES if any(name in found.reports for found in observed.values())]

    estimates, summaries, informed, assumed, nowcasts = {}, {}, {}, [], []
    with progress_bar(progress) as show:
        for number, (name, found) in enumerate(observed.items()):
            show(f"Region {number + 1} of {len(observed)}: {name}", 0, 1)
            place = within(checkpoint, hashlib.sha256(name.encode()).hexdigest()[:16])
            try:
                size = require_population(sizes[name]) if name in sizes else None
                setup = set_up(found, disease, size, shared, longest)
            except InputError as error:
                failed[name] = str(error)
                continue
            try:
                fit = fit_prepared(found, setup, request, size, place, silent, for_arviz=False)
            except NumericalError as error:
                failed[name] = str(error)
                continue
            estimates[name] = fit._group("estimates")
            summaries[name] = fit.summary() | {
                key: fit.settings[key] for key in ("population", "read_as")
            }
            informed[name] = fit._record("basis")["informed_days"]
            assumed += [row for row in fit._record("assumptions") if row not in assumed]
            if "nowcast" in fit.data:
                late = fit.nowcast.astype({"date": str}).to_dict("records")
                nowcasts += [{"region": name, **row} for row in late]
    if not estimates:
        name, why = next(iter(failed.items()))
        raise InputError(f"No region can be fitted. {name}: {why}")

    warnings += [f"{name} could not be fitted. {why}" for name, why in failed.items()]
    everywhere = set.intersection(*(set(found["warnings"]) for found in summaries.values()))
    for name, summary in summaries.items():
        warnings += [
            text if text in everywhere else f"{name}: {text}" for text in summary["warnings"]
        ]
    warn_all(warnings := list(dict.fromkeys(warnings)))
    names = pd.Index(list(estimates), name="region", dtype=object)
    groups = {
        "estimates": xr.concat(list(estimates.values()), names, data_vars="all", join="outer")
    }
    records = {"regions": summaries, "failed": failed, "informed_days": informed}
    settings = request.settings | {"region": region}
    return Regions(
        make_tree(
            groups, settings, warnings, table, **records, assumptions=assumed, nowcast=nowcasts
        )
    )
