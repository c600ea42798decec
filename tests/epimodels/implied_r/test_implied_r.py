import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

from epimodels import InputError, implied_r
from epimodels.cli import main
from epimodels.data.cases import read_cases, read_populations
from epimodels.implied_r import calibration, model, projection
from epimodels.studies import four_countries

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
POPULATION, SIGMA, GAMMA = 5e7, 1 / 5.1, 1 / 20


def epidemic(days, r=5.0, response=0.0015, start=(POPULATION - 500, 400.0, 100.0, 0.0)):
    """Equations 1 to 4 and 7, written out, with a closing factor of 1."""
    rows, (susceptible, exposed, active, closed) = [], start
    for _ in range(days):
        r *= max(active, 1) ** -response
        new = r * GAMMA * susceptible * active / POPULATION
        susceptible, exposed = susceptible - new, (1 - SIGMA) * exposed + new
        active, closed = (1 - GAMMA) * active + SIGMA * exposed, closed + GAMMA * active
        rows.append((active, closed, r))
    return pd.DataFrame(rows, pd.date_range("2020-03-01", periods=days), ["active", "closed", "r"])


@pytest.fixture(scope="module")
def table():
    return epidemic(160).drop(columns="r").reset_index(names="date")


@pytest.fixture(scope="module")
def fit(table):
    return implied_r.fit(table, POPULATION)


def setting(asymptomatic=0.0):
    return model.Setting(POPULATION, SIGMA, GAMMA, 0.07, asymptomatic)


@pytest.mark.parametrize("seed", range(20))
def test_implied_r_returns_any_series(seed):
    rng = np.random.default_rng(seed)
    active = 10 ** rng.uniform(1, 4) * np.exp(rng.normal(0.02, 0.1, 120).cumsum())
    rates = model.Setting(1e9, *rng.uniform([0.1, 0.03, 0, 0], [0.9, 0.3, 0.2, 0.6]))
    path, r = jax.device_get(jax.jit(model.invert)(active, np.zeros(120), rates))
    state = model.State(*(x[0] for x in path))
    for day in range(1, 120):
        state = model.advance(state, r[day], 1.0, rates)
        assert state.active == pytest.approx(active[day], rel=1e-9)
        assert state.susceptible == pytest.approx(path.susceptible[day], rel=1e-12)


def test_reduced_form_is_equation_6_on_the_true_exposed():
    active = epidemic(120)["active"].to_numpy()
    path, r = model.invert(active, 0 * active, setting(0.4))
    onset = (active[1:] - (1 - GAMMA) * active[:-1]) / SIGMA
    contacts = GAMMA * path.susceptible[:-1] * active[:-1] / POPULATION
    expected = (onset - (1 - SIGMA) * path.exposed[:-1]) / contacts
    np.testing.assert_allclose(model.reduced_form_r(path, r, setting(0.4))[1:], expected)


def test_a_known_epidemic_is_recovered_and_projected(fit):
    truth, summary = epidemic(900), fit.summary()
    # Smoothing bends a curved series slightly, and day 0's exposed are a convention.
    np.testing.assert_allclose(fit.table["r"][5:150], truth["r"][fit.table.index[5:150]], rtol=0.02)
    assert summary["closing_factor"] == pytest.approx(1, abs=1e-9)
    assert summary["peak_date"] == str(truth["active"].idxmax().date())
    assert summary["final_closed"] == pytest.approx(truth["closed"].iloc[-1], rel=0.03)


def test_response_is_scipys_optimum(fit):
    past, summary = fit.data["history"].dataset, fit.summary()
    to_come = np.log(past["active"].values[:-1])[::-1].cumsum()[::-1]

    def squares(response):
        path = summary["target_r"] * np.exp(response * np.append(to_come[1:], 0))
        return ((past["r"].values[1:] - path) ** 2).sum()

    best = minimize_scalar(squares, bounds=(0, 0.01), options={"xatol": 1e-12})
    assert summary["response"] == pytest.approx(best.x, rel=1e-6)


def test_projected_r_never_rises_once_cases_are_gone(table):
    daily = implied_r.fit(table, POPULATION, target_r=0.1).table.query("projected")
    assert daily["active"].iloc[-1] < 1e-3
    assert (daily["r"].diff().dropna() <= 0).all()


def test_earlier_projections_see_no_later_data(table, fit):
    earlier = implied_r.fit(table.iloc[:-21], POPULATION).data["real_time"].to_dataset()
    same = fit.data["real_time"].to_dataset().sel(origin=earlier["origin"])
    for name in ("active", "band", "no_change"):
        np.testing.assert_allclose(earlier[name], same[name], rtol=1e-9)


def test_backtest_scores_the_right_days(table, fit):
    row = fit.data["real_time"].to_dataset().isel(origin=5).sel(horizon=14)
    origin, active = pd.Timestamp(row["origin"].item()), table.set_index("date")["active"]
    assert row["no_change"] == active[origin]
    assert row["outcome"] == pytest.approx(active[origin:].iloc[11:18].mean())
    assert row["forecast"] == row["active"].sel(ahead=14)
    assert (fit.backtest["error"] < fit.backtest["no_change_error"]).all()


def test_shocks_have_the_weekly_spread_that_was_measured():
    walks = np.vstack([projection.draw_shocks(seed)[:250, :21] for seed in range(20)]).cumsum(1)
    changes = walks[:, 14:].mean(1) - walks[:, 7:14].mean(1)
    squares, t_variance = changes**2, 8 / 6
    assert abs(squares.mean() - t_variance) < 4 * squares.std() / np.sqrt(len(squares))


def test_gradient_passes_through_the_calibration(table):
    active, closed = table[["active", "closed"]].to_numpy().T

    def final_closed(removal):
        rates = setting()._replace(removal=removal)
        history = calibration.history_of(active, closed, rates)
        fitted = calibration.calibrate(history, 80, np.nan)
        return projection._run(history, 80, fitted, rates, np.zeros(400))[0].closed[-1]

    both = jax.jit(jax.vmap(jax.value_and_grad(final_closed)))
    values, slopes = jax.device_get(both(GAMMA + np.array([-1e-6, 0, 1e-6])))
    assert slopes[1] == pytest.approx((values[2] - values[0]) / 2e-6, rel=1e-5)
    assert "callback" not in jax.export.export(both, platforms=["cuda"])(values).mlir_module()


def test_entry_error_is_flagged_and_corrected_only_on_request(table, fit):
    wrong = table.copy()
    wrong.loc[100, ["active", "closed"]] += np.array([-0.9, 0.9]) * table["active"][100]
    flagged = implied_r.fit(wrong, POPULATION)
    assert any("--correct 2020-06-09=" in warning for warning in flagged.warnings)
    assert flagged.table["r"].min() < 0 < fit.table["r"][2:].min()
    corrected = implied_r.fit(wrong, POPULATION, corrections={"2020-06-09": table["active"][100]})
    pd.testing.assert_frame_equal(corrected.table, fit.table, rtol=1e-6)


def test_built_cases_replace_recoveries_that_stop(table, fit):
    total = table["active"] + table["closed"]
    stopped = table[["date"]].assign(
        total_cases=total, closed=table["closed"].where(table.index < 120, 0)
    )
    with pytest.raises(InputError, match=r"to 0 on 2020-06-29.*--active built"):
        implied_r.fit(stopped, POPULATION)
    built = implied_r.fit(stopped, POPULATION, active="auto")
    assert built.summary()["active_cases"] == "built"
    assert "Built active cases" in built.headline()
    np.testing.assert_allclose(
        built.table["active"][60:150], fit.table["active"][60:150], rtol=1e-3
    )


def test_a_known_lead_is_measured(table):
    noisy = table.assign(active=table["active"] * (1 + 0.05 * np.sin(table.index**1.3 / 20)))
    ahead = implied_r.fit(noisy, POPULATION).table["r"][1:154].shift(-9, "D")
    mobility = pd.DataFrame({"visits": 50 + 3 * ahead, "flat": 1.0})
    leads = implied_r.fit(noisy, POPULATION, mobility=mobility).summary()["mobility"]
    assert (leads["visits"]["lead_days"], leads["flat"]["lead_days"]) == (9, None)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x.drop(columns="closed"), {}, "needs active and closed"),
        (lambda x: x.assign(closed=x["closed"].diff()), {}, "running total"),
        (
            lambda x: x.assign(active=x["active"] + x["closed"], closed=0),
            {},
            "recoveries are not being reported",
        ),
        (lambda x: x.head(0), {}, "no rows"),
        (
            lambda x: x.assign(
                total_cases=x["active"] + x["closed"],
                closed=x["closed"].clip(upper=x["closed"][150]),
            ).drop(columns="active"),
            {},
            "Only 0 cases closed",
        ),
        (lambda x: x.head(15), {}, "smoothed days"),
        (lambda x: x.drop(range(50, 70)), {}, "missing around"),
        (lambda x: x, {"start": "2020-03-02"}, "2020-03-04 or later"),
        (lambda x: x, {"population": 1000}, "Check the population"),
        (lambda x: x, {"ilness_days": 10}, "Did you mean illness_days"),
    ],
)
def test_bad_input_names_its_cause(table, change, options, message):
    with pytest.raises(InputError, match=message):
        implied_r.fit(change(table), **{"population": POPULATION} | options)


def test_command_fits_many_regions_and_lists_the_rest(table, fit, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parts = {"=North": table, "South/East": table.iloc[20:140], "Tiny": table.head(9), "X": table}
    pd.concat(parts, names=["region"]).reset_index("region").to_csv("all.csv", index=False)
    sizes = pd.DataFrame({"region": list(parts)[:3], "population": POPULATION})
    sizes.to_csv("sizes.csv", index=False)
    assert (
        main(["implied-r", "all.csv", "--populations", "sizes.csv", "--out", "run", "--json"]) == 0
    )
    summary = json.loads(capsys.readouterr().out)
    assert set(summary["skipped"]) == {"Tiny", "X"}
    assert summary["regions"]["=North"]["response"] == pytest.approx(fit.summary()["response"])
    assert implied_r.Regions.load("run").summary() == summary
    assert "\n'=North," in (tmp_path / "run" / "regions.csv").read_text()


def test_four_countries_match_a_separate_implementation(data_dir):
    found = four_countries.replicate(data_dir).summary()["regions"]
    expected = {  # closing factor, target, initial r, response, final closed
        "China": (0.991, 0.10, 4.76, 0.00309, 84e3),
        "Italy": (0.644, 0.81, 6.00, 0.00136, 260e3),
        "Brazil": (1.073, 1.56, 11.40, 0.00141, 4447e3),
        "USA": (0.339, 1.48, 9.66, 0.00107, 9730e3),
    }
    keys = ("closing_factor", "target_r", "initial_r", "response", "final_closed")
    for country, figures in expected.items():
        assert [found[country][key] for key in keys] == pytest.approx(figures, rel=0.005)
    assert (found["Brazil"]["peak_date"], round(found["Brazil"]["peak_active"])) == (
        "2020-08-10",
        801_822,
    )


def test_jhu_files_are_read_together(data_dir):
    folder = data_dir / "countries"
    table = read_cases(folder / "time_series_covid19_recovered_global.csv")
    us = table[table["region"] == "US"].drop(columns="region")
    assert us.set_index("date")["total_deaths"]["2020-12-17"] == 315_429
    population = read_populations(folder / "UID_ISO_FIPS_LookUp_Table.csv", ["USA"])["USA"]
    with pytest.raises(InputError, match="on 2020-12-14, so recoveries are no longer reported"):
        implied_r.fit(us, population)


def test_a_start_with_few_exposed_is_flagged_and_can_be_skipped():
    table = epidemic(160, start=(POPULATION - 1400, 400.0, 1000.0, 0.0)).drop(columns="r")
    kept, skipped = (
        implied_r.fit(table.reset_index(names="date"), POPULATION, skip_first_day=x)
        for x in (False, True)
    )
    assert any("On day 1" in warning for warning in kept.warnings)
    assert not any("On day 1" in warning for warning in skipped.warnings)
    assert kept.summary()["response"] < 0.9 * 0.0015
    # As above, smoothing bends the series slightly.
    assert skipped.summary()["response"] == pytest.approx(0.0015, rel=0.03)
