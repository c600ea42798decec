"""An estimated treatment effect."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from epimodels.panel import plots
from epimodels.report.page import Page, Section
from epimodels.report.style import Figure
from epimodels.runs.result import Result, csv_file

_EPIDEMICS = (
    "For counts of cases or deaths, this is not the effect on the contact rate, and units rarely "
    "share a trend. `epimodels audit` shows how far off it can be in a design like yours."
)


class Effect(Result):
    """A treatment's average effect on the treated, from `panel.fit`. See `docs/panel.md`."""

    kind = "panel-effect"

    @property
    def converged(self) -> bool:
        """Whether the estimator's iterations, if it has any, reached their tolerance."""
        return bool(self._group("estimate")["converged"].item())

    @property
    def table(self) -> pd.DataFrame:
        """By periods since adoption: the event study's terms, or the treated units' mean gap."""
        estimate, cells = self.data["estimate"].dataset, self.data["panel"].dataset
        if "path" in estimate:
            effect, se = (estimate[x].to_series() for x in ("path", "path_se"))
            margin = self._critical * se
            columns = {
                "effect": effect,
                "se": se,
                "lower": effect - margin,
                "upper": effect + margin,
            }
            return pd.DataFrame(columns).dropna()
        treated = cells["treated"].values
        since = np.arange(treated.shape[1]) - treated.argmax(1)[:, None]
        gaps, rows = (cells["outcome"] - cells["untreated"]).values, treated.any(1)
        long = pd.DataFrame({"since": since[rows].ravel(), "effect": gaps[rows].ravel()}).dropna()
        return long.groupby("since")["effect"].agg(effect="mean", units="size")

    def summary(self) -> dict[str, Any]:
        estimate, cells = self.data["estimate"].to_dataset(), self.data["panel"].dataset
        effect, se = estimate["effect"].item(), estimate["se"].item()
        slopes = estimate[[x for x in ("slope", "slope_se") if x in estimate]].to_dataframe()
        extras = {x: estimate[x].item() for x in ("factors", "penalty") if x in estimate}
        if "se_by_kind" in estimate:
            extras["standard_errors"] = estimate["se_by_kind"].to_series().to_dict()
        return self._summary(
            effect=effect,
            se=se,
            lower=effect - self._critical * se,
            upper=effect + self._critical * se,
            level=self.settings["level"],
            converged=self.converged,
            **extras,
            covariates=slopes.rename(columns={"slope": "estimate", "slope_se": "se"}).to_dict(
                "index"
            ),
            units=cells.sizes["unit"],
            treated_units=cells["treated"].values.any(1).sum(),
            dropped=self._record("dropped"),
        )

    def headline(self) -> str:
        summary, settings = self.summary(), self.settings
        if not summary["converged"]:
            return "The fit has NOT converged, so there is no estimate to rely on."
        outcome = settings["outcome"]
        outcome = (
            outcome if settings["transform"] == "raw" else f"{outcome} ({settings['transform']})"
        )
        factors = (
            f" Cross-validation chose {summary['factors']} factors." if "factors" in summary else ""
        )
        return (
            f"By {settings['estimator']}, the mean effect of {settings['treatment']} on {outcome} "
            f"is {summary['effect']:,.4g} ({settings['level']:.0%} interval "
            f"{summary['lower']:,.4g} to {summary['upper']:,.4g}, {settings['errors']}), over "
            f"{summary['treated_units']} treated of {summary['units']} units.{factors}"
        )

    def plot(self) -> Figure:
        """Plot the treated units against their fitted untreated path, and the effect over time."""
        return plots.effect(self.data["panel"].to_dataset(), self.table, self.settings["level"])

    @property
    def _critical(self) -> float:
        degrees = self.data["estimate"].dataset["degrees"].item()
        return stats.t.ppf((1 + self.settings["level"]) / 2, degrees)

    def _page(self) -> Page:
        summary = self.summary()
        text = "Before adoption, the effect should be near 0."
        sections = [Section("The effect over time", [text, _EPIDEMICS], [self.plot()])]
        if summary["covariates"]:
            table = pd.DataFrame(summary["covariates"]).T.reset_index(names="covariate")
            sections.append(Section("Covariates", table=table))
        return Page("Treatment effect", self.headline(), sections, summary["converged"])

    @csv_file("path.csv")
    def _path_file(self) -> pd.DataFrame:
        return self.table.reset_index()
