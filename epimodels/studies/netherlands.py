"""The Netherlands in 2020, as in Romijn et al."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from epimodels import sir_macro
from epimodels.data import context, oxford, rivm
from epimodels.runs.result import amend
from epimodels.studies.folder import find_files, hashes
from epimodels.studies.options import changed
from epimodels.studies.scorecard import not_comparable, to_rounding

__all__ = ["POPULATION", "load", "replicate"]

POPULATION = 17.4e6
_FILES = {"prevalence": "COVID-19_prevalentie.json", "activity": "weekly_tracker.csv"} | {
    name: f"oxcgrt_timeseries/{file}" for name, file in oxford.FILES.items()
}
_NAMES = {"SWE": "sweden", "KOR": "korea"}
_VARIATIONS: dict[str, dict[str, float]] = {  # appendix C
    "R0 of 1.5": {"r0": 1.5},
    "discount rate of 4%": {"annual_discount": 0.96},
    "infected productivity of 0.5": {"infected_productivity": 0.5},
    "infected productivity of 0.8": {"infected_productivity": 0.8},
    "illness of 12 days": {"illness_days": 12, "r0": 2.3 * 12 / 8},  # at the same transmission rate
    "fatality of 1%": {"fatality": 0.01},
}
_TABLE_1 = {  # the values that the paper derives
    "productivity": "33.1",
    "work_aversion": "0.0865",
    "consumption_transmission": "2.72e-6",
    "work_transmission": "5.47e-3",
    "other_transmission": "0.190",
    "initial_infected": "6.2e-5",
}
_TABLE_3 = {
    "linear": {"index": "-0.0039", "constant": "0.369", "r_squared": "0.61"},
    "quadratic": {"index": "-0.001", "curve": "-0.357", "constant": "0.062", "r_squared": "0.71"},
    "exponential": {"index": "0.003", "curve": "-0.472", "constant": "0.537", "r_squared": "0.71"},
    "seasonal": {"index": "-0.004", "season": "350", "constant": "0.159", "r_squared": "0.69"},
}
_TABLE_3_ERRORS = {
    "linear": {"index": "0.0002", "constant": "0.010"},
    "quadratic": {"index": "0.001", "curve": "0.094", "constant": "0.035"},
    "exponential": {"index": "0.002", "curve": "0.124", "constant": "0.102"},
    "seasonal": {"index": "0.0002", "season": "37.8", "constant": "0.024"},
}
_TABLE_D1_INDEX = {
    "mean": "52.7",
    "q50": "56.6",
    "q10": "43.5",
    "q25": "49.9",
    "q75": "62.5",
    "q90": "63.7",
}
_TABLE_D1 = {"q50": "-0.005", "q10": "-0.004", "q25": "-0.005", "q75": "-0.006", "q90": "-0.006"}
_TABLE_4 = {  # ever infected, and the change in GDP
    "no_feedback": ("0.870", "-0.009"),
    "no_policy": ("0.778", "-0.051"),
    "actual": ("0.176", "-0.063"),
    "sweden": ("0.288", "-0.068"),
    "korea": ("0.151", "-0.070"),
    "without_c2": ("0.381", "-0.083"),
}
_ROUNDING = "To the paper's rounding."
_VINTAGE = f"{_ROUNDING} Our index is a later vintage."
_CURVED = f"{_VINTAGE} The curved forms are read as having a seasonal term that is not listed."
_HALVED = f"{_CURVED} The paper's derivative of the square lacks its factor of 2; ours has it."
_RECIPE = f"{_ROUNDING} The paper leaves its recipe open; ours follows observed prevalence exactly."
_TRACKER = "The OECD's tracker has been revised since the paper."


def file_hashes(data_dir: str | Path | None) -> dict[str, str]:
    return hashes(find_files(data_dir, "netherlands", _FILES))


def load(
    data_dir: str | Path | None = None,
    countries: Sequence[str] = ("SWE", "KOR"),
    without: Sequence[str] = ("c2",),
) -> pd.DataFrame:
    """Return the table that `sir_macro.analyse` takes.

    Args:
        data_dir: the folder that holds netherlands/. By default $EPIMODELS_DATA_DIR, or downloads.
        countries: the three-letter codes of the countries whose index to try.
        without: components to leave out of the Dutch index, one at a time. c2 is workplace closing.

    Returns:
        `date`, `prevalence` (people), `activity` (per cent from normal), the Dutch `index` (0 to
        100), and an `index_NAME` for each country and component.

    Raises:
        InputError: if a file is missing, or a country or component is unknown.
    """
    paths = find_files(data_dir, "netherlands", _FILES)
    scores = oxford.read_scores(paths, ["NLD", *countries])
    index = oxford.containment_index(scores)
    series = {
        "prevalence": rivm.read_prevalence(paths["prevalence"]),
        "activity": context.read_weekly_tracker(paths["activity"], "Netherlands"),
        "index": index["NLD"],
        **{f"index_{_NAMES.get(code, code.lower())}": index[code] for code in countries},
        **{
            f"index_without_{part}": oxford.containment_index(scores, [part])["NLD"]
            for part in without
        },
    }
    return pd.DataFrame(series).sort_index()["2020-02-16":"2021-01-01"].reset_index(names="date")


def _model_rows(summary: dict[str, Any]) -> list[dict[str, Any]]:
    rows, scenarios = [], summary | summary["counterfactuals"]
    for name, (infected, gdp) in _TABLE_4.items():
        if own := scenarios.get(name):
            fitted = not name.startswith("no_")
            note = _RECIPE if fitted else _ROUNDING
            change = own["mean_consumption"] + fitted * summary["adaptation"]
            output = to_rounding(f"{name} GDP", gdp, change, _ROUNDING)
            rows.append(to_rounding(f"{name} ever infected", infected, own["ever_infected"], note))
            rows.append(not_comparable(output, _TRACKER) if fitted else output)
    base, steps, shares = summary["no_policy"], summary["steps"], summary["share_of_policy"]
    year = "The paper's covers 365 days, into 2021; ours ends with 2020."
    return [
        *rows,
        to_rounding(
            "observed ever infected", "0.155", summary["actual"]["ever_infected"], _ROUNDING
        ),
        not_comparable(
            to_rounding("observed GDP", "-0.062", summary["observed_activity"], ""), _TRACKER
        ),
        to_rounding(
            "no_policy peak day",
            "69",
            base["peak_period"],
            "Days after the first, as in the paper.",
        ),
        to_rounding(
            "no_policy peak", "0.16", base["peak_infected"], f'{_ROUNDING} It says "almost".'
        ),
        to_rounding("no_policy trough", "-0.35", base["consumption_trough"], _ROUNDING),
        to_rounding("one_time tax", "1.00", steps["one_time"]["lockdown_tax"], _ROUNDING),
        to_rounding(
            "one_time peak",
            "0.11",
            steps["one_time"]["peak_infected"],
            f'{_ROUNDING} It says "over".',
        ),
        not_comparable(
            to_rounding("tax per index point", "0.005", steps["index_tax"]["tax_per_index"], ""),
            _TRACKER,
        ),
        not_comparable(
            to_rounding("policy's share of prevalence", "0.87", shares["infected"], ""), year
        ),
        not_comparable(
            to_rounding("policy's share of consumption", "0.70", shares["consumption"], ""), year
        ),
    ]


def _regression_rows(summary: dict[str, Any]) -> list[dict[str, Any]]:
    rows = []
    for form, terms in _TABLE_3.items():
        for term, printed in terms.items():
            ours = summary["regressions"][form][term]
            ours = ours["estimate"] if isinstance(ours, dict) else ours
            rows.append(
                to_rounding(
                    f"Table 3 {form} {term}",
                    printed,
                    ours,
                    _CURVED if "curve" in terms else _VINTAGE,
                )
            )
    for form, terms in _TABLE_3_ERRORS.items():
        for term, printed in terms.items():
            ours = summary["regressions"][form][term]["se"]
            rows.append(
                to_rounding(
                    f"Table 3 {form} {term}, SE",
                    printed,
                    ours,
                    _CURVED if "curve" in terms else _VINTAGE,
                )
            )
    for point, printed in _TABLE_D1_INDEX.items():
        ours = summary["marginal_effects"][point]["index"]
        rows.append(to_rounding(f"Table D1 index at {point}", printed, ours, _VINTAGE))
    for point, exponential in _TABLE_D1.items():
        for form, printed, note in (
            ("quadratic", "-0.003", _HALVED),
            ("exponential", exponential, _CURVED),
        ):
            ours = summary["marginal_effects"][point][form]
            rows.append(to_rounding(f"Table D1 {form} at {point}", printed, ours, note))
    return rows


def replicate(data_dir: str | Path | None = None, **choices: Sequence[str]) -> sir_macro.Analysis:
    """Rerun and score the Dutch SIR-macro analysis of Romijn et al.

    Args:
        data_dir: the folder that holds netherlands/. By default $EPIMODELS_DATA_DIR, or downloads.
        choices: `countries` and `without`, as `load` takes them.

    Returns:
        The analysis, with its `scorecard`.

    Raises:
        InputError: if a file is missing, or a country or component is unknown.
    """
    result = sir_macro.analyse(
        load(data_dir, **choices),
        POPULATION,
        sir_macro.preset("netherlands"),
        lockdown="2020-03-15",
        variations={
            name: sir_macro.preset("netherlands", **changes)
            for name, changes in _VARIATIONS.items()
        },
    )
    summary, parameters = result.summary(), result.settings["parameters"]
    rows = [
        to_rounding(f"Table 1 {name}", printed, parameters[name], _ROUNDING)
        for name, printed in _TABLE_1.items()
    ]
    amend(result, "scorecard", rows + _model_rows(summary) + _regression_rows(summary))
    amend(result, "settings", {"source": "netherlands", "changed": changed(load, choices)})
    amend(result, "inputs", file_hashes(data_dir))
    return result
