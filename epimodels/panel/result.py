"""An estimated treatment effect."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from epimodels.errors import InputError
from epimodels.panel import narrative, plots
from epimodels.report.page import Page, Section
from epimodels.report.style import Figure
from epimodels.runs.result import Result, csv_file

_FIGURES = (
    "factors",
    "penalty",
    "identifying_units",
    "pre_trend_p_value",
    "placebo_p_value",
    "pre_rmse",
)


def _mean_gaps(cells: xr.Dataset, in_logs: bool) -> pd.DataFrame:
    """Compare the treated units' outcomes with their untreated ones, by periods since adoption."""
    treated = cells["treated"].values
    rows, since = treated.any(1), np.arange(treated.shape[1]) - treated.argmax(1)[:, None]
    columns = {name: grid.values[rows].ravel() for name, grid in cells.data_vars.items()}
    long = pd.DataFrame({"since": since[rows].ravel(), "weight": 1.0} | columns).dropna()
    weighted = long[["outcome", "untreated"]].mul(long["weight"], axis=0).assign(units=1)
    sums = weighted.assign(weight=long["weight"]).groupby(long["since"]).sum()
    if in_logs:
        effect = np.log(sums["outcome"].where(sums["outcome"] > 0) / sums["untreated"])
    else:
        effect = (sums["outcome"] - sums["untreated"]) / sums["weight"]
    return pd.DataFrame({"effect": effect, "units": sums["units"]})


class Effect(Result):
    """A treatment's average effect on the treated, from `panel.fit`. See `docs/panel.md`."""

    kind = "panel-effect"

    @property
    def converged(self) -> bool:
        """Whether the estimator's iterations, if it has any, reached their tolerance."""
        return bool(self._estimate["converged"].item())

    @property
    def table(self) -> pd.DataFrame:
        """The effect by periods since adoption, with intervals if the estimator has them."""
        estimate = self._estimate
        if "path" not in estimate:
            return _mean_gaps(self._group("panel"), self.settings["estimator"] == "poisson")
        effect, se = estimate["path"], estimate["path_se"]
        margin = estimate.get("path_critical", self._student) * se
        columns = {"effect": effect, "se": se, "lower": effect - margin, "upper": effect + margin}
        if "band_critical" in estimate:
            band = np.maximum(estimate["band_critical"] * se, margin)
            columns |= {"band_lower": effect - band, "band_upper": effect + band}
        return xr.Dataset(columns).to_dataframe().dropna(subset="effect")

    def summary(self) -> dict[str, Any]:
        estimate, cells = self._estimate, self._group("panel")
        effect, se = estimate["effect"].item(), estimate["se"].item()
        margin = float(estimate.get("critical", self._student)) * se
        names = {"slope": "estimate", "slope_se": "se"}
        slopes = estimate[[name for name in names if name in estimate]].to_dataframe()
        extras = {name: estimate[name].item() for name in _FIGURES if name in estimate}
        if "se_by_kind" in estimate:
            extras["standard_errors"] = estimate["se_by_kind"].to_series().to_dict()
        for name in ("unit_weight", "time_weight"):
            if name in estimate and (weights := self._weights(name)).any():
                extras[f"{name}s"] = weights.to_dict()
        return self._summary(
            effect=effect,
            se=se,
            lower=effect - margin,
            upper=effect + margin,
            level=self.settings["level"],
            converged=self.converged,
            **extras,
            covariates=slopes.rename(columns=names).to_dict("index"),
            units=cells.sizes["unit"],
            treated_units=cells["treated"].values.any(1).sum(),
            dropped=self._record("dropped"),
        )

    def headline(self) -> str:
        return narrative.headline(self.summary(), self.settings)

    def plot(self) -> Figure:
        """Plot the treated units against their fitted untreated path, and the effect over time."""
        return plots.effect(self._group("panel"), self.table, self.settings["level"])

    def plot_placebos(self) -> Figure:
        """Plot a synthetic estimate among those for units that were never treated.

        Raises:
            InputError: if the estimator is not a synthetic one with placebo errors.
        """
        if "placebo_path" not in self._estimate:
            raise InputError(
                "Only synthetic-control and synthetic-did with placebo errors have this plot."
            )
        return plots.placebos(self._estimate, self.table)

    @property
    def _estimate(self) -> xr.Dataset:
        return self._group("estimate")

    @property
    def _student(self) -> float:
        return stats.t.ppf((1 + self.settings["level"]) / 2, self._estimate["degrees"].item())

    def _weights(self, name: str) -> pd.Series:
        """Return those above 0, largest first."""
        weights = self._estimate[name].to_series().sort_values(ascending=False)
        return weights.set_axis(weights.index.astype(str))[lambda shares: shares > 1e-9]

    def _page(self) -> Page:
        summary = self.summary()
        sections = [
            Section("The effect over time", [narrative.PATH, narrative.EPIDEMICS], [self.plot()])
        ]
        if "placebo_path" in self._estimate:
            sections.append(Section("Placebos", [narrative.PLACEBOS], [self.plot_placebos()]))
        if (weights := self._weights_file()) is not None:
            sections.append(Section("The controls' weights", table=weights))
        if summary["covariates"]:
            table = pd.DataFrame(summary["covariates"]).T.reset_index(names="covariate")
            sections.append(Section("Covariates", table=table))
        return Page("Treatment effect", self.headline(), sections, summary["converged"])

    @csv_file("path.csv")
    def _path_file(self) -> pd.DataFrame:
        return self.table.reset_index()

    @csv_file("unit_weights.csv")
    def _weights_file(self) -> pd.DataFrame | None:
        if "unit_weight" not in self._estimate:
            return None
        return self._weights("unit_weight").rename_axis("unit").reset_index(name="weight")

    @csv_file("group_time.csv")
    def _cohorts_file(self) -> pd.DataFrame | None:
        if "cohort_effect" not in self._estimate:
            return None
        names = {"cohort_effect": "effect", "cohort_se": "se"}
        return self._estimate[list(names)].rename(names).to_dataframe().dropna().reset_index()
