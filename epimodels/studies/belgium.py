"""Belgium in 2020, as in Arias, Fernández-Villaverde, Rubio-Ramírez and Shin (2022)."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epimodels import sird
from epimodels.data import sciensano
from epimodels.errors import warn_all
from epimodels.runs.checkpoint import Place, stored_settings
from epimodels.runs.result import amend, table_hash
from epimodels.sird.observations import prepare
from epimodels.sird.parameters import PAPERS_NOISE
from epimodels.sird.priors import logit
from epimodels.studies.download import data_folder
from epimodels.studies.folder import find_files, hashes
from epimodels.studies.options import changed
from epimodels.studies.scorecard import not_comparable, score
from inference.numerics.devices import Threads

__all__ = ["OPTIONS", "POPULATION", "load", "published_parameters", "replicate"]

POPULATION = 11_484_055
OPTIONS: sird.Options = {
    "start": "2020-03-15",
    "end": "2020-11-30",
    "noise": dict(PAPERS_NOISE),  # with which `sird.fit` also truncates, as the paper does
}
_FILES = {
    "deaths": "COVID19BE_MORT.csv",
    "deaths_hospital": "sciensano_detailed_mortality.csv",
    "hospitalized": "COVID19BE_HOSP.csv",
    "cases": "COVID19BE_CASES_AGESEX.csv",
}
# Herzog et al. (2020), doi:10.1101/2020.06.08.20125179, as the paper uses them: its section 3 gives
# the collection periods, and its figure 4(a) the per cent with antibodies.
_SURVEYS = (
    ("2020-03-30", "2020-04-05", 2.9),
    ("2020-04-20", "2020-04-26", 6.0),
    ("2020-05-18", "2020-05-25", 6.9),
    ("2020-06-08", "2020-06-13", 5.5),
    ("2020-06-29", "2020-07-03", 4.5),
)
_READING = 0.002  # by how much two readings of that figure may differ, as shares
_OWN_SURVEYS, _REVISED_SURVEYS = (
    "herzog_2020_seroprevalence.csv",
    "sero_national_overall_herzog.csv",
)
_REVISED = (
    "This run began with the authors' later revision of the surveys, and keeps it. For the paper's "
    "figures, start again with --overwrite."
)
_TABLE_2 = pd.DataFrame(
    {
        "removal_rate": (0.072, 0.076, 0.055, 0.106),
        "hospital_exit_rate": (0.211, 0.195, 0.161, 0.232),
        "home_exit_rate": (0.131, 0.139, 0.083, 0.207),
        "contact_step": (0.159, 0.182, 0.123, 0.253),
        "admission_step": (0.166, 0.175, 0.138, 0.220),
        "hospital_fatality_step": (0.085, 0.090, 0.063, 0.121),
        "home_fatality_step": (0.129, 0.147, 0.116, 0.182),
        "detection_step": (0.264, 0.343, 0.170, 0.730),
        "initial_susceptible": (0.973, 0.977, 0.960, 0.991),
        "initial_infectious": (0.0008, 0.0014, 0.0006, 0.0026),
        "initial_log_contact": [math.log(rate) for rate in (0.349, 0.371, 0.237, 0.595)],
        "initial_logit_admission": [logit(share) for share in (0.236, 0.148, 0.065, 0.316)],
        "initial_logit_hospital_fatality": [logit(share) for share in (0.144, 0.136, 0.098, 0.187)],
        "initial_logit_home_fatality": [logit(share) for share in (0.043, 0.025, 0.009, 0.069)],
        "initial_logit_detection": (-1.028, -1.483, -2.585, -0.571),
        "false_negative": (0.119, 0.123, 0.079, 0.172),
    },
    index=["mode", "mean", "q05", "q95"],
)
_LOG_POSTERIOR = {"mode": (281.24, 1.34), "mean": (280.82, 1.11)}  # mean and SD over evaluations


def _paths(data_dir: str | Path | None) -> dict[str, Path]:
    has_own = (data_folder(data_dir) / "belgium" / _OWN_SURVEYS).is_file()
    return find_files(
        data_dir, "belgium", _FILES | ({"seroprevalence": _OWN_SURVEYS} if has_own else {})
    )


def _papers_surveys() -> pd.Series:
    return pd.concat(
        pd.Series(percent / 100, pd.date_range(start, end)) for start, end, percent in _SURVEYS
    )


def file_hashes(data_dir: str | Path | None) -> dict[str, str]:
    return hashes(_paths(data_dir))


def load(data_dir: str | Path | None = None) -> pd.DataFrame:
    """Read Belgium's series.

    Args:
        data_dir: the folder that holds belgium/. By default $EPIMODELS_DATA_DIR, or downloads.

    Returns:
        The daily table that `sird.fit` takes.

    Raises:
        InputError: if a file is missing and cannot be downloaded.
    """
    paths = _paths(data_dir)
    own = paths.get("seroprevalence")
    series = {
        "deaths": sciensano.read_events(paths["deaths"], "deaths"),
        "deaths_hospital": sciensano.read_hospital_deaths(paths["deaths_hospital"]),
        "hospitalized": sciensano.read_occupancy(paths["hospitalized"]),
        "cases": sciensano.read_events(paths["cases"], "cases"),
        "seroprevalence": sciensano.read_surveys(own) if own else _papers_surveys(),
    }
    days = series["hospitalized"].index
    return pd.DataFrame(series).reindex(days).reset_index(names="date")


def load_for(checkpoint: Place, data_dir: str | Path | None) -> pd.DataFrame:
    """Return `load`'s table, or the one with revised surveys if the checkpoint's run had those."""
    table, revised = load(data_dir), data_folder(data_dir) / "belgium" / _REVISED_SURVEYS
    if (begun := stored_settings(checkpoint)) and revised.is_file():
        earlier = table.assign(seroprevalence=table["date"].map(sciensano.read_surveys(revised)))
        if table_hash(prepare(earlier, POPULATION, **OPTIONS).table) == begun["table"]:
            warn_all([_REVISED])
            return earlier
    return table


def departure(fit: sird.Fit) -> str | None:
    """Say why a fit cannot be held against the paper, if its surveys or model are not the same."""
    table = fit.data["constant_data"].to_dataset().to_dataframe()
    surveys, papers = table.reindex(columns=["seroprevalence"]).dropna(), _papers_surveys()
    same_days = surveys.index.tolist() == papers.index.tolist()
    if not (same_days and np.allclose(surveys["seroprevalence"], papers, rtol=0, atol=_READING)):
        return "The surveys are not the paper's."
    if fit.settings["truncation"] != "cases":
        return "The SIRD's truncation is not the paper's."
    return None


def published_parameters(column: str = "mode") -> dict[str, float]:
    """Return a column of the paper's Table 2.

    Args:
        column: "mode", "mean", "q05" or "q95".

    Returns:
        The 16 parameters by name, as `sird.loglik` takes them.
    """
    return _TABLE_2.loc[column].to_dict()


def _likelihood_row(table: pd.DataFrame, point: str, seed: int) -> dict[str, Any]:
    estimate = sird.loglik(
        table, POPULATION, params=published_parameters(point), seed=seed, **OPTIONS
    ).summary()
    published, sd = _LOG_POSTERIOR[point]
    unbiased = published + sd**2 / 2
    margin = 3 * math.hypot(estimate["standard_error"], sd * math.sqrt((1 + sd**2 / 2) / 500))
    note = (
        "The paper averages 500 log estimates, which is too low by half their variance. The "
        "range corrects for that and spans 3 standard errors of both figures; it does not "
        "allow for Table 2's rounding or for our different extract of hospital deaths."
    )
    ours = estimate["log_likelihood"] + estimate["log_prior"]
    accepted = (unbiased - margin, unbiased + margin)
    return score(f"log posterior at Table 2's {point}", published, ours, accepted, note)


def replicate(data_dir: str | Path | None = None, *, seed: int = 0, **sampling: Any) -> sird.Fit:
    """Fit the paper's sample, and score the fit against the paper.

    Args:
        data_dir: the folder that holds belgium/. By default $EPIMODELS_DATA_DIR, or downloads.
        seed: the random seed.
        sampling: the sampler's settings, as `sird.fit` takes them.

    Returns:
        The fit, with its `scorecard`.

    Raises:
        InputError: if a file is missing, or a setting is out of range.
    """
    table = load_for(sampling.get("checkpoint"), data_dir)
    with Threads(1) as aside:  # they compile while the fit leaves a core idle
        likelihoods = aside.map(lambda point: _likelihood_row(table, point, seed), _LOG_POSTERIOR)
        fit = sird.fit(table, POPULATION, seed=seed, **sampling, **OPTIONS)
    rows = [
        score(
            name,
            paper["mean"],
            fit.parameters["mean"][name],
            (paper["q05"], paper["q95"]),
            "Posterior mean, within Table 2's 90% interval.",
        )
        for name, paper in _TABLE_2.items()
    ]
    note = "Section 4.4 gives a round figure; the range is one point either side."
    rows.append(score("ever_infected", 0.12, fit.summary()["ever_infected"], (0.11, 0.13), note))
    if not fit.converged:
        rows = [not_comparable(row, "The fit has not converged.") for row in rows]
    rows += likelihoods
    if reason := departure(fit):
        rows = [not_comparable(row, reason) for row in rows]
        warn_all(unscored := [f"{reason} So nothing is scored."])
        amend(fit, "warnings", unscored)
    amend(fit, "scorecard", rows)
    amend(fit, "settings", {"source": "belgium", "changed": changed(sird.fit, sampling)})
    amend(fit, "inputs", file_hashes(data_dir))
    return fit
