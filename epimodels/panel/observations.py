"""From a table to the units and cells that an estimator can use."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from epimodels.data.frames import as_table
from epimodels.data.names import name_among, require_columns, require_unique
from epimodels.errors import InputError
from epimodels.panel.model import ESTIMATORS, SYNTHETIC
from epimodels.panel.table import Grids, arrange, as_numbers, transform
from inference.panel.types import Panel


@dataclass(frozen=True)
class Sample(Grids):
    """With a dose, `treated` says where it is not 0."""

    dose: np.ndarray | None = None
    weights: np.ndarray | None = None
    clusters: np.ndarray | None = None  # a code for each unit

    @property
    def adoption(self) -> np.ndarray:
        """The treated units' first treated periods, counted from 0."""
        return self.treated[self.ever_treated].argmax(1)

    @property
    def panel(self) -> Panel:
        treatment = self.treated if self.dose is None else self.dose
        # Spelling out the defaults lets all four combinations share one compilation.
        weights = np.ones_like(self.outcome) if self.weights is None else self.weights
        clusters = pd.factorize(self.units if self.clusters is None else self.clusters)[0]
        weights = weights / weights[self.seen].mean()
        return Panel(self.outcome, treatment, self.covariates, weights, clusters)

    def take(self, rows: np.ndarray) -> "Sample":
        own = {name: getattr(self, name) for name in ("dose", "weights", "clusters")}
        taken = {name: values[rows] for name, values in own.items() if values is not None}
        return replace(cast(Sample, super().take(rows)), **taken)

    def warn(self, message: str) -> "Sample":
        return cast(Sample, super().warn(message))

    def drop(self, rows: np.ndarray, reason: str) -> "Sample":
        return cast(Sample, super().drop(rows, reason))

    def without(self, cells: np.ndarray | np.bool_, message: str) -> "Sample":
        """Leave out these cells, and say so if any of them had an outcome."""
        if not (cells & self.seen).any():
            return self
        return replace(self, outcome=np.where(cells, np.nan, self.outcome)).warn(message)


def _column(table: pd.DataFrame, role: str) -> pd.Series:
    name = name_among(role, table)
    require_columns([name], list(table.columns))
    require_unique(list(table.columns), [name], "The table")
    return table[name]


def _cluster_codes(sample: Sample, codes: np.ndarray, name: str) -> np.ndarray:
    lowest, highest = np.fmin.reduce(codes, 1), np.fmax.reduce(codes, 1)
    if (lacking := np.isnan(lowest)).any():
        raise InputError(f"{sample.units[lacking][0]} has no {name}, so it is in no cluster.")
    if (split := lowest != highest).any():
        raise InputError(
            f"{sample.units[split][0]} has more than one {name}. A unit's errors are correlated "
            "over time, so a cluster must hold whole units."
        )
    return lowest


def _weighted(sample: Sample, weights: np.ndarray, name: str) -> Sample:
    if (negative := weights < 0).any():
        raise InputError(f"{name} is a weight, but is negative for {sample.where(negative)}.")
    lacking = sample.seen & ~(weights > 0)
    if lacking.any():
        message = f"{lacking.sum():,} cells, as for {sample.where(lacking)}, have no {name} above 0"
        sample = sample.without(lacking, f"{message}, and are left out.")
    return replace(sample, weights=np.nan_to_num(weights))


def read(
    table: pd.DataFrame,
    roles: tuple[str, str, str, str],
    covariates: Sequence[str],
    weights: str | None,
    cluster: str | None,
    takes_dose: bool,
) -> Sample:
    """The roles are the unit, time, outcome and treatment. Other columns pass as covariates."""
    if not isinstance(table, pd.DataFrame) or table.empty:
        arrange(table, *roles, covariates)  # which names the fault
    table, extras = as_table(table), {}
    treatment = as_numbers(_column(table, roles[3]))
    if takes_dose and not treatment.dropna().isin([0, 1]).all():
        extras[f"{roles[3]} (the dose)"] = dose = treatment
        table = table.assign(**{str(dose.name): (dose != 0).astype(float).where(dose.notna())})
    if weights is not None:
        extras[f"{weights} (the weight)"] = as_numbers(_column(table, weights))
    if cluster is not None:
        cells = _column(table, cluster)
        labels = cells.map(str).str.strip().where(cells.notna()).replace("", None)
        codes = pd.factorize(labels)[0]
        extras[f"{cluster} (the cluster)"] = np.where(codes < 0, np.nan, codes)

    grids = arrange(table.assign(**extras), *roles, [*covariates, *extras])
    own, others = np.split(grids.covariates, [len(covariates)])
    sample, rest = replace(Sample(**vars(grids)), covariates=own), list(others)
    if cluster is not None:
        sample = replace(sample, clusters=_cluster_codes(sample, rest.pop(), cluster))
    if weights is not None:
        sample = _weighted(sample, rest.pop(), weights)
    return replace(sample, dose=np.nan_to_num(rest.pop())) if rest else sample


def transformed(sample: Sample, how: str) -> Sample:
    if how in ("log", "growth") and (negative := sample.outcome < 0).any():
        sample = sample.warn(
            f"Negative outcomes, as for {sample.where(negative)}, have no log: {negative.sum():,} "
            "cells are left out."
        )
    if how in ("log", "growth") and (zero := sample.outcome == 0).any():
        sample = sample.warn(
            f"Outcomes of 0, as for {sample.where(zero)}, have no log: {zero.sum():,} cells are "
            "left out. If the treatment causes zeros, that biases the effect; --estimator poisson "
            "keeps them."
        )
    if how == "cumulative" and (gaps := np.isnan(sample.outcome)).any():
        raise InputError(
            f"A running total needs every period, and there is none for {sample.where(gaps)}."
        )
    return replace(sample, outcome=transform(sample.outcome, how))


def _require_connected(cells: np.ndarray, sample: Sample) -> None:
    units, periods = np.nonzero(cells)
    size = sum(cells.shape)
    links = coo_array((np.ones(len(units)), (units, periods + len(cells))), (size, size))
    groups = connected_components(links, directed=False)[1][: len(cells)][units]
    if (apart := groups != groups[0]).any():
        raise InputError(
            f"{sample.units[units[0]]} and {sample.units[units[apart][0]]} are in groups that "
            "share no period, so they cannot be compared. Fit the groups separately."
        )


def comparable(sample: Sample, estimator: str) -> np.ndarray:
    """Return the cells from which unit and period effects are learned."""
    source = ESTIMATORS[estimator].learns_from
    if source == "never":
        return sample.seen & ~sample.ever_treated[:, None]
    return sample.seen & (sample.treated == 0) if source == "untreated" else sample.seen


def _counts(sample: Sample) -> Sample:
    """A unit or period of zeros has an effect of minus infinity, and says nothing of the rest."""
    if (negative := sample.outcome < 0).any():
        sample = sample.without(
            negative,
            f"Negative counts, as for {sample.where(negative)}, have no Poisson mean: "
            f"{negative.sum():,} cells are left out.",
        )
    positive = sample.seen & (sample.outcome > 0)
    if not (positive * sample.treated).any():
        raise InputError(
            "Every treated count is 0, so the effect on the log mean is infinite. Use did."
        )
    empty = sample.seen.any(0) & ~positive.any(0)
    sample = sample.without(empty, f"{empty.sum()} periods have only zeros, and are left out.")
    return sample.drop(sample.seen.any(1) & ~positive.any(1), "only counts of 0")


def _balanced(sample: Sample) -> Sample:
    """Weights match whole paths, so every unit must have every period that is used."""
    rows = sample.ever_treated
    lacking = sample.seen.any(0) & ~(sample.seen[rows].any(0) & sample.seen[~rows].any(0))
    sample = sample.without(
        lacking, f"{lacking.sum()} periods lack the treated or the controls, and are left out."
    )
    incomplete = (sample.seen.any(0) & ~sample.seen).any(1)
    return sample.drop(incomplete, "missing periods, which synthetic weights cannot take")


def _fixed_weights(sample: Sample) -> Sample:
    if sample.weights is None:
        return sample
    weights = np.where(sample.seen, sample.weights, np.nan)
    if (np.nanmax(weights, 1) > np.nanmin(weights, 1)).any():
        sample = sample.warn("group-time weighs whole units, so each has the mean of its weights.")
    return replace(sample, weights=np.nanmean(weights, 1, keepdims=True) * sample.seen)


def _with_earlier_periods(sample: Sample, estimator: str) -> Sample:
    needs = ESTIMATORS[estimator]
    stops = np.diff(sample.treated, prepend=0) < 0
    if needs.lasting and stops.any():
        raise InputError(
            f"The treatment stops for {sample.where(stops)}, and {estimator} needs one that lasts. "
            "Cut those rows, or use imputation or matrix-completion."
        )
    earlier, least = (sample.seen & (sample.treated == 0)).sum(1), needs.earlier
    if not (earlier * sample.ever_treated).any():
        raise InputError(
            "No treated unit has a pre-period: each is treated whenever it is observed."
        )
    reason = "no untreated period" if least == 1 else f"fewer than {least} untreated periods"
    return sample.drop(sample.ever_treated & (earlier < least), reason)


def usable(sample: Sample, estimator: str) -> Sample:
    """Drop what the estimator cannot use, and put the treated units first."""
    source = ESTIMATORS[estimator].learns_from
    if estimator == "poisson":
        sample = _counts(sample)
    sample = sample.drop(sample.seen.sum(1) < 2, "fewer than two usable periods")
    if estimator in SYNTHETIC and not sample.ever_treated.all():
        sample = _balanced(sample)
    if sample.dose is None:
        sample = _with_earlier_periods(sample, estimator)
    if source == "never" and (~sample.ever_treated).sum() < 3:
        gone = f" That is after dropping {', '.join(sample.dropped)}." if sample.dropped else ""
        raise InputError(f"{estimator} needs at least 3 units that are never treated.{gone}")
    if (lacking := sample.seen.any(0) & ~comparable(sample, estimator).any(0)).any():
        sample = sample.without(
            lacking,
            f"{lacking.sum()} of the periods have no untreated unit to compare with, and are left "
            "out.",
        )
        sample = sample.drop(~(sample.seen & (sample.treated == 0)).any(1), "no comparable period")
    if len(sample.units) < 2 or not (sample.seen * sample.treated).any():
        raise InputError("No treated cell has another unit to be compared with.")
    if sample.clusters is not None and len(set(sample.clusters)) < 2:
        raise InputError("All units are in one cluster, and clustered errors need several.")
    _require_connected(comparable(sample, estimator), sample)
    if estimator == "group-time":
        sample = _fixed_weights(sample)
    return sample.take(np.argsort(~sample.ever_treated, kind="stable"))
