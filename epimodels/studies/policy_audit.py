"""The simulations of Bou Sleiman and Gauthier (2021), replicated many times."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epimodels import audit, panel
from epimodels.data.table import read_columns
from epimodels.errors import InputError, ResultWarning
from epimodels.panel.table import transform
from epimodels.runs.result import amend
from epimodels.studies.folder import find_files, hashes
from epimodels.studies.options import changed
from epimodels.studies.scorecard import score, to_rounding

__all__ = ["replicate"]

_FILES = {"states": "all-states-history.csv"}
_IMPUTED = [
    f"{name}:{how}" for name in ("gsynth", "matrix-completion") for how in ("cumulative", "raw")
]
_REGRESSIONS = ("did", "event-study", "imputation", "group-time", "theory")
_PAPER = {  # its designs, with its estimators and those that have become standard since
    "two-unit": ["did:log", "did:growth", "theory:log", "theory:growth"],
    "staggered": [
        *(f"{name}:{how}" for name in _REGRESSIONS for how in ("log", "growth")),
        "poisson",
    ],
    "one-treated": [*_IMPUTED, "synthetic-control:raw", "synthetic-did:raw"],
}
_STRESS: dict[str, dict[str, float]] = {  # on the staggered design, with noise of 10%
    "noise": {},
    "wrong removal rate": {"assumed_removal_rate": 0.15},
    "under-reporting": {"reporting": 0.3, "assumed_reporting": 1.0},
    "rising testing": {
        "reporting": 0.2,
        "final_reporting": 0.5,
        "reporting_sd": 0.2,
        "assumed_reporting": 1.0,
    },
}
_TABLE_1 = {  # the estimate and M, where each depends on the authors' draw
    ("staggered", "event-study", "log"): (None, 0.45),
    ("staggered", "event-study", "growth"): (None, 0.44),
    ("one-treated", "gsynth", "cumulative"): (-680_361, 0.08),
    ("one-treated", "gsynth", "raw"): (-71_985, 3.44),
    ("one-treated", "matrix-completion", "cumulative"): (1_439_814, 0.90),
    ("one-treated", "matrix-completion", "raw"): (85_885, 0.76),
}
_TWO_UNIT: dict[Any, tuple[str, ...]] = {
    "log": ("-0.28", "0.06", "0.07"),
    "growth": ("0.01", "0.01", "0.13"),
}
_COLUMNS: dict[str, Any] = {
    "unit": "unit",
    "time": "period",
    "outcome": "cases",
    "treatment": "treated",
}


def file_hashes(data_dir: str | Path | None) -> dict[str, str]:
    return hashes(find_files(data_dir, "us", _FILES))


def _states(path: Path) -> xr.Dataset:
    table = read_columns(path, ["positiveincrease"], text=["state"])
    if table.duplicated(["state", "date"]).any():
        raise InputError(f"{path} has a date twice for one state. Use the file as published.")
    cases = table.pivot(index="state", columns="date", values="positiveincrease")
    return _as_lines(cases.loc[:, "2020-03-01":"2020-06-30"])


def _as_lines(cases: pd.DataFrame) -> xr.Dataset:
    coords = {"line": cases.index.to_numpy(object), "period": cases.columns.to_numpy()}
    return xr.Dataset({"cases": (("line", "period"), cases.to_numpy())}, coords)


def _examples() -> dict[str, xr.Dataset]:
    def second_unit(column: str = "untreated_cases", **changes: float) -> np.ndarray:
        return (
            audit.simulate(audit.preset("two-unit", **changes))
            .query("unit == 1")[column]
            .to_numpy()
        )

    confounding = {
        "Policy and confounder": second_unit("cases", periods=100),
        "Confounder alone": second_unit(periods=100),
        "Neither": second_unit(periods=100, decay=0),
    }
    trends = {"Contact 0.30": second_unit(), "Contact 0.36": second_unit(contact=0.36)}
    lines = {"confounding": confounding, "common_trends": trends}
    return {name: _as_lines(pd.DataFrame(cases).T) for name, cases in lines.items()}


def _event_studies(seed: int) -> xr.Dataset:
    table, paths = audit.simulate(audit.preset("staggered"), seed=seed), {}
    for how in ("log", "growth"):
        stocks = {
            stock: transform(table[stock].to_numpy().reshape(50, -1), how).ravel()
            for stock in ("infected", "susceptible")
        }
        for name, controls in (("Agnostic", []), ("Theory-driven", list(stocks))):
            fit = panel.fit(
                table.assign(**stocks),
                **_COLUMNS,
                estimator="event-study",
                transform=how,
                covariates=controls,
            )
            paths[f"{name}, {how}"] = fit.table.to_xarray()
    return xr.concat(
        paths.values(), pd.Index(list(paths), name="specification", dtype=object), join="outer"
    )


def _scorecard(result: audit.Audit) -> list[dict[str, Any]]:
    rows, runs = [], {tuple(labels.values()): found for labels, found in result._runs}
    note = "To the paper's rounding. Contact decays, as its text says; B1 prints the other sign."
    for how, printed in _TWO_UNIT.items():
        fit = panel.fit(
            audit.simulate(audit.preset("two-unit")), **_COLUMNS, transform=how
        ).summary()
        ours = fit["effect"], fit["se"], runs["two-unit", "did", how]["metric"].item()
        for what, figure, value in zip(("estimate", "SE", "M"), printed, ours, strict=True):
            rows.append(to_rounding(f"did {how} {what}", figure, value, note))
    for key, published in _TABLE_1.items():
        for column, theirs in zip(("estimate", "metric"), published, strict=True):
            if theirs is not None:
                values = runs[key][column].dropna()
                note = (
                    "The paper shows one draw, held against the middle 95% of ours, whose median "
                    f"is shown. It is above {(values < theirs).sum()} of our {len(values)}."
                )
                name = f"{key[1]} {key[2]} {column.replace('metric', 'M')}"
                band = tuple(values.quantile([0.025, 0.975]))
                rows.append(score(name, theirs, values.median(), band, note, of_published=True))
    return rows


def replicate(data_dir: str | Path | None = None, *, seed: int = 0, **counts: Any) -> audit.Audit:
    """Audit the paper's three designs, and then the structural model where it is misinformed.

    Args:
        data_dir: the folder of the studies' files. By default they are downloaded.
        seed: the random seed.
        **counts: `replications` and `slow_replications`, as for `audit.run`.

    Returns:
        The scores, with the paper's illustrations and the scorecard against its Table 1.

    Raises:
        InputError: if the file of US states is missing or altered, or a count is out of range.
    """
    paths = find_files(data_dir, "us", _FILES)
    states = _states(paths["states"])
    designs = {name: audit.preset(name) for name in _PAPER}
    designs |= {
        name: audit.preset("staggered", noise=0.1, **changes) for name, changes in _STRESS.items()
    }
    estimators = _PAPER | {name: ["event-study:log", "structural"] for name in _STRESS}
    result = audit.run(designs, estimators, seed=seed, **counts)
    with warnings.catch_warnings(action="ignore", category=ResultWarning):  # the flaws on show
        groups = _examples() | {"event_studies": _event_studies(seed), "states": states}
        amend(result, "scorecard", _scorecard(result))
    for name, group in groups.items():
        result.data[name] = group
    amend(result, "settings", {"source": "policy-audit", "changed": changed(audit.run, counts)})
    amend(result, "inputs", hashes(paths))
    return result
