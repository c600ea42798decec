"""An audit's scores."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epimodels.audit import plots
from epimodels.report.page import Page, Section
from epimodels.report.style import Figure
from epimodels.runs.result import Result, csv_file

_LABELS = ("design", "estimator", "outcome")
_ROUNDING = 1e-8
_SCORES = (
    "Each reduced form is held against the true mean effect on its own outcome, among the treated. "
    "The structural model and the theory-driven regression, which sees the true stocks, are held "
    "against the effect on log contact. Coverage is that of 90% intervals. M is the median of the "
    "mean relative error in the counts that there would have been."
)


def _scores(runs: pd.DataFrame) -> dict[str, float]:
    done = runs.dropna(subset="estimate")
    errors, bounded = done["estimate"] - done["truth"], done.dropna(subset=["lower", "upper"])
    covered = bounded["truth"].between(bounded["lower"] - _ROUNDING, bounded["upper"] + _ROUNDING)
    signed = done[done["truth"].abs() > _ROUNDING]
    return {
        "replications": len(runs),
        "failed": len(runs) - len(done),
        "truth": done["truth"].mean(),
        "mean": done["estimate"].mean(),
        "bias": errors.mean(),
        "bias_se": errors.sem(),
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
        lines = []
        for design, rows in self.table.groupby("design", sort=False):
            lines.append(f"{design}:")
            for x in rows.itertuples():
                covers = (
                    "" if np.isnan(x.coverage) else f"; its 90% interval covers in {x.coverage:.0%}"
                )
                if covers and x.replications == 1:
                    covers = f"; its 90% interval {'covers' if x.coverage else 'misses'} that"
                lines.append(
                    f"  {x.estimator} on {x.outcome} averages {x.mean:,.4g} for a truth of "
                    f"{x.truth:,.4g}{covers}."
                )
        return "\n".join(lines)

    def plot(self) -> Figure:
        """Plot each estimator's coverage, and how often it has the wrong sign."""
        return plots.scores(self.table)

    @property
    def _runs(self) -> list[tuple[dict[str, str], pd.DataFrame]]:
        estimates = self.data["estimates"].to_dataset()
        rows = (estimates.isel(row=number) for number in range(estimates.sizes["row"]))
        return [
            ({name: x[name].item() for name in _LABELS}, x.to_dataframe().head(x["count"].item()))
            for x in rows
        ]

    def _page(self) -> Page:
        table, spared = self.table, pd.DataFrame(self._record("averted")).T
        short = (table["coverage"] < 0.8).sum()
        finding = (
            f"Of {len(table)} pairings of an estimator, an outcome and a design, {short} have 90% "
            "intervals that cover the truth less than 80% of the time, and "
            f"{(table['wrong_sign'] > 0.05).sum()} have the wrong sign over 5% of the time."
        )
        text = (
            "The share of the treated population that the policy spares from infection, within the "
            "sample and once the epidemic is over, if it stays in force. The gap is delay."
        )
        shown = table.drop(columns=["failed", "bias_se", "rmse"])
        sections = [
            Section("Scores", [_SCORES], [self.plot()], shown),
            Section("Short run and long run", [text], table=spared.reset_index(names="design")),
            *plots.illustrations(self.data),
        ]
        return Page("Audit of policy estimates", finding, sections)

    @csv_file("scores.csv")
    def _scores_file(self) -> pd.DataFrame:
        return self.table
