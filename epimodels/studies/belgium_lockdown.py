"""Belgium's lockdowns, as in section 5 of Arias, Fernández-Villaverde, Rubio-Ramírez and Shin."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from epimodels import lockdown, sird
from epimodels.data import context
from epimodels.data.daily import daily_table
from epimodels.errors import InputError, warn_all
from epimodels.runs.checkpoint import within
from epimodels.runs.result import amend, table_hash
from epimodels.studies import belgium
from epimodels.studies.folder import find_files, hashes
from epimodels.studies.options import changed
from epimodels.studies.scorecard import if_close, not_comparable, score

__all__ = ["load", "replicate"]

_FILES = {
    "stringency": "covid-stringency-index.csv",
    "mobility": "2020_BE_Region_Mobility_Report.csv",
    "temperature": "dailyStatistics_T2m_Bruxelles.csv",
}
_TRACKER = {"activity": "weekly_tracker.csv"}
# Euros. The paper prices an average fall of 0.27 in its index, over 90 days, at 29 a head.
_GDP_PER_HEAD = 37_000
_LIFE_VALUE = 4_300_000
_GDP_PER_SENTIMENT = 1.17  # Table A.1
_TABLE_3 = {  # median and 68% interval
    "reproduction": (0.85, 0.23, 2.46),
    "mobility": (2.44, 0.62, 7.67),
    "new_cases": (0.67, 0.19, 1.73),
    "deaths_hospital": (8.94, 2.75, 22.14),
    "deaths_home": (5.50, 1.44, 14.91),
    "activity": (20.36, 5.58, 56.66),
}
_SUBSTITUTE = (
    "The paper's daily news sentiment index is not public, so activity is the OECD Weekly Tracker "
    "of GDP. The euro figures and the rule's coefficient on activity are not comparable with the "
    "paper's."
)


def _paths(data_dir: str | Path | None, with_tracker: bool) -> dict[str, Path]:
    return find_files(data_dir, "belgium", _FILES | (_TRACKER if with_tracker else {}))


def input_hashes(
    data_dir: str | Path | None, fit: sird.Fit, with_tracker: bool = True
) -> dict[str, str]:
    draws = fit.data["posterior"].to_dataset().to_dataframe(["chain", "draw"]).sort_index(axis=1)
    return hashes(_paths(data_dir, with_tracker)) | {"SIRD fit": table_hash(draws)}


def load(data_dir: str | Path | None = None, sentiment: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return the series that `lockdown.analyse` takes.

    Args:
        data_dir: the folder that holds belgium/. By default $EPIMODELS_DATA_DIR, or downloads.
        sentiment: the paper's news sentiment index, as a table of date and activity, in place of
            the OECD's tracker.

    Returns:
        `date`, `stringency` (0 to 100), `mobility` (percentage points from its baseline),
        `temperature` (°C) and `activity`.

    Raises:
        InputError: if a file is missing or cannot be read.
    """
    paths = _paths(data_dir, sentiment is None)
    series = {
        "stringency": context.read_stringency(paths["stringency"], "Belgium"),
        "mobility": context.read_mobility(paths["mobility"], "Belgium"),
        "temperature": context.read_temperature(paths["temperature"]),
    }
    if sentiment is None:
        series["activity"] = context.read_weekly_tracker(paths["activity"], "Belgium")
    else:
        series["activity"] = daily_table(sentiment, ["activity"])[0]["activity"]
    return pd.DataFrame(series).sort_index().reset_index(names="date")


def _scorecard(summary: dict[str, Any], same_activity: bool) -> list[dict[str, Any]]:
    def priced(row: dict[str, Any]) -> dict[str, Any]:
        return (
            row if same_activity else not_comparable(row, "The activity series is not the paper's.")
        )

    rows = []
    for name, (median, *band) in _TABLE_3.items():
        ours, note = (
            summary["policy_rule"][name]["median"],
            "Posterior median, within Table 3's 68% interval.",
        )
        row = if_close(score(f"policy_rule.{name}", median, ours, (band[0], band[1]), note))
        rows.append(priced(row) if name == "activity" else row)

    lives = summary["deaths_averted"]
    note = "The paper gives no interval, so its round figure is held against our 68% band."
    if summary.get("distinguishable") is False:
        note += " Ours cannot be told from its placebos."
    rows.append(
        score(
            "deaths_averted",
            1000,
            lives["median"],
            (lives["q16"], lives["q84"]),
            note,
            of_published=True,
        )
    )
    note = "Euros; posterior median, within the paper's 68% interval."
    rows.append(
        priced(
            if_close(score("cost_per_head", 1, summary["cost_per_head"]["median"], (-26, 29), note))
        )
    )
    note = "Euros; the 84% quantile. As in the paper, it must lie below the lowest value of a life."
    ours = summary["cost_per_life_saved"]["q84"] or math.inf
    rows.append(
        priced(
            if_close(score("cost_per_life_saved.q84", 330_000, ours, (-math.inf, 2_200_000), note))
        )
    )

    if gap := summary.get("projections"):
        rows.append(
            score(
                "median stringency",
                58.33,
                gap["threshold"],
                (58.325, 58.335),
                "To the paper's rounding.",
            )
        )
        note = (
            "The most that high stringency averts in two weeks. The paper's figure is a round one; "
            "the range is a fifth either side."
        )
        rows.append(
            score(
                "projections.deaths_averted.upper",
                250,
                gap["deaths_averted"]["upper"],
                (200, 300),
                note,
            )
        )
        middle = sum(gap["cost_per_head"].values()) / 2
        row = score("projections.cost_per_head", 3, middle, (2, 4), "")
        rows.append(
            not_comparable(
                row, "Euros; the middle of each range. The paper's is for 7 days, ours for 14."
            )
        )
    if not summary["converged"]:
        return [not_comparable(row, "The fit has not converged.") for row in rows]
    return rows


def replicate(
    data_dir: str | Path | None = None,
    *,
    fit: sird.Fit | None = None,
    sentiment: pd.DataFrame | None = None,
    seed: int = 0,
    **options: Any,
) -> lockdown.Lockdown:
    """Rerun and score the effects and costs of lockdowns in Arias et al. (2022).

    Args:
        data_dir: the folder that holds belgium/. By default $EPIMODELS_DATA_DIR, or downloads.
        fit: a run of belgium-sird to reuse. Without it, the SIRD is fitted first.
        sentiment: the paper's news sentiment index, as a table of date and activity, in place of
            the OECD's tracker.
        seed: the random seed.
        options: further arguments of `lockdown.analyse`.

    Returns:
        The analysis, with its `scorecard`.

    Raises:
        InputError: if a file is missing, or `fit` has another population or other dates.
        NumericalError: if hardly any draw meets the restrictions.
    """
    series = load(data_dir, sentiment)
    place = within(options.get("checkpoint"), "sird")
    fit = fit or sird.fit(
        belgium.load_for(place, data_dir),
        belgium.POPULATION,
        seed=seed,
        checkpoint=place,
        **belgium.OPTIONS,
    )
    paper = {
        "population": belgium.POPULATION,
        "start": belgium.OPTIONS["start"],
        "end": belgium.OPTIONS["end"],
    }
    for name, value in paper.items():
        if fit.settings[name] != value:
            raise InputError(
                f"The SIRD run has {name} {fit.settings[name]}, where the study has {value}. Use a "
                "run of `replicate belgium-sird`, or analyse this one with `epimodels lockdown`."
            )
    result = lockdown.analyse(
        fit,
        series,
        gdp_per_head=_GDP_PER_HEAD,
        life_value=_LIFE_VALUE,
        gdp_per_activity=1 if sentiment is None else _GDP_PER_SENTIMENT,
        seed=seed,
        **options,
    )
    if sentiment is None:
        amend(result, "warnings", [_SUBSTITUTE])
        warn_all([_SUBSTITUTE])
    rows = _scorecard(result.summary(), sentiment is not None)
    if reason := belgium.departure(fit):
        rows = [not_comparable(row, reason) for row in rows]
        warn_all(unscored := [f"{reason} So nothing is scored."])
        amend(result, "warnings", unscored)
    amend(result, "scorecard", rows)
    varied = changed(lockdown.analyse, options) + changed(load, {"sentiment": sentiment})
    amend(result, "settings", {"source": "belgium", "currency": "euro", "changed": varied})
    amend(result, "inputs", input_hashes(data_dir, fit, sentiment is None))
    return result
