"""How the latest counts are usually revised, as learnt from the table's earlier versions."""

from typing import NamedTuple

import numpy as np

_VERSIONS = 20  # weekly ones, at most
_SETTLED = 4  # versions later; a change after that is a new definition, not a late report
_REVISED_DAYS = 21
_MEMORY = 8.0  # versions, in which a version's weight halves
_PRIOR_VERSIONS = 2.0  # a region's own record counts for half once it has this many
_PRIOR_COUNT = 10.0  # people; the revision of a smaller count says little


class Rows(NamedTuple):
    """One series' reports in order of `as_of`. Days count from the first of a grid."""

    region: np.ndarray
    day: np.ndarray
    as_of: np.ndarray
    value: np.ndarray
    shape: tuple[int, int]

    def version(self, day: int) -> np.ndarray:
        """Return the values by region and day as they stood on `day`."""
        count = np.searchsorted(self.as_of, day, side="right")
        newest = np.full(self.shape, -1)
        np.maximum.at(newest, (self.region[:count], self.day[:count]), np.arange(count))
        values = np.where(newest >= 0, self.value[newest], np.nan)
        values[:, max(day, 0) :] = np.nan
        return values


class Revision(NamedTuple):
    """What is still to come.

    Attributes:
        factor: by region, and by days before its last value: the settled count over the present.
        variance: by region, of the log of its last week's total after that correction.
        versions: how many earlier versions these rest on.
    """

    factor: np.ndarray
    variance: np.ndarray
    versions: int


def last_days(values: np.ndarray) -> np.ndarray:
    """Return the last column with a value in each row, or -1."""
    return np.where(np.isfinite(values), np.arange(values.shape[1]), -1).max(axis=1)


def _earlier_versions(rows: Rows, origin: int) -> list[np.ndarray]:
    """Return the table at the origin and at whole weeks before, if it had changed since."""
    ages = np.unique((origin - rows.as_of) // 7)[: _VERSIONS + 1]
    return [rows.version(origin - 7 * age) for age in ages]


def _shrunk(values: np.ndarray, weights: np.ndarray, sharing: float) -> np.ndarray:
    """Average over versions (axis 0), and draw each region (axis 1) towards all regions."""
    total, weight = (values * weights).sum(axis=0), weights.sum(axis=0)
    common = sharing * total.sum(axis=0) / (weight.sum(axis=0) + _PRIOR_VERSIONS)
    return (total + _PRIOR_VERSIONS * common) / (weight + _PRIOR_VERSIONS)


def usual_revision(rows: Rows, origin: int) -> Revision:
    """Compare the last days of each earlier version with what they became."""
    versions, regions = _earlier_versions(rows, origin), rows.shape[0]
    if len(versions) < 2:
        return Revision(np.ones((regions, _REVISED_DAYS)), np.zeros(regions), 0)
    pairs = []
    for age, version in enumerate(versions[1:], 1):
        days = last_days(version)[:, None] - np.arange(_REVISED_DAYS)
        later = versions[max(age - _SETTLED, 0)]
        pair = np.stack(
            [np.take_along_axis(counts, days.clip(0), axis=1) for counts in (version, later)]
        )
        moved_on = last_days(later) > days[:, 0]
        pairs.append(np.where((days >= 0) & moved_on[:, None], pair, np.nan))
    first, settled = np.stack(pairs, axis=1)
    usable = (first >= 0) & (settled >= 0)
    first, settled = np.where(usable, first, 0), np.where(usable, settled, 0)
    recency = 0.5 ** (np.arange(len(first)) / _MEMORY)[:, None, None]

    weights = recency * settled / (settled + _PRIOR_COUNT)
    lacking = 1 - np.clip((first + 0.1) / (settled + 0.1), 0, 1.5)
    factor = 1 / (1 - _shrunk(lacking, weights, sharing=1.0)).clip(0.05)

    corrected, week = (first * factor)[..., :7].sum(axis=2), settled[..., :7].sum(axis=2)
    errors = (np.log1p(week) - np.log1p(corrected)).clip(-0.5, 0.5)
    variance = _shrunk(errors**2, recency[..., 0] * week / (week + _PRIOR_COUNT), sharing=1.0)
    return Revision(factor, variance, len(first))
