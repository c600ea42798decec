"""Fan charts and the calibration plot."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from epimodels.forecasting.scores import LEVELS, MEDIAN, band_edges, covered
from epimodels.forecasting.tables import ONE_REGION
from epimodels.report.style import BLUE, INK, PALETTE, Figure, entitle, finish, legend, panels

MOST_REGIONS = 60
_WEEKS_BEFORE = np.timedelta64(16, "W")


def _text(name: str) -> str:
    """Keep Matplotlib from reading a user's name as mathematics."""
    return name.replace("$", r"\$")


def _fan(ax: Axes, dates: np.ndarray, quantiles: np.ndarray) -> None:
    if len(dates) == 1:  # a band needs a width
        dates, quantiles = dates + np.array([-1, 1], "timedelta64[D]"), quantiles.repeat(2, axis=0)
    for percent in (50, 90):
        ax.fill_between(dates, *band_edges(quantiles, percent), color=BLUE, alpha=0.22, linewidth=0)
    ax.plot(dates, quantiles[:, MEDIAN], color=BLUE, linewidth=1.3)


def fans(forecasts: xr.DataArray, reported: xr.DataArray, most: int = MOST_REGIONS) -> Figure:
    """Draw one series' forecasts over its data, from origins far enough apart not to overlap."""
    made = forecasts.notnull().any(["reference_date", "horizon", "quantile"])
    regions = forecasts["location"][made].to_numpy()[:most]
    forecasts = forecasts.isel(reference_date=slice(None, None, forecasts.sizes["horizon"]))
    ends, name = forecasts["target_end_date"].to_numpy(), _text(forecasts["target"].item())
    reported = reported.sel(date=slice(ends.min() - _WEEKS_BEFORE, ends.max()))
    many = len(regions) > 4
    figure, axes = panels(len(regions), 2 + 2 * (many and len(ends) == 1), 2.0 if many else 3.1)
    for ax, region in zip(axes, regions, strict=True):
        for dates, quantiles in zip(ends, forecasts.sel(location=region).to_numpy(), strict=True):
            _fan(ax, dates, quantiles)
        ax.plot(reported["date"], reported.sel(location=region), ".", color=INK, markersize=4)
        title = name if region == ONE_REGION else _text(region)
        finish(ax, title, f"{name} a week", log=len(ends) > 1)
        if len(ends) == 1:
            ax.set_ylim(bottom=0)
    return figure


def calibration(forecasts: xr.DataArray, outcome: xr.DataArray) -> Figure:
    """Draw the share of outcomes in each central band against the share that it should hold."""
    percents = np.round(100 - 200 * LEVELS[:MEDIAN]).astype(int)
    names = forecasts["target"].to_numpy()
    figure, axes = panels(len(names), 3, 3.3)
    for ax, name in zip(axes, names, strict=True):
        ax.plot([0, 100], [0, 100], color=INK, linewidth=0.8, linestyle="--")
        for index, horizon in enumerate(forecasts["horizon"].to_numpy()):
            task = {"target": name, "horizon": horizon}
            quantiles, totals = forecasts.sel(task).to_numpy(), outcome.sel(task).to_numpy()
            if (scored := np.isfinite(totals + quantiles[..., 0])).any():
                held = [
                    100 * covered(quantiles, totals, percent)[scored].mean() for percent in percents
                ]
                colour = PALETTE[index % len(PALETTE)]
                ax.plot(percents, held, ".-", color=colour, label=f"Horizon {horizon}")
        entitle(ax, _text(name), "Outcomes inside, %", "Band, %")
        legend(ax)
    return figure
