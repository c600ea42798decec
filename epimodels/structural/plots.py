"""The plot of a structural fit."""

import xarray as xr

from epimodels.panel.plots import over_periods
from epimodels.report.style import BLUE, ORANGE, Figure, band, dots, panels


def counterfactual(data: xr.DataTree) -> Figure:
    figure, (cases, walk) = panels(2)
    observed, paths = data["observed_data"].dataset, data["paths"].dataset
    total = observed["cases"][observed["treated"].values.any(1)].sum("unit")
    band(cases, paths["total_untreated"], "Without the policy", ORANGE, "period")
    band(cases, paths["total_fitted"], "As fitted", BLUE, "period")
    dots(cases, total, along="period")
    over_periods(cases, total["period"], "New cases in the treated units", "a period")
    band(walk, data["posterior"].dataset["walk"], "", BLUE, "period")
    over_periods(walk, total["period"], "Shared change in log contact", "from the first period")
    return figure
