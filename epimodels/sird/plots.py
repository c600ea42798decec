"""The SIRD's figures, drawn from a result's labelled data."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from epimodels.report.style import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    PALETTE,
    Figure,
    band,
    dots,
    finish,
    panels,
)

SERIES_LABELS = {
    "deaths_hospital": ("Deaths in hospital", "people a day"),
    "deaths_home": ("Deaths at home", "people a day"),
    "deaths": ("Deaths", "people a day"),
    "hospitalized": ("In hospital", "people"),
    "cases": ("Reported cases", "people a day"),
    "seroprevalence": ("Seroprevalence", "share"),
}


def cases_by_infection_date(data: xr.DataTree, lag: int) -> xr.DataArray | None:
    if "cases" not in data["observed_data"]:
        return None
    cases = data["constant_data"].dataset["cases"]
    shifted = cases.assign_coords(date=cases["date"] - pd.Timedelta(days=lag))
    return shifted.reindex(date=data["observed_data"]["date"])


def one_step_ahead(data: xr.DataTree) -> Figure:
    observed, predicted = data["observed_data"].dataset, data["one_step_ahead"].dataset
    names = [str(name) for name in observed.data_vars if name != "seroprevalence"]
    figure, axes = panels(len(names))
    for ax, name in zip(axes, names, strict=True):
        band(ax, predicted[name], "Forecast a day ahead")
        dots(ax, observed[name])
        title, unit = SERIES_LABELS[name]
        finish(ax, title + (", by day of infection" if name == "cases" else ""), unit, log=True)
    return figure


def reproduction(data: xr.DataTree) -> Figure:
    figure, axes = panels(2, height=3.5)
    for ax, name, title in zip(axes, ("R0", "Re"), ("Basic", "Effective"), strict=True):
        band(ax, data["smoothed"].dataset[name], "Smoothed")
        filtered = data["filtered"].dataset[name].sel(quantile=0.5)
        ax.plot(filtered["date"], filtered, color=ORANGE, linewidth=0.8, label="Filtered")
        ax.axhline(1, color=INK, linewidth=0.8, linestyle="--")
        ax.set_ylim(bottom=0)
        finish(ax, f"{title} reproduction number", name)
    return figure


def infections(data: xr.DataTree, lag: int) -> Figure:
    smoothed, observed = data["smoothed"].dataset, data["observed_data"].dataset
    figure, (left, right) = panels(2)
    band(left, 100 * smoothed["susceptible"], "Estimate")
    if "seroprevalence" in observed:
        dots(left, 100 * (1 - observed["seroprevalence"]), "Surveys")
    finish(left, "Susceptible", "% of the population")
    band(right, smoothed["new_cases"], "True, estimated")
    if (cases := cases_by_infection_date(data, lag)) is not None:
        dots(right, cases, f"Reported {lag} days later")
    finish(right, "New cases", "people a day")
    return figure


def detection(data: xr.DataTree, lag: int) -> Figure:
    smoothed = data["smoothed"].dataset
    cases = cases_by_infection_date(data, lag)
    figure, axes = panels(1 if cases is None else 2)
    if cases is not None:
        used = data["observed_data"].dataset["cases"].dropna("date")
        band(axes[0], 100 * used / smoothed["new_cases"].sel(date=used["date"]), "")
        finish(axes[0], "Reported over true cases, on the days used", "%")
    band(axes[-1], 100 * smoothed["detection_share"], "")
    finish(axes[-1], "Detection share, the permanent component", "%")
    for ax in axes:
        ax.set_ylim(bottom=0)
    return figure


def _percentages(data: xr.DataTree, labels: dict[str, tuple[str, str]]) -> Figure:
    figure, axes = panels(len(labels))
    for ax, (name, (title, unit)) in zip(axes, labels.items(), strict=True):
        band(ax, 100 * data["smoothed"].dataset[name], "")
        ax.set_ylim(bottom=0)
        finish(ax, title, unit)
    return figure


def death_rates(data: xr.DataTree) -> Figure:
    labels = {
        "hospital_death_rate": ("Death probability in hospital", "% a day"),
        "home_death_rate": ("Death probability at home", "% a day"),
    }
    return _percentages(data, labels)


def compartments(data: xr.DataTree) -> Figure:
    labels = {
        "infectious": ("Infectious", "% of the population"),
        "in_hospital": ("In hospital", "% of the population"),
        "at_home": ("Recovering at home", "% of the population"),
        "admission_share": ("Admitted to hospital", "% of those no longer infectious"),
    }
    return _percentages(data, labels)


def _prior_and_posterior(ax: Axes, prior: np.ndarray, posterior: np.ndarray, title: str) -> None:
    ends = np.array([np.quantile(draws, [0.005, 0.97]) for draws in (prior, posterior)])
    bins = np.linspace(ends.min(), max(ends.max(), np.quantile(posterior, 0.995)), 45)
    for draws, colour, label in ((prior, ORANGE, "Prior"), (posterior, BLUE, "Posterior")):
        weights = np.full(draws.size, 1 / draws.size)
        shares, _ = np.histogram(draws.ravel(), bins, weights=weights)
        ax.stairs(shares, bins, fill=True, color=colour, alpha=0.6, label=label)
    ax.set_title(title, fontsize=9)
    ax.set_yticks([])
    ax.locator_params(axis="x", nbins=4)


def priors(data: xr.DataTree) -> Figure:
    def with_detection(group: str) -> xr.Dataset:
        draws = data[group].to_dataset()
        share = np.exp(-draws["false_negative"]) / (1 + np.exp(-draws["initial_logit_detection"]))
        return draws.assign({"initial detection share": share})

    prior, posterior = with_detection("prior"), with_detection("posterior")
    figure, axes = panels(len(posterior), columns=4, height=1.6)
    for ax, name in zip(axes, posterior, strict=True):
        _prior_and_posterior(ax, prior[name].to_numpy(), posterior[name].to_numpy(), str(name))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="lower right", frameon=False)
    return figure


def traces(data: xr.DataTree) -> Figure:
    posterior = data["posterior"].dataset
    figure, axes = panels(len(posterior), columns=4, height=1.6)
    for ax, name in zip(axes, posterior, strict=True):
        ax.set_prop_cycle(color=PALETTE)
        ax.plot(posterior[name].to_numpy().T, linewidth=0.3, alpha=0.7)
        ax.set_title(str(name), fontsize=9)
    figure.supxlabel("Draw; one colour a chain", fontsize=9)
    return figure


def filter_health(runs: xr.Dataset) -> Figure:
    figure, (left, right) = panels(2)
    band(left, runs["increment"], "Median and 90% of the replicates")
    finish(left, "Likelihood increment", "log density")
    band(right, runs["ess"], "", GREEN)
    right.set_ylim(bottom=0)
    finish(right, "Effective sample size", "particles")
    return figure


def forecast(bands: xr.Dataset, history: xr.Dataset) -> Figure:
    figure, axes = panels(len(bands))
    for ax, name in zip(axes, map(str, bands), strict=True):
        band(ax, bands[name], "Median, 50% and 90% bands")
        quartiles = bands[name].sel(quantile=[0.25, 0.75]).to_numpy()
        ax.fill_between(bands["date"], *quartiles, color=BLUE, alpha=0.25, linewidth=0)
        dots(ax, history[name])
        finish(ax, *SERIES_LABELS[name], log=True)
    return figure


def simulation(observed: xr.Dataset, truth: xr.Dataset) -> Figure:
    names = ("deaths_hospital", "deaths_home", "hospitalized", "cases")
    figure, axes = panels(6)
    for ax, name in zip(axes, names, strict=False):
        dots(ax, observed[name], "Simulated")
        finish(ax, *SERIES_LABELS[name], log=True)
    axes[4].plot(truth["date"], truth["Re"], color=BLUE)
    finish(axes[4], "Effective reproduction number", "Re")
    axes[5].plot(truth["date"], 100 * truth["susceptible"], color=BLUE)
    finish(axes[5], "Susceptible", "% of the population")
    return figure
