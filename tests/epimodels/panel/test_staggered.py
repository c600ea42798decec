"""Imputation, group-time, weights and clusters, against published figures and other packages."""

import json

import jax
import numpy as np
import pandas as pd
import pyfixest
import pytest
from scipy import stats

from epimodels import panel
from epimodels.cli import main
from epimodels.panel.model import formula_for
from inference.panel.group_time import band_and_pre_trend
from inference.panel.types import Panel

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning", "ignore:The inplace")
CASTLE = {"unit": "state", "time": "year", "outcome": "l_homicide", "treatment": "law"}
COLUMNS = {"unit": "unit", "time": "time", "outcome": "y", "treatment": "d"}


@pytest.fixture
def castle(data_dir):
    return pd.read_csv(data_dir / "reference" / "castle.csv")


def staggered(seed=0, trend=0.0, holes=0.0):
    """Three cohorts of 10 and 20 controls. The effect is 1 more than the periods since adoption."""
    rng = np.random.default_rng(seed)
    unit, time = np.indices((50, 11))
    first = np.repeat([4, 6, 8, 99, 99], 10)[:, None] + 0 * time
    effect = np.maximum(time - first + 1, 0)
    noise = rng.normal(size=(50, 11)).cumsum(1) / 2
    columns = {
        "unit": unit,
        "time": time,
        "first": first,
        "d": 1 * (time >= first),
        "y": unit / 9 + np.sin(time) + effect + trend * time * (first < 99) + noise,
        "x": rng.normal(size=(50, 11)),
        "w": 1 + unit % 3,
        "region": unit % 13,
    }
    table = pd.DataFrame({name: grid.ravel() for name, grid in columns.items()})
    return table[(rng.random(len(table)) >= holes) | (table["time"] == table["first"])]


@pytest.mark.parametrize(
    ("estimator", "options", "effect", "errors"),
    [
        ("imputation", {}, 0.0798015, {"bjs": 0.0608840, "clustered": 0.0609790}),
        (
            "imputation",
            {"treatment": "post", "weights": "popwt"},
            0.075142,
            {"bjs": 0.02681, "clustered": 0.03538},
        ),
        ("group-time", {}, 0.1103830, {"clustered": 0.0387242}),
        ("group-time", {"weights": "popwt"}, 0.1081768, {"clustered": 0.0245186}),
        ("did", {"cluster": "state"}, 0.0818116, {"clustered": 0.0588742}),
        ("did", {"weights": "popwt"}, 0.0594442, {"clustered": 0.0275696}),
    ],
)
def test_castle_doctrine_matches_its_references(castle, estimator, options, effect, errors):
    found = panel.fit(castle, **CASTLE | options, estimator=estimator).summary()
    assert found["effect"] == pytest.approx(effect, abs=1e-6)
    assert found["se"] == found["standard_errors"]["clustered"]
    assert {kind: found["standard_errors"][kind] for kind in errors} == pytest.approx(errors, 2e-4)


@pytest.mark.parametrize("estimator", ["did", "event-study"])
def test_weights_and_clusters_match_pyfixest(estimator):
    table = staggered(holes=0.1).eval("w = w + time / 3")
    table["since"] = (table["time"] - table["first"]).clip(-3, 3).mask(table["first"] == 99, -1)
    options = {"covariates": ["x"], "weights": "w", "cluster": "region", "window": 3}
    ours = panel.fit(table, **COLUMNS, **options, estimator=estimator)
    terms = "d" if estimator == "did" else "i(since, ref=-1)"
    theirs = pyfixest.feols(
        f"y ~ {terms} + x | unit + time", table, {"CRV1": "region"}, weights="w"
    )
    theirs = theirs.tidy().drop("x").to_numpy()[:, [0, 1, 4, 5]]
    found = [[ours.summary()[key] for key in ("effect", "se", "lower", "upper")]]
    np.testing.assert_allclose(found if estimator == "did" else ours.table, theirs, rtol=1e-5)


def test_imputation_matches_dense_algebra_with_holes_covariates_and_clusters():
    table = staggered(holes=0.1)
    options = {"covariates": ["x"], "weights": "w", "cluster": "region"}
    ours = panel.fit(table, **COLUMNS, **options, estimator="imputation")
    terms = pd.get_dummies(table[["unit", "time", "x"]], columns=["unit", "time"]).to_numpy(float)
    weights, treated, y = (table[name].to_numpy() for name in ("w", "d", "y"))
    learning = terms.T * weights * (1 - treated)
    gap_maker = np.eye(len(y)) - terms @ np.linalg.pinv(learning @ terms, 1e-10) @ learning
    on_adoption = (table["time"] == table["first"]).to_numpy()
    for cells, found in ((treated, ours.summary()), (on_adoption, ours.table.loc[0])):
        influence = weights * cells / (weights @ cells) @ gap_maker
        scores = pd.Series(influence * (gap_maker @ y - treated * (influence @ y)))
        se = np.linalg.norm(scores.groupby(table["region"].to_numpy()).sum())
        assert (found["effect"], found["se"]) == pytest.approx((influence @ y, se))


@pytest.mark.parametrize("controls", ["never-treated", "not-yet-treated"])
def test_group_time_matches_its_definition_and_a_numerical_influence_function(controls):
    table = staggered(holes=0.1)
    options = {"weights": "w", "cluster": "region", "controls": controls}
    ours = panel.fit(table, **COLUMNS, **options, estimator="group-time").summary()
    y = table.pivot(index="unit", columns="time", values="y").to_numpy()
    first, weights, region = table.groupby("unit")[["first", "w", "region"]].first().to_numpy().T

    def simple(weights):
        effects, sizes = [], []
        for cohort in (4, 6, 8):
            for time in range(cohort, 11):
                change = y[:, time] - y[:, cohort - 1]
                others = first > (time if controls == "not-yet-treated" else 10)
                own, others = (
                    weights * np.isfinite(change) * rows for rows in (first == cohort, others)
                )
                effects.append(np.nan_to_num(change) @ (own / own.sum() - others / others.sum()))
                sizes.append(own.sum())
        return np.average(effects, weights=sizes)

    nudged = [simple(weights * (1 + 1e-6 * (region == code))) for code in range(13)]
    se = np.linalg.norm(np.array(nudged) - simple(weights)) / 1e-6
    assert (ours["effect"], ours["se"]) == pytest.approx((simple(weights), se), 1e-5)


def test_only_fixed_effects_miss_a_growing_effect_and_say_so():
    table = staggered().eval("y = unit + time ** 2 + d * (time - first + 1)")
    truth = table.query("d == 1").eval("time - first + 1").mean()
    for estimator in ("did", "imputation", "group-time"):
        found = panel.fit(table, **COLUMNS, estimator=estimator)
        pointed = any("--estimator imputation" in warning for warning in found.warnings)
        assert pointed == (abs(found.summary()["effect"] - truth) > 1e-9) == (estimator == "did")


def test_pre_trend_test_sees_a_trend():
    level, trending = (
        panel.fit(staggered(trend=trend), **COLUMNS, estimator="group-time") for trend in (0, 0.5)
    )
    assert trending.summary()["pre_trend_p_value"] < 0.01 < level.summary()["pre_trend_p_value"]
    assert any("differed in trend" in warning for warning in trending.warnings)
    assert (level.table["band_upper"] > level.table["upper"]).all()


@pytest.mark.slow
def test_band_covers_and_pre_trend_test_holds_its_size():
    """The simulated band depends on the design alone, so one fit gives it for all 400 panels."""
    path = panel.fit(staggered(), **COLUMNS, estimator="group-time").table
    critical = ((path["band_upper"] - path["effect"]) / path["se"]).to_numpy()
    formula, places = formula_for("group-time", 11, np.array([4, 6, 8]), False), path.index + 11
    counts = np.zeros(3, int)
    for seed in range(400):
        y, d = staggered(seed)[["y", "d"]].to_numpy().T.reshape(2, 50, 11)
        found = formula(Panel(y, d, y[None][:0], np.ones_like(y), np.arange(50)))
        flipped, p_value = map(float, band_and_pre_trend(jax.random.key(seed), found, 0.95))
        misses = (
            abs(found.path[places] - np.maximum(path.index + 1, 0)) / found.path_errors[0, places]
        )
        counts += [p_value < 0.05, (misses < critical).all(), (misses < flipped).all()]
    print("Of 400: {} rejected, {} in the band, {} in one from flips".format(*counts))  # noqa: T201
    assert stats.binomtest(counts[0], 400, 0.05).pvalue > 0.01
    assert stats.binomtest(counts[1], 400, 0.95).pvalue > 0.01


def test_command_takes_the_options_and_stores_the_cohorts(tmp_path, capsys):
    table = staggered(holes=0.1).assign(region=lambda rows: "R" + rows["region"].astype(str))
    table.to_csv(file := tmp_path / "panel.csv", index=False)
    options = COLUMNS | {"weights": "w", "cluster": "region", "controls": "not-yet-treated"}
    options["estimator"] = "group-time"
    arguments = [word for name, value in options.items() for word in (f"--{name}", value)]
    assert main(["panel", str(file), *arguments, "--out", str(tmp_path / "run"), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["se"] == pytest.approx(panel.fit(table, **options).summary()["se"])
    assert panel.Effect.load(tmp_path / "run").summary() == printed
    assert set(pd.read_csv(tmp_path / "run" / "group_time.csv")["cohort"]) == {4, 6, 8}


def test_event_study_takes_the_last_period_with_rows_as_its_baseline():
    table = staggered().query("first in (6, 99) and time != 5")
    found = panel.fit(table, **COLUMNS, estimator="event-study", window=4)
    gaps = table.pivot_table("y", "time", "first").diff(-1, axis=1)[6]
    assert found.summary()["effect"] == pytest.approx(gaps.loc[6:].mean() - gaps[4])
    assert any("baseline is period -2" in warning for warning in found.warnings)


def test_periods_that_one_adopter_reaches_are_named_unless_pooled(castle):
    """From 2005 to 2009, 1, 13, 4, 2 and 1 states adopt."""
    for window, named in ((20, ["-9, -8, 5"]), (4, [])):
        warnings = panel.fit(castle, **CASTLE, estimator="imputation", window=window).warnings
        thin = [text.split(": ")[1].split(".")[0] for text in warnings if "In the path" in text]
        assert thin == named
