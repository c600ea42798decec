import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from epimodels import InputError, panel
from epimodels.cli import main
from inference.panel.synthetic import simplex_weights

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
COLUMNS = {"unit": "unit", "time": "time", "outcome": "y", "treatment": "d"}


def factor_panel(seed=0, adoption=(15,), effect=2.0, noise=0.3):
    rng = np.random.default_rng(seed)
    unit, time = np.indices((24, 20))
    treated = time >= np.r_[adoption, np.full(24 - len(adoption), 99)][:, None]
    factors = rng.normal(size=(24, 2)) @ rng.normal(size=(2, 20)).cumsum(1) / 3
    y = 20 + factors + effect * treated + noise * rng.normal(size=(24, 20))
    columns = {"unit": unit, "time": time, "y": y, "d": 1 * treated}
    return pd.DataFrame({name: grid.ravel() for name, grid in columns.items()})


@pytest.mark.parametrize(
    ("estimator", "effect", "se"),
    [("synthetic-control", -1297.48, 1557), ("synthetic-did", -1472.70, 1461)],
)
def test_german_reunification_matches_the_exact_optimum(
    estimator, effect, se, data_dir, tmp_path, capsys
):
    options = f"--unit country --time year --outcome gdp --treatment reunified --out {tmp_path}"
    file = str(data_dir / "reference" / "germany.csv")
    assert main(["panel", file, *options.split(), "--estimator", estimator, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["effect"] == pytest.approx(effect, abs=0.01)
    assert found["se"] == pytest.approx(se, rel=0.01)
    assert panel.Effect.load(tmp_path).summary() == found
    weights = pd.read_csv(tmp_path / "unit_weights.csv", index_col="unit")["weight"]
    assert weights.to_dict() == pytest.approx(found["unit_weights"])
    if estimator == "synthetic-did":
        assert found["time_weights"] == pytest.approx({"1989": 1})
    else:
        assert weights.head(2).round(3).to_dict() == {"USA": 0.343, "Austria": 0.323}


@pytest.mark.parametrize("penalty", [1e-6, 0.5])
@pytest.mark.parametrize("shape", [(30, 8), (4, 40)])
def test_weights_meet_the_conditions_for_an_optimum(shape, penalty):
    """Each used column has the same slope, and no other column a lower one."""
    rng = np.random.default_rng(0)
    columns, target = rng.normal(size=shape), rng.normal(size=shape[0]) / 3
    weights = simplex_weights(columns, target, penalty)
    slopes = columns.T @ (columns @ weights - target) + shape[0] * penalty**2 * weights
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    np.testing.assert_allclose(slopes[weights > 0], slopes.min(), atol=1e-9)


def test_cohorts_are_averaged_over_their_treated_cells():
    table, options = factor_panel(adoption=(12, 17, 17)), COLUMNS | {"estimator": "synthetic-did"}
    both, early, late = (
        panel.fit(rows, **options, resamples=10)
        for rows in (table, table.query("unit not in (1, 2)"), table.query("unit != 0"))
    )
    expected = (8 * early.summary()["effect"] + 6 * late.summary()["effect"]) / 14
    assert both.summary()["effect"] == pytest.approx(expected)
    assert len(both.plot_placebos().axes[0].lines) > 10


def test_a_period_without_the_treated_unit_and_a_control_with_a_hole_are_left_out():
    table, options = factor_panel(), COLUMNS | {"estimator": "synthetic-control"}
    holed = panel.fit(table.drop([3, 47]), **options).summary()
    clean = table.query("time != 3 and unit != 2").eval("time = time - (time > 3)")
    assert holed["effect"] == pytest.approx(panel.fit(clean, **options).summary()["effect"])
    assert list(holed["dropped"]) == ["2"]


def test_a_unit_beyond_its_controls_draws_a_warning_unless_levels_are_free():
    table = factor_panel().eval("y = y + 50 * (unit == 0)")
    for estimator in ("synthetic-control", "synthetic-did"):
        warnings = panel.fit(table, **COLUMNS, estimator=estimator).warnings
        assert any("misfit" in text for text in warnings) == (estimator == "synthetic-control")


def test_placebo_p_value_is_the_effects_rank_among_the_controls():
    found = panel.fit(factor_panel(effect=0.2), **COLUMNS, estimator="synthetic-did")
    estimate = found.data["estimate"].dataset
    sizes = abs(np.append(estimate["effect"], estimate["resampled"]))
    assert 1 / 24 < estimate["placebo_p_value"] == pytest.approx(stats.rankdata(-sizes)[0] / 24)
    gaps = found.table["effect"]
    assert estimate["pre_rmse"] == pytest.approx(np.sqrt((gaps.loc[:-1] ** 2).mean()))


def test_bootstrap_has_no_placebo_plot():
    options = COLUMNS | {"estimator": "synthetic-did", "errors": "bootstrap", "resamples": 50}
    found = panel.fit(factor_panel(adoption=8 * [15]), **options)
    assert abs(found.summary()["effect"] - 2) < 3 * found.summary()["se"] < 1
    with pytest.raises(InputError, match="placebo errors"):
        found.plot_placebos()


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["synthetic-control", "synthetic-did"])
def test_placebo_interval_covers_no_effect(estimator):
    options = COLUMNS | {"estimator": estimator}
    found = [panel.fit(factor_panel(seed, effect=0), **options).summary() for seed in range(200)]
    covered = sum(summary["lower"] < 0 < summary["upper"] for summary in found)
    print(f"{covered} of 200 covered")  # noqa: T201
    assert stats.binomtest(covered, 200, 0.95).pvalue > 0.01
