import numpy as np
import pandas as pd
import pyfixest
import pytest

from epimodels import InputError, panel

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore:The inplace")
COLUMNS = {"unit": "unit", "time": "time", "outcome": "y", "treatment": "d"}


@pytest.fixture(scope="module")
def table():
    """Many zeros, a unit and a period with nothing else, and a tenth of the rows missing."""
    rng = np.random.default_rng(0)
    unit, time = np.indices((40, 12))
    treated, x = (unit % 2 == 1) & (time > 5), rng.normal(size=unit.shape)
    mean = np.exp(unit / 15 + np.sin(time) + 0.3 * x - 0.5 * treated - 1) * (unit > 0) * (time > 0)
    columns = {"unit": unit, "time": time, "y": rng.poisson(mean), "d": 1 * treated, "x": x}
    columns |= {"dose": rng.normal(size=unit.shape), "w": 1 + unit % 3, "region": unit // 2}
    table = pd.DataFrame({name: grid.ravel() for name, grid in columns.items()})
    return table[rng.random(len(table)) > 0.1]


@pytest.mark.parametrize(
    ("estimator", "treatment"), [("poisson", "d"), ("poisson", "dose"), ("did", "dose")]
)
def test_estimate_matches_pyfixest(table, estimator, treatment):
    options = {"treatment": treatment, "covariates": ["x"], "weights": "w", "cluster": "region"}
    ours = panel.fit(table, **COLUMNS | options, estimator=estimator)
    theirs = pyfixest.fepois if estimator == "poisson" else pyfixest.feols
    theirs = theirs(f"y ~ {treatment} + x | unit + time", table, {"CRV1": "region"}, weights="w")
    summary = ours.summary()
    found = [[summary["effect"], summary["se"]], list(summary["covariates"]["x"].values())]
    np.testing.assert_allclose(found, theirs.tidy().to_numpy()[:, :2], rtol=1e-4)
    assert ("one more unit" in ours.headline()) == (treatment == "dose")
    assert ("0" in summary["dropped"]) == (estimator == "poisson")


def test_poisson_is_exact_on_means_that_span_nine_orders_of_magnitude(table, tmp_path):
    exact = table.eval("y = exp(unit / 4 + time - 0.5 * d - 5)")
    found = panel.fit(exact, **COLUMNS, estimator="poisson", errors="classical")
    assert found.converged
    assert found.summary()["effect"] == pytest.approx(-0.5)
    np.testing.assert_allclose(found.table["effect"], -0.5 * (found.table.index >= 0), atol=1e-6)
    assert panel.Effect.load(found.save(tmp_path)).summary() == found.summary()


def test_poisson_refuses_a_covariate_that_marks_zeros(table):
    marked = table.assign(x=1.0 * ((table["y"] == 0) & (table["time"] == 4)))
    with pytest.raises(InputError, match="infinite"):
        panel.fit(marked, **COLUMNS, covariates=["x"], estimator="poisson")


def test_an_empty_dose_and_a_zero_weight_leave_their_rows_out(table):
    options = COLUMNS | {"treatment": "dose", "weights": "w"}
    no_dose, no_weight = table.index % 17 == 0, table.index % 19 == 0
    holed = table.assign(dose=table["dose"].mask(no_dose), w=table["w"].mask(no_weight, 0))
    first, second = (
        panel.fit(rows, **options).summary() for rows in (holed, table[~no_dose & ~no_weight])
    )
    assert (first["effect"], first["se"]) == pytest.approx((second["effect"], second["se"]))
