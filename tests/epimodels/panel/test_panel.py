import json

import jax
import numpy as np
import pandas as pd
import pyfixest
import pytest
from scipy import stats

from epimodels import InputError, panel
from epimodels.cli import main
from epimodels.panel.model import formula_for
from inference.panel.types import Panel

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning", "ignore:The inplace")
COLUMNS = {"unit": "unit", "time": "time", "outcome": "y", "treatment": "d"}


@pytest.fixture(scope="module")
def table():
    """Two factors, a covariate and an effect of 2; a tenth of the rows are missing."""
    rng = np.random.default_rng(0)
    unit, time = np.indices((24, 20))
    since = time - np.r_[rng.integers(10, 17, 8), np.full(16, 99)][:, None]
    x, noise = rng.normal(size=(2, 24, 20))
    factors = rng.normal(size=(24, 2)) @ rng.normal(size=(2, 20))
    y = 20 + unit / 5 + np.sin(time) + factors + 0.5 * x + 2 * (since >= 0) + 0.1 * noise
    columns = {"unit": unit, "time": time, "y": y, "d": 1 * (since >= 0), "x": x}
    columns["since"] = np.where(since < -50, -1, since.clip(-4, 4))
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return table[(rng.random(len(table)) > 0.1) | (since.ravel() == 0)]


@pytest.mark.parametrize(
    ("errors", "vcov"), [("classical", "iid"), ("clustered", {"CRV1": "unit"})]
)
def test_fixed_effects_match_pyfixest(table, errors, vcov):
    options = COLUMNS | {"covariates": ["x"], "errors": errors}
    ours = panel.fit(table, **options).summary()
    theirs = pyfixest.feols("y ~ d + x | unit + time", table, vcov=vcov).tidy().to_numpy()
    found = [ours[x] for x in ("effect", "se", "lower", "upper")]
    np.testing.assert_allclose(found, theirs[0, [0, 1, 4, 5]], rtol=1e-6)
    np.testing.assert_allclose(list(ours["covariates"]["x"].values()), theirs[1, :2], rtol=1e-6)

    study = panel.fit(table, **options, estimator="event-study", window=4)
    theirs = pyfixest.feols("y ~ i(since, ref=-1) + x | unit + time", table, vcov=vcov).tidy()
    theirs = theirs.drop("x").to_numpy()
    np.testing.assert_allclose(study.table, theirs[:, [0, 1, 4, 5]], rtol=1e-5, atol=1e-7)
    shares = table.query("d == 1")["since"].value_counts(normalize=True).sort_index()
    assert study.summary()["effect"] == pytest.approx(shares @ theirs[3:, 0], rel=1e-6)


@pytest.mark.parametrize("name", ["event-study", "poisson", "imputation", "group-time"])
def test_estimator_batches_and_lowers_for_cuda(name):
    function, arrays, options = formula_for(name, 2, np.arange(1, 9), True)
    outcome, treated = np.ones((3, 6, 9)), np.tile(np.tri(6, 9)[::-1, ::-1], (3, 1, 1))
    batch = jax.vmap(lambda y, d: function(Panel(y, d, y[None][:0]), *arrays, *options).effect)
    lowered = jax.jit(batch).trace(outcome, treated).lower(lowering_platforms=("cuda",))
    assert "callback" not in lowered.as_text()


def test_gsynth_finds_the_factors_and_the_effect(table):
    result = panel.fit(table, **COLUMNS, covariates=["x"], estimator="gsynth", resamples=50)
    found, placebos = result.summary(), result.data["estimate"].dataset["resampled"].to_series()
    assert found["se"] == pytest.approx(placebos.std())
    assert found["upper"] - found["effect"] == pytest.approx(stats.t.ppf(0.975, 15) * found["se"])
    assert found["converged"]
    assert found["factors"] == 2
    assert abs(found["effect"] - 2) < 3 * found["se"] < 0.2


def test_matrix_completion_matches_an_independent_solver(table):
    """Alternating ridge regressions minimise the same objective through its factored form."""
    options = {"estimator": "matrix-completion", "errors": "bootstrap", "resamples": 10}
    ours = panel.fit(table, **COLUMNS, covariates=["x"], **options).summary()
    y, x, d = (table.pivot(index="unit", columns="time", values=v).to_numpy() for v in "yxd")
    used, slope = d == 0, 0.0
    ridge = np.diag([0, *14 * [ours["penalty"] * used.sum() / 2]])
    units, times = np.zeros((24, 15)), np.random.default_rng(0).normal(size=(20, 15))

    def solve(target, cells, other):
        design = np.c_[np.ones(len(other)), other[:, 1:]]
        weighted = design.T * cells[:, None]
        rest = np.nan_to_num(target - other[:, 0])[..., None]
        return np.linalg.solve(weighted @ design + ridge, weighted @ rest)[..., 0]

    for _ in range(3000):
        units = solve(y - slope * x, used, times)
        times = solve((y - slope * x).T, used.T, units)
        fitted = units[:, :1] + times[:, 0] + units[:, 1:] @ times[:, 1:].T
        slope = x[used] @ (y - fitted)[used] / (x[used] @ x[used])
    assert ours["effect"] == pytest.approx((y - fitted - slope * x)[d == 1].mean(), abs=1e-4)
    assert ours["covariates"]["x"]["estimate"] == pytest.approx(slope, abs=1e-4)


def test_a_common_trend_does_not_change_the_bootstrap(table):
    one_control = table.assign(d=table["d"].mask((table["unit"] > 8) & (table["time"] > 16), 1))
    options = COLUMNS | {"estimator": "matrix-completion", "covariates": ["x"], "resamples": 10}
    trending = one_control.assign(y=table["y"] + 9 * table["time"])
    first, second = (panel.fit(x, **options).summary()["se"] for x in (one_control, trending))
    assert first == pytest.approx(second, rel=1e-3)


def test_placebos_warn_when_the_treated_are_larger(table):
    options = COLUMNS | {"covariates": ["x"], "estimator": "gsynth", "resamples": 50}
    larger = table.assign(y=table["y"] * np.where(table["unit"] < 8, 8, 1))
    warned = [
        any("placebo errors" in x for x in panel.fit(y, **options).warnings)
        for y in (table, larger)
    ]
    assert warned == [False, True]


def test_gsynth_matches_xus_example(data_dir, tmp_path, capsys):
    options = "--unit id --time time --outcome Y --treatment D --covariates X1 X2 --json"
    file = data_dir / "reference" / "gsynth_simdata.csv"
    assert (
        main(
            ["panel", str(file), *options.split(), "--estimator", "gsynth", "--out", str(tmp_path)]
        )
        == 0
    )
    printed = json.loads(capsys.readouterr().out)
    assert (printed["factors"], round(printed["effect"], 2)) == (2, 5.54)
    assert printed["lower"] < 5.462 < printed["upper"]
    assert panel.Effect.load(tmp_path).summary() == printed


@pytest.mark.parametrize("step", ["D", "7D", "MS", "QE"])
def test_dates_and_row_order_change_nothing(table, step):
    dates = pd.date_range("2020-01-01", periods=20, freq=step)[table["time"]]
    dated = table.assign(time=dates.strftime("%Y-%m-%d"), d=table["d"] == 1)[::-1]
    ours, plain = (panel.fit(x, **COLUMNS, transform="growth").summary() for x in (dated, table))
    assert ours["effect"] == pytest.approx(plain["effect"])


def test_zeros_under_a_log_are_left_out_and_named(table):
    zero = (table["unit"] == 3) & (table["since"] == 0)
    found = panel.fit(table.assign(y=table["y"].mask(zero, 0)), **COLUMNS, transform="log")
    assert any("Outcomes of 0, as for 3 in period" in x for x in found.warnings)
    without = panel.fit(table[~zero], **COLUMNS, transform="log")
    assert found.summary()["effect"] == pytest.approx(without.summary()["effect"])


def test_a_unit_with_no_pre_period_is_dropped_by_name(table):
    always = table.assign(d=table["d"].mask(table["unit"] == 2, 1))
    found = panel.fit(always, **COLUMNS, estimator="event-study", window=4).summary()
    assert (found["dropped"], found["units"]) == ({"2": "no untreated period"}, 23)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: pd.concat([x, x.tail(1)]), {}, "23 has more than one row in period 19"),
        (lambda x: x.assign(d=1 * (x["unit"] < 8)), {}, "No treated unit has a pre-period"),
        (lambda x: x.assign(d=1 * (x["time"] > 9)), {}, "treatment is fully explained"),
        (lambda x: x.assign(x=x["unit"] / 3), {"covariates": ["x"]}, "x is fully explained"),
        (lambda x: x.assign(d=2 * x["d"]), {"estimator": "imputation"}, "must be 0 or 1"),
        (lambda x: x.assign(d=x["d"] * (x["time"] < 18)), {"estimator": "gsynth"}, "stops for"),
        (lambda x: x[x["unit"] < 9], {"estimator": "gsynth"}, "never treated"),
        (lambda x: x[(x["unit"] < 12) == (x["time"] > 5)], {}, "share no period"),
        (
            lambda x: x.assign(x=x["x"] * (x["unit"] < 8)),
            {"covariates": ["x"], "estimator": "gsynth"},
            "x is fully explained",
        ),
        (lambda x: x.assign(time=202001 + x["time"] + 88 * (x["time"] > 11)), {}, "each new year"),
        (lambda x: x, {"covariates": ["z"]}, "Unknown column 'z'"),
        (lambda x: x, {"cluster": "z"}, "Unknown column 'z'"),
        (lambda x: x, {"cluster": "time"}, "must hold whole units"),
        (lambda x: x.assign(z=1), {"cluster": "z"}, "one cluster"),
        (lambda x: x.assign(z=x["unit"].mask(x["unit"] == 3)), {"cluster": "z"}, "3 has no z"),
        (lambda x: x, {"cluster": "unit", "errors": "classical"}, "no clusters"),
        (lambda x: x, {"weights": "x"}, "is negative for"),
        (lambda x: x, {"weights": "y", "estimator": "gsynth"}, "takes no --weights"),
        (lambda x: x, {"covariates": ["x"], "estimator": "group-time"}, "These do: did"),
        (lambda x: x, {"controls": "not-yet-treated"}, "These do: group-time"),
        (lambda x: x[x["unit"] < 8], {"estimator": "group-time"}, "--controls not-yet-treated"),
        (lambda x: x, {"estimator": "poisson", "transform": "log"}, "takes the counts"),
        (lambda x: x.assign(y=x["y"] * (1 - x["d"])), {"estimator": "poisson"}, "count is 0"),
        (lambda x: x, {"estimator": "synthetic-did"}, "missing periods"),
    ],
)
def test_bad_input_names_its_cause(table, change, options, message):
    with pytest.raises(InputError, match=message):
        panel.fit(change(table), **COLUMNS, **options)
