"""A fit in words: its finding, what rests on the prior, and the layout of its report."""

from typing import Any

import pandas as pd
import xarray as xr

from epimodels.report.page import Page, Section, with_verdict
from epimodels.sird import plots
from inference.mcmc.diagnostics import MAX_DIVERGENT_SHARE, MAX_R_HAT, MIN_ESS

_WITHHELD = (
    "These data cannot say. Many infections that are seldom found or fatal give the same counts as "
    "few that often are, and the model's bands do not show that doubt in full. So the share "
    "infected is withheld, with the figures on detection, death rates and compartments. Add a "
    "seroprevalence column, or use `epimodels renewal fit`, which takes the level from a stated "
    "fatality ratio."
)


def _has_telling_survey(data: xr.DataTree, settings: dict[str, Any]) -> bool:
    """Say whether the surveys, at their measurement SD, differ from finding nobody."""
    if "seroprevalence" not in data["observed_data"]:
        return False
    shares = data["observed_data"].dataset["seroprevalence"].dropna("date")
    return bool(shares.mean() > 2 * settings["noise"]["noise_susceptible"] / shares.size**0.5)


def withholds_level(data: xr.DataTree, settings: dict[str, Any]) -> bool:
    """Say whether the share infected is left out. Without a survey its band is far too narrow."""
    return settings.get("edition", 1) > 1 and not _has_telling_survey(data, settings)


def _missing_evidence(data: xr.DataTree, settings: dict[str, Any]) -> list[tuple[str, list[str]]]:
    """Return each gap in the data, with the quantities that nothing else in the data can fix."""
    observed = data["observed_data"].data_vars
    places = [place for place in ("hospital", "home") if f"deaths_{place}" not in observed]
    gaps = {
        "The data fix how fast the epidemic grows, but not how long people are infectious": (
            len(observed) == 1 or "removal_rate" in _unmoved_parameters(data),
            ["R0", "Re"],
        ),
        "There is no seroprevalence survey precise enough to fix the number of infections": (
            not _has_telling_survey(data, settings),
            [
                "ever_infected",
                "new_cases",
                "susceptible",
                "infectious",
                "at_home",
                "detection_share",
                "admission_share",
                "home_fatality",
                "home_death_rate",
            ],
        ),
        "There are no case counts": ("cases" not in observed, ["detection_share"]),
        "There are no hospital occupancy counts": (
            "hospitalized" not in observed,
            ["in_hospital", "admission_share", "hospital_fatality", "hospital_death_rate"],
        ),
        f"Deaths are not counted separately for {' or '.join(places)}": (
            bool(places),
            [
                name
                for place in places
                for name in (f"{place}_fatality", f"{place}_death_rate", f"expected_deaths_{place}")
            ],
        ),
    }
    return [(gap, names) for gap, (applies, names) in gaps.items() if applies]


def _unmoved_parameters(data: xr.DataTree) -> list[str]:
    """Name the parameters whose quartiles the data neither narrowed nor shifted much."""
    prior, posterior = (
        data[group].dataset.quantile([0.25, 0.5, 0.75]) for group in ("prior", "posterior")
    )
    unmoved = []
    for name in posterior:
        before, after = prior[name].to_numpy(), posterior[name].to_numpy()
        width = before[2] - before[0]
        if after[2] - after[0] > 0.75 * width and abs(after[1] - before[1]) < 0.5 * width:
            unmoved.append(str(name))
    return unmoved


def resting_on_prior(data: xr.DataTree, settings: dict[str, Any]) -> dict[str, list[str]]:
    gaps = _missing_evidence(data, settings)
    names = dict.fromkeys(name for _, names in gaps for name in names)
    return {"quantities": list(names), "parameters": _unmoved_parameters(data)}


def headline(summary: dict[str, Any], settings: dict[str, Any]) -> str:
    reproduction, infected = summary["Re"], summary["ever_infected_interval"]
    text = (
        f"On {summary['end']} the effective reproduction number was {reproduction['median']:.2f} "
        f"(90% interval {reproduction['q05']:.2f} to {reproduction['q95']:.2f})"
    )
    caveats = {
        "Re": " How far the reproduction number is from 1 rests on the prior of removal_rate."
    }
    if summary["ever_infected"] is None:
        caveats["ever_infected"] = " Without a precise survey, no share infected can be given."
        text += "."
    else:
        caveats["ever_infected"] = (
            " Without a precise survey, the share infected rests on the prior."
        )
        text += (
            f", and {summary['ever_infected']:.1%} of the population had been infected "
            f"({infected['q05']:.1%} to {infected['q95']:.1%})."
        )
    text += "".join(
        caveat
        for name, caveat in caveats.items()
        if name in summary["rests_on_prior"]["quantities"]
    )
    if settings.get("source") == "example":
        text = f"These data are simulated. {text}"
    return with_verdict(text, summary["converged"])


def _prior_section(data: xr.DataTree, settings: dict[str, Any]) -> Section:
    paragraphs = [
        f"{gap}, so the levels of these quantities rest largely on the prior: {', '.join(names)}."
        for gap, names in _missing_evidence(data, settings)
    ] or ["Every kind of series is present, so each quantity has data that bear on it."]
    if unmoved := _unmoved_parameters(data):
        paragraphs.append(f"The data hardly move the priors of {', '.join(unmoved)}.")
    return Section("What rests on the prior", paragraphs)


def _diagnostics(summary: dict[str, Any], table: pd.DataFrame, failures: list[str]) -> list[str]:
    sampler = summary["sampler"]
    verdict = f"It has not converged: {'; '.join(failures)}." if failures else "It converged."
    paragraphs = [
        f"{summary['method'].upper()} ran {sampler['chains']} chains of "
        f"{sampler['draws']:,} draws. {verdict}",
        "R-hat compares the chains, and is 1 when they agree. The largest is "
        f"{table['r_hat'].max():.3f}; up to {MAX_R_HAT} is good.",
        "The effective sample size (ESS) is the number of independent draws that the chains are "
        f"worth. The smallest is {table['ess_bulk'].min():,.0f}; {MIN_ESS} or more is good.",
    ]
    if summary["method"] == "pmmh":
        return [
            *paragraphs,
            f"{sampler['acceptance_rate']:.0%} of the proposals were accepted. With "
            f"{sampler['particles']:,} particles, the log likelihood estimate has an SD of about "
            f"{sampler['estimator_sd']:.1f}.",
        ]
    share = sampler["divergences"] / (sampler["chains"] * sampler["draws"])
    return [
        *paragraphs,
        "A divergence is a step that met a region too tight for the sampler, which may then be "
        f"visited too seldom. There were {sampler['divergences']:,} ({share:.2%} of the draws); "
        f"more than {MAX_DIVERGENT_SHARE:.0%} fails the fit.",
    ]


def _truncation_note(data: xr.DataTree, settings: dict[str, Any]) -> list[str]:
    if settings["truncation"] == "none" or "cases" not in data["observed_data"]:
        return []
    return [
        "Once a week the model pushes new infections up to at least the reported cases. Any weekly "
        "sawtooth comes from that rule, not from the epidemic; --truncation none removes it."
    ]


def _level_sections(data: xr.DataTree, settings: dict[str, Any]) -> list[Section]:
    if withholds_level(data, settings):
        return [Section("How many were infected?", [_WITHHELD])]
    lag = settings["case_lag"]
    return [
        Section("How many were infected? (figure 4)", [], [plots.infections(data, lag)]),
        Section("How many did tests find? (figure 5)", [], [plots.detection(data, lag)]),
        Section("How deadly was it? (figure A.5)", [], [plots.death_rates(data)]),
        Section("Where were the ill? (figure A.6)", [], [plots.compartments(data)]),
    ]


def page(
    data: xr.DataTree, summary: dict[str, Any], settings: dict[str, Any], failures: list[str]
) -> Page:
    lag = settings["case_lag"]
    table = pd.DataFrame(summary["parameters"], dtype=float).T
    shown = table.map(lambda value: f"{value:.3g}").assign(
        r_hat=table["r_hat"].map("{:.3f}".format), ess_bulk=table["ess_bulk"].map("{:,.0f}".format)
    )
    sections = [
        Section(
            "How fast is it spreading?",
            [
                "Above 1 the epidemic grows. The smoothed estimate uses all the data, and the "
                f"filtered one only those up to its day (for cases, tests up to {lag} days later).",
                "Throughout, lines are medians and bands hold 90%. "
                "Figure numbers are those of Arias, Fernández-Villaverde, Rubio-Ramírez and Shin "
                "(2022); this is figure 3.",
                *_truncation_note(data, settings),
            ],
            [plots.reproduction(data)],
        ),
        _prior_section(data, settings),
        *_level_sections(data, settings),
        Section(
            "Does the model follow the data? (figure 2)",
            [
                "Each forecast is made at the posterior mean, from the data of all earlier days. "
                f"Cases count on their day of infection, so they include tests up to {lag} "
                "days later."
            ],
            [plots.one_step_ahead(data)],
        ),
        Section(
            "Parameters (figures A.1 to A.4)",
            [],
            [plots.priors(data)],
            shown.reset_index(names="parameter"),
        ),
        Section(
            "Did the sampler work?", _diagnostics(summary, table, failures), [plots.traces(data)]
        ),
    ]
    title = f"Time-varying SIRD: {settings.get('source', 'your data')}"
    return Page(title, headline(summary, settings), sections, summary["converged"])
