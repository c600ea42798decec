"""Intervals that rest on a few units, however many the panel has."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from epimodels import InputError, panel
from epimodels.panel.model import formula_for
from inference.panel.types import Panel

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
COLUMNS = {"unit": "unit", "time": "time", "outcome": "y", "treatment": "d"}
DESIGNS = {  # each unit's first treated period, of 12
    "one control": [*11 * [6], 99],
    "one adopter among the always treated": [6, *11 * [0]],
    "one adopter": [6, *11 * [99]],
    "two controls, staggered": [3, 4, 5, 6, 6, 7, 7, 8, 9, 9, 99, 99],
}


def simulated(adoption, seed=0):
    """The effect is 2, and the errors are AR(1) with a coefficient of 0.5."""
    rng = np.random.default_rng(seed)
    unit, time = np.indices((len(adoption), 12))
    treated, noise = time >= np.array(adoption)[:, None], rng.normal(size=unit.shape)
    for period in range(1, 12):
        noise[:, period] += 0.5 * noise[:, period - 1]
    columns = {"unit": unit, "time": time, "d": 1 * treated, "y": unit + time + 2 * treated + noise}
    return pd.DataFrame({name: grid.ravel() for name, grid in columns.items()})


def warned(found):
    return any("rests on only" in warning for warning in found.warnings)


@pytest.mark.parametrize("design", list(DESIGNS)[:3])
def test_a_lone_unit_gets_the_exact_prediction_interval(design):
    """Its change is one more draw beside the others', so Student's prediction interval holds."""
    table = simulated(DESIGNS[design])
    found = panel.fit(table, **COLUMNS)
    changes = table.pivot_table("y", "unit", table["time"] >= 6).diff(axis=1)[True]
    others = changes.drop(11 if design == "one control" else 0)
    margin = stats.t.ppf(0.975, 10) * others.std() * np.sqrt(1 + 1 / 11)
    summary = found.summary()
    # A 95% quantile of 2,000 such draws has a relative standard error of 2.6%.
    assert summary["upper"] - summary["effect"] == pytest.approx(margin, rel=0.08)
    assert summary["identifying_units"] < 1.5
    assert warned(found)


def test_balanced_groups_draw_no_warning_until_weights_or_clusters_thin_them():
    table = simulated([*6 * [6], *6 * [99]]).eval("w = 1 + 99 * (unit == 11)\nregion = unit // 3")
    plain = panel.fit(table, **COLUMNS)
    assert not plain.warnings
    assert warned(panel.fit(table, **COLUMNS, weights="w"))
    assert warned(panel.fit(table, **COLUMNS, cluster="region"))


def test_bootstrap_warns_of_a_lone_control():
    table = simulated(DESIGNS["one control"])
    assert warned(panel.fit(table, **COLUMNS, estimator="matrix-completion", resamples=10))


def test_an_error_that_is_always_zero_is_refused():
    with pytest.raises(InputError, match="clustered error is 0"):
        panel.fit(simulated([6, 99]), **COLUMNS, errors="clustered")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "estimator"),
    [
        *((design, "did") for design in list(DESIGNS)[:3]),
        *(("one control", name) for name in ("event-study", "imputation", "group-time")),
        ("two controls, staggered", "imputation"),
        pytest.param(
            "two controls, staggered",
            "group-time",
            marks=pytest.mark.xfail(reason="Covers 92%: the widening assumes uncorrelated noise."),
        ),
    ],
)
def test_widened_interval_covers(design, estimator):
    """The widening depends on the design alone, so one fit gives it for all 1,000 panels."""
    adoption = np.array(DESIGNS[design])
    first = panel.fit(simulated(adoption), **COLUMNS, estimator=estimator, window=2).summary()
    formula = formula_for(estimator, 2, np.unique(adoption[adoption < 99]), False)
    statistics = []
    for seed in range(1000):
        y, d = simulated(adoption, seed)[["y", "d"]].to_numpy().T.reshape(2, 12, 12)
        found = formula(Panel(y, d, y[None][:0], np.ones_like(y), np.arange(12)))
        statistics.append(abs(found.effect - 2) / found.errors[-1])
    covered, before = (
        np.mean(np.array(statistics) < critical)
        for critical in ((first["upper"] - first["effect"]) / first["se"], stats.t.ppf(0.975, 11))
    )
    print(f"{design}, {estimator}: {covered:.1%} covered, and {before:.1%} unwidened")  # noqa: T201
    assert abs(covered - 0.95) < 3 * np.sqrt(0.95 * 0.05 * (1 / 1000 + 1 / 2000))
