"""The United States in 2020, as in Droste and Stock (2021)."""

from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from epimodels import behavioral
from epimodels.data import context, jhu
from epimodels.errors import InputError, require_known
from epimodels.runs.result import amend
from epimodels.studies.folder import find_files, hashes
from epimodels.studies.options import changed
from epimodels.studies.scorecard import if_close, score, unscored

__all__ = ["OPTIONS", "POPULATION", "load", "replicate"]

POPULATION = 328_000_000
OPTIONS: dict[str, Any] = {"start": "2020-03-15", "end": "2020-12-17"}
_FILES = {"hours": "AWHI.csv", "employment": "Employment - National - Daily.csv"}
_BASELINE = pd.Timestamp("2020-02-01")

Interpolation = Literal["employment", "spline"]


def _paths(data_dir: str | Path | None) -> dict[str, Path]:
    deaths = find_files(data_dir, "countries", {"deaths": jhu.FILES["deaths"]})
    return find_files(data_dir, "us", _FILES) | deaths


def file_hashes(data_dir: str | Path | None) -> dict[str, str]:
    return hashes(_paths(data_dir))


def load(
    data_dir: str | Path | None = None, interpolation: Interpolation = "employment"
) -> pd.DataFrame:
    """Return the table that `behavioral.fit` takes.

    Args:
        data_dir: the folder that holds us/ and countries/. By default $EPIMODELS_DATA_DIR, or
            downloads.
        interpolation: what turns monthly hours into daily ones.

    Returns:
        `date`, daily `deaths`, and `activity` as the log of hours worked relative to February 2020.

    Raises:
        InputError: if a file is missing or cannot be read.
    """
    require_known([interpolation], ("employment", "spline"), "interpolation")
    paths = _paths(data_dir)
    monthly, totals = context.read_hours(paths["hours"]), jhu.read_totals(paths["deaths"])
    if _BASELINE not in monthly or "US" not in totals:
        raise InputError("The files lack hours for February 2020, or deaths for the US.")
    guide = context.read_employment(paths["employment"]) if interpolation == "employment" else None
    hours = behavioral.daily_activity(monthly["2020":"2021"], guide)
    series = {"deaths": totals["US"].diff(), "activity": np.log(hours / monthly[_BASELINE])}
    return pd.DataFrame(series).dropna().reset_index(names="date")


def _scorecard(fit: behavioral.Fit) -> list[dict[str, Any]]:
    """The appendix has plots and no estimates, so only the direction of its claims is scored."""
    rows = []
    main = fit.data["windows"].dataset

    def ratio(quantity: str, other: str, figure: str, note: str, **where: str) -> None:
        if other in fit.data and main.attrs["weeks"] == 8:
            ours, base = (
                rolled[figure].sel(where).median() for rolled in (fit.data[other].dataset, main)
            )
            row = score(quantity, np.nan, float(ours / base), (1, np.inf), note)
            rows.append(if_close(row))

    note = "The appendix says, without a figure, that longer windows fit worse."
    ratio("weekly error, 12 over 8 weeks", "windows_12_weeks", "weekly_deaths_error", note)
    note = "The appendix says, without a figure, that shorter windows give wider bands."
    for name in ("kappa1", "beta1"):
        quantity = f"standard error of {name}, 6 over 8 weeks"
        ratio(quantity, "windows_6_weeks", "pooled_error", note, parameter=name)
    for name, row in fit.table[["kappa1", "beta1", "kappa0", "beta0"]].median().items():
        note = "Median over windows. The appendix gives no units and no numerical estimates."
        rows.append(unscored(str(name), row, note))
    return rows


def replicate(
    data_dir: str | Path | None = None,
    *,
    interpolation: Interpolation = "employment",
    **options: Any,
) -> behavioral.Fit:
    """Rerun and score the behavioural SIR of Droste and Stock (2021).

    Args:
        data_dir: the folder that holds us/ and countries/. By default $EPIMODELS_DATA_DIR, or
            downloads.
        interpolation: what turns monthly hours into daily ones.
        options: further arguments of `behavioral.fit`.

    Returns:
        The fit to the paper's sample with windows of 8, 6 and 12 weeks, and its `scorecard`.

    Raises:
        InputError: if a file is missing, or an option is out of range.
    """
    if options.get("calibration") == behavioral.Calibration():
        del options["calibration"]
    study: dict[str, Any] = OPTIONS | {"population": POPULATION, "compare_weeks": (6, 12)}
    varied = changed(partial(behavioral.fit, **study), options)
    varied += changed(load, {"interpolation": interpolation})
    fit = behavioral.fit(load(data_dir, interpolation), **study | options)
    amend(fit, "scorecard", _scorecard(fit))
    unit = "log hours relative to February 2020"
    settings = {"source": "us", "activity": unit, "interpolation": interpolation, "changed": varied}
    amend(fit, "settings", settings)
    amend(fit, "inputs", file_hashes(data_dir))
    return fit
