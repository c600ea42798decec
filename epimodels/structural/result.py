"""The structural model's estimate for one panel."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epimodels.report.page import Page, Section, interval, with_verdict
from epimodels.report.style import Figure
from epimodels.runs.posterior import Sampled, median_and_band
from epimodels.structural import plots
from inference.mcmc.diagnostics import summarise


class Structural(Sampled):
    """The posterior of a policy's effect on the log contact rate. See `docs/audit.md`."""

    kind = "structural-effect"

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """Means, intervals and diagnostics of the scalar parameters."""
        draws = self.data["posterior"].dataset
        return summarise(
            {str(name): values.to_numpy() for name, values in draws.items() if values.ndim == 2}
        )

    def summary(self) -> dict[str, Any]:
        effect, paths = self.parameters.loc["effect"], self.data["paths"].dataset
        averted = (paths["total_untreated"] - paths["total_fitted"]).sum("period")
        return self._summary(
            effect=effect["mean"],
            se=effect["sd"],
            lower=effect["q05"],
            upper=effect["q95"],
            level=0.9,
            converged=self.converged,
            cases_averted=median_and_band(averted),
            parameters=self.parameters.to_dict("index"),
            sampler=self._sampler(),
            dropped=self._record("dropped"),
        )

    def headline(self) -> str:
        summary = self.summary()
        mean, low, high = (np.expm1(summary[key]) for key in ("effect", "lower", "upper"))
        text = (
            f"{self.settings['treatment']} changes the contact rate by {mean:+.1%} (90% interval "
            f"{low:+.1%} to {high:+.1%}). Reported cases averted within the sample: "
            f"{interval(summary['cases_averted'])}."
        )
        return with_verdict(text, self.converged)

    def plot(self) -> Figure:
        """Plot the treated units' cases with and without the policy, and the shared trend."""
        return plots.counterfactual(self.data)

    def _page(self) -> Page:
        text = (
            "The model assumes that the policy acts at once and alike everywhere, that its timing "
            "does not follow a unit's own changes in contact, and that units do not infect each "
            "other. Cases averted within the sample may only be delayed. Bands are 90%."
        )
        table = self.parameters.reset_index(names="parameter")
        sections = [Section("With and without the policy", [text], [self.plot()], table)]
        return Page("Effect on the contact rate", self.headline(), sections, self.converged)
