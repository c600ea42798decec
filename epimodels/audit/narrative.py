"""An audit's scores in words."""

from typing import Any

import numpy as np
import pandas as pd

SCORES = (
    "Each reduced form is held against the true mean effect on its own outcome, among the treated. "
    "The structural model and the theory-driven regression, which sees the true stocks, are held "
    "against the effect on log contact. The weighting bias is what an estimator would have even if "
    "trends were parallel; the epidemic bias is the rest. Coverage is that of 90% intervals. M is "
    "the median of the mean relative error in the counts that there would have been."
)
DELAY = (
    "The share of the treated population that the policy spares from infection, within the "
    "sample and once the epidemic is over, if it stays in force. The gap is delay."
)


def _line(score: Any) -> str:
    text = (
        f"  {score.estimator} on {score.outcome} averages {score.mean:,.4g} for a truth of "
        f"{score.truth:,.4g}"
    )
    if score.replications == 1 and not np.isnan(score.coverage):
        text += f"; its 90% interval {'covers' if score.coverage else 'misses'} that"
    elif not np.isnan(score.coverage):
        text += f"; its 90% interval covers in {score.coverage:.0%}"
    if abs(score.weighting_bias) > 1e-3 * abs(score.truth):
        text += (
            f". Its weighting adds {score.weighting_bias:+,.3g}, and the epidemic "
            f"{score.epidemic_bias:+,.3g}"
        )
    return f"{text}."


def headline(table: pd.DataFrame) -> str:
    return "\n".join(
        line
        for design, scores in table.groupby("design", sort=False)
        for line in (f"{design}:", *map(_line, scores.itertuples()))
    )


def finding(table: pd.DataFrame) -> str:
    return (
        f"Of {len(table)} pairings of an estimator, an outcome and a design, "
        f"{(table['coverage'] < 0.8).sum()} have 90% intervals that cover the truth less than 80% "
        f"of the time, and {(table['wrong_sign'] > 0.05).sum()} have the wrong sign over 5% of the "
        "time."
    )
