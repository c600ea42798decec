"""An audit's scores."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epimodels.audit import narrative, plots
from epimodels.report.page import Page, Section
from epimodels.report.style import Figure
from epimodels.runs.result import Result, csv_file

_LABELS = ("design", "estimator", "outcome")
_ROUNDING = 1e-8


def _scores(runs: pd.DataFrame) -> dict[str, float]:
    done = runs.dropna(subset="estimate")
    errors, bounded = done["estimate"] - done["truth"], done.dropna(subset=["lower", "upper"])
    covered = bounded["truth"].between(bounded["lower"] - _ROUNDING, bounded["upper"] + _ROUNDING)
    signed = done[done["truth"].abs() > _ROUNDING]
    weighting = done["weighting"].mean() if "weighting" in done else np.nan
    return {
        "replications": len(runs),
        "failed": len(runs) - len(done),
        "truth": done["truth"].mean(),
        "mean": done["estimate"].mean(),
        "bias": errors.mean(),
        "bias_se": errors.sem(),
        "weighting_bias": weighting,
        "epidemic_bias": errors.mean() - weighting,
        "rmse": np.sqrt((errors**2).mean()),
        "wrong_sign": (signed["estimate"] * signed["truth"] < 0).mean(),
        "coverage": covered.mean(),
        "metric": done["metric"].dropna().median() if done["metric"].count() else np.nan,
    }


class Audit(Result):
    """Estimators' scores on simulated epidemics, from `audit.run`. See `docs/audit.md`."""

    kind = "audit"

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row of scores for each design, estimator and outcome."""
        return pd.DataFrame([labels | _scores(runs) for labels, runs in self._runs])

    def summary(self) -> dict[str, Any]:
        scores = self.table.to_dict("records")
        return self._summary(scores=scores, share_spared=self._record("averted"))

    def headline(self) -> str:
        return narrative.headline(self.table)

    def plot(self) -> Figure:
        """Plot each estimator's coverage, and how often it has the wrong sign."""
        return plots.scores(self.table)

    @property
    def _runs(self) -> list[tuple[dict[str, str], pd.DataFrame]]:
        estimates = self.data["estimates"].to_dataset()
        rows = (estimates.isel(row=number) for number in range(estimates.sizes["row"]))
        return [
            (
                {name: row[name].item() for name in _LABELS},
                row.to_dataframe().head(int(row["count"])),
            )
            for row in rows
        ]

    def _page(self) -> Page:
        table, spared = self.table, pd.DataFrame(self._record("averted")).T
        shown = table.drop(columns=["failed", "bias_se", "rmse"]).dropna(axis=1, how="all")
        sections = [
            Section("Scores", [narrative.SCORES], [self.plot()], shown),
            Section(
                "Short run and long run",
                [narrative.DELAY],
                table=spared.reset_index(names="design"),
            ),
            *plots.illustrations(self.data),
        ]
        return Page("Audit of policy estimates", narrative.finding(table), sections)

    @csv_file("scores.csv")
    def _scores_file(self) -> pd.DataFrame:
        return self.table
