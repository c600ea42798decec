"""China, Italy, the United States and Brazil to 19 July 2020, as in Buckman et al. (2020)."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from epimodels import implied_r
from epimodels.data.cases import read_cases
from epimodels.data.mobility import read_indices
from epimodels.errors import InputError
from epimodels.runs.result import amend
from epimodels.studies.folder import find_files, hashes
from epimodels.studies.scorecard import score, to_rounding, unscored

__all__ = ["replicate"]

_FILES = {
    "cases": "worldometer_coronavirus_daily_data.csv",
    "mobility": "changes-visitors-covid.csv",
}
_POPULATIONS = {"China": 60e6, "Italy": 62e6, "USA": 332e6, "Brazil": 212e6}  # China's is Hubei's
_OPTIONS: dict[str, implied_r.Options] = {
    "China": {"start": "2020-01-25", "target_r": 0.1, "corrections": {"2020-04-17": 1066}},
    "Italy": {"start": "2020-02-25"},
    "USA": {"start": "2020-02-25"},
    "Brazil": {"start": "2020-03-01"},
}
# Tables 1 and 2 and section 6, as printed; "e3" and "e6" keep the printed precision.
_PUBLISHED = {
    "initial_active": ("2443.4", "375.3", "45.9", "1.9"),
    "initial_closed": ("113.1", "25.0", "6.0", "0.0"),
    "closing_factor": ("0.99", "0.64", "0.33", "1.07"),
    "target_r": (None, "0.81", "1.42", "1.56"),
    "initial_r": ("4.8", "6.0", "9.7", "11.4"),
    "response": ("0.0031", "0.0014", "0.0011", "0.0014"),
    "peak_active": (None, None, "2.23e6", "802e3"),
    "final_closed": (None, "260e3", "8.89e6", "4.45e6"),
    "cases_per_million": ("1394", "3942", "11743", "9905"),
    "deaths_per_million": ("77", "565", "432", "375"),
}
_PEAKS = {"USA": dt.date(2020, 8, 8), "Brazil": dt.date(2020, 8, 10)}
_NOTE = "To the paper's rounding. The file is eight months later than the paper's, and was revised."


def file_hashes(data_dir: str | Path | None) -> dict[str, str]:
    return hashes(find_files(data_dir, "countries", _FILES))


def _scorecard(figures: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    rows = [
        to_rounding(f"{country} {name}", printed, figures[country][name], _NOTE)
        for name, row in _PUBLISHED.items()
        for country, printed in zip(_POPULATIONS, row, strict=True)
        if printed
    ]
    for country, date in _PEAKS.items():
        start, peak = (
            dt.date.fromisoformat(figures[country][key]) for key in ("start", "peak_date")
        )
        day, note = (date - start).days, f"Days from day 0, to the day. Ours is {peak}."
        rows.append(score(f"{country} peak day", day, (peak - start).days, (day, day), note))
    for speed, printed in (("0.04", "7.88e6"), ("0.1", "9.37e6")):
        ours = figures["USA"]["final_closed_by_convergence"][speed]
        rows.append(to_rounding(f"USA final_closed, convergence {speed}", printed, ours, _NOTE))

    china = figures["China"]
    unstated = "To the paper's rounding. It names no estimator; ours is OLS on equation 5."
    rows += [
        to_rounding("China illness days", "20", china["estimated_illness_days"], _NOTE),
        to_rounding(
            "China convergence", "0.07", china["estimated_convergence"]["estimate"], unstated
        ),
        to_rounding(
            "China convergence, SE", "0.01", china["estimated_convergence"]["se"], unstated
        ),
    ]
    note = "The paper says that mobility tends to lead, and gives no figure."
    return rows + [
        unscored(f"{country} lead of {index}, days", lead["lead_days"], note)
        for country, own in figures.items()
        for index, lead in own["mobility"].items()
    ]


def replicate(
    data_dir: str | Path | None = None, *, mobility: Sequence[Path] = (), seed: int = 0
) -> implied_r.Regions:
    """Fit the paper's four countries, and score them against the paper.

    Args:
        data_dir: the folder that holds countries/. By default $EPIMODELS_DATA_DIR, or downloads.
        mobility: files of region, date and further indices, such as Goldman Sachs's.
        seed: the random seed of the bands.

    Returns:
        The four fits, with their `scorecard`.

    Raises:
        InputError: if a file is missing, or a country cannot be fitted from it.
    """
    paths = find_files(data_dir, "countries", _FILES)
    table: pd.DataFrame = read_cases(paths["cases"])
    result = implied_r.fit_regions(
        table[table["region"].isin(_POPULATIONS)],
        _POPULATIONS,
        by_region=_OPTIONS,
        mobility=read_indices([paths["mobility"], *mobility], list(_POPULATIONS)),
        end="2020-07-19",
        seed=seed,
    )
    for country, reason in result.skipped.items():
        raise InputError(f"{country} cannot be fitted from {paths['cases']}. {reason}")
    amend(result, "scorecard", _scorecard(result.summary()["regions"]))
    amend(
        result,
        "settings",
        {"source": "four-countries", "changed": ["mobility"] if mobility else []},
    )
    amend(result, "inputs", hashes(paths | {str(file): Path(file) for file in mobility}))
    return result
