"""A fit of rough data against the paper's equations, written out day by day."""

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from monte_carlo import assert_mean
from scipy.optimize import minimize_scalar

from epimodels import InputError, implied_r
from epimodels.implied_r import calibration, labels, mobility, model, projection

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
PEOPLE, SIGMA, GAMMA, HIDDEN = 2e6, 1 / 5.1, 1 / 20, 0.3
SETTING = model.Setting(PEOPLE, SIGMA, GAMMA, 0.07, 0.0)
LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]


@pytest.fixture(scope="module")
def fit():
    days = np.arange(160)
    active = 300 * np.exp(5 * (1 - np.exp(-days / 40)) + 0.05 * np.sin(days**1.2 / 15))
    closed = 100 + np.cumsum((0.4 + days / 400) * GAMMA * active)
    table = pd.DataFrame({"active": active, "closed": closed}, pd.date_range("2020", periods=160))
    return implied_r.fit(table.reset_index(names="date"), PEOPLE, asymptomatic=HIDDEN).data


@pytest.fixture(scope="module")
def past(fit):
    return fit["history"].to_dataset().to_dataframe().reset_index(drop=True)


def step(state, r, factor):
    susceptible, exposed, active, hidden, closed = state
    new = r * GAMMA * susceptible * (active + hidden) / PEOPLE
    exposed = exposed - SIGMA * exposed + new
    return (
        susceptible - new,
        exposed,
        active - GAMMA * active + (1 - HIDDEN) * SIGMA * exposed,
        hidden - GAMMA * hidden + HIDDEN * SIGMA * exposed,
        closed + factor * GAMMA * active,
    )


def projected(past, shocks, convergence=0.07):
    """Calibrate to these days alone, and run on. `shocks` are in units of the weekly surprise."""
    active, weekly = past["active"].to_numpy(), past["r"].rolling(7).mean().to_numpy()
    logs = np.log(active[:-1])

    def squares(response):
        path = weekly[-1] * np.exp(response * (logs.sum() - logs.cumsum()))
        return ((past["r"][1:] - path) ** 2).sum()

    response = minimize_scalar(squares, bounds=(0, 0.03), options={"xatol": 1e-13}).x
    misses = [
        weekly[day] - weekly[day - 7] * np.prod(active[day - 7 : day] ** -response)
        for day in range(len(past) - 1, 13, -7)[:8]
    ]
    state, r, days = past[list(model.State._fields)].iloc[-1], weekly[-1], []
    state, factor = tuple(state + 0.0), past["closing_factor"].iloc[-1]
    for shock in np.sqrt(np.mean(np.square(misses))) * shocks.T:
        r = r * np.maximum(state[2], 1) ** -response + shock
        factor += convergence * factor * (1 - factor)
        state = step(state, r.clip(min=0), factor)
        days.append(np.broadcast_arrays(*state, r, factor))
    return dict(zip([*model.State._fields, "r", "closing_factor"], np.stack(days, -1), strict=True))


def test_history_follows_from_its_first_day(fit, past):
    active, closed = past.loc[0, ["active", "closed"]]
    infected = active / (1 - HIDDEN)
    free = PEOPLE - 5 * infected - closed / (1 - HIDDEN)
    states = [(free, 4 * infected, active, HIDDEN * infected, closed)]
    for r in past["r"][1:]:
        states.append(step(states[-1], r, 1))
    states = np.array(states)
    np.testing.assert_allclose(past[list(model.State._fields[:4])], states[:, :4])
    closing = (past["closed"][1:] - closed) / (states[1:, 4] - closed)
    np.testing.assert_allclose(past["closing_factor"][1:], closing)
    np.testing.assert_allclose(past["weekly_r"][1:], past["r"][1:].rolling(7, 1).mean())
    figures, path = fit["calibration"], past["trajectory"].to_numpy()
    assert path[[0, -1]] == pytest.approx([figures["initial_r"].item(), past["r"][-7:].mean()])
    np.testing.assert_allclose(
        path[1:] / path[:-1], past["active"][:-1] ** -figures["response"].item()
    )


def test_convergence_is_the_regression_of_equation_5(fit, past):
    factor = past["closing_factor"]
    theirs = sm.OLS(factor.diff(), (factor - factor**2).shift(), missing="drop").fit()
    ours = [fit["calibration"][name].item() for name in ("estimated_convergence", "convergence_se")]
    assert ours == pytest.approx([*theirs.params, *theirs.bse])


def test_projection_follows_equations_5_and_7(fit, past):
    for name, path in projected(past, np.zeros(730)).items():
        np.testing.assert_allclose(fit["projection"][name], path, rtol=1e-4, atol=1e-6)
    others = [projected(past, np.zeros(730), speed)["closed"][-1] for speed in (0.04, 0.1)]
    np.testing.assert_allclose(fit["calibration"]["final_closed"], others, rtol=1e-6)


def test_bands_are_quantiles_of_paths_with_a_wandering_r(fit, past):
    paths, bands = projected(past, projection.draw_shocks(0)), fit["bands"]
    shown = fit["projection"].indexes["date"].isin(bands.indexes["date"])
    assert np.flatnonzero(shown)[[0, 34, 35, -1]].tolist() == [0, 34, 41, 727]
    expected = {name: paths[name][:, shown] for name in ("active", "closed")}
    expected |= {"highest_active": paths["active"].max(1), "final_closed": paths["closed"][:, -1]}
    for name, values in expected.items():
        np.testing.assert_allclose(bands[name], np.quantile(values, LEVELS, 0), 1e-4, 1e-6)


def steady(days):
    """1,000 active cases, of which 50 close each day."""
    dates = pd.date_range("2020", periods=days)
    return pd.DataFrame({"date": dates, "active": 1000, "closed": 50 * np.arange(days)})


def test_a_steady_epidemic_closes_its_cases_up_to_the_last_day_of_two_years():
    found = implied_r.fit(steady(160), 1e15).data
    closed = 50 * (156 + 730)
    for group in ("calibration", "bands"):
        np.testing.assert_allclose(found[group]["final_closed"], closed, atol=1)


def test_fewer_than_15_smoothed_days_are_refused():
    with pytest.raises(InputError, match="has 14 smoothed days, and needs from 15"):
        implied_r.fit(steady(20), PEOPLE)


def test_the_first_weekly_projection_is_one_from_its_own_days(fit, past):
    first = fit["real_time"].to_dataset().isel(origin=0)
    last_smoothed = fit["history"].indexes["date"].get_loc(first["origin"].values) - 3
    assert 14 <= last_smoothed < 21
    known, scored = past[: last_smoothed + 1], [9, 16, 30]  # 7, 14 and 28 days after the raw data
    path, drawn = (projected(known, x) for x in (np.zeros(31), projection.draw_shocks(0)[:, :31]))
    np.testing.assert_allclose(first["forecast"], path["active"][scored], rtol=1e-6)
    np.testing.assert_allclose(first["closed"][:31], path["closed"], rtol=1e-6)
    np.testing.assert_allclose(
        first["band"], np.quantile(drawn["active"][:, scored], LEVELS, 0), rtol=1e-6
    )


def test_backtest_counts_outcomes_in_the_central_bands(fit):
    made = fit["real_time"].to_dataset().isel(origin=[0])
    made["band"] = 0 * made["band"] + 100 * made["quantile"]
    made["outcome"] = 0 * made["outcome"] + [[10, 70, 96]]
    made["forecast"], made["no_change"] = 1.5 * made["outcome"], 0 * made["no_change"] + 7
    found = labels.backtest_cases(made).drop(columns="horizon").T.astype(float)
    np.testing.assert_allclose(found, [3 * [0.5], [0.3, 0.9, 89 / 96], [0, 1, 0], [1, 1, 0]])


def test_the_first_shock_adds_the_last_days_distance_from_its_weekly_mean():
    week = np.random.default_rng(0).normal(size=(10**5, 7)).cumsum(1)
    shocks = projection.draw_shocks(0)
    assert shocks.shape == (500, 730)
    np.testing.assert_allclose(shocks.mean(0), 0, atol=1e-12)
    shocks = np.vstack([projection.draw_shocks(seed)[:250] for seed in range(20)])
    assert_mean(shocks[:, 0] ** 2 / shocks[:, 1:].var(1), 1 + np.var(week[:, -1] - week.mean(1)))


def test_an_epidemic_that_is_over_has_the_papers_target_and_no_r_without_cases():
    active = np.r_[100 * (1 - GAMMA) ** np.arange(20), 0.9, 0, 0, 1.5, 1.5]

    @jax.jit
    def calibrated(active):
        history = calibration.history_of(active, 0 * active, SETTING)
        return history, calibration.calibrate(history, 19, np.nan)

    history, fitted = jax.device_get(calibrated(active))
    assert (fitted.target_r, fitted.response) == pytest.approx((0.1, 0))
    assert np.flatnonzero(np.isnan(history.r)).tolist() == [0, 22, 23]
    assert np.flatnonzero(history.usable == 0).tolist() == [0, 21, 22, 23]
    assert np.diff(history.alarm)[-4:] == pytest.approx([0, 0, 0, np.log(1.5)])


def test_a_projection_neither_infects_more_than_all_nor_overshoots_a_closing_factor_of_1():
    start = model.State(*np.array([1000, 0, PEOPLE / 2, 0, 0]))
    path, r, factor = model.project(start, 70.0, 15.0, 0.0, SETTING, np.full(1, 30.0))
    assert r.item() == 100
    assert (path.susceptible.item(), path.exposed.item(), factor.item()) == (0, 1000, 1)


def test_a_lead_is_the_peak_of_the_correlation_between_weekly_changes():
    days, (signal, noise) = np.arange(400), np.random.default_rng(0).normal(size=(2, 400))
    dates, weekly = pd.date_range("2020", periods=400), np.r_[np.ones(7), -np.ones(7)]
    indices = {f"lead{lead + 20}": np.roll(signal, -lead) for lead in (-14, -13, 41, 42)}
    indices |= {"clear": signal + 1.8 * noise, "faint": signal + 2 * noise}  # 0.33, 0.28
    for count in (48, 49):  # 41 and 42 weekly changes
        indices[f"days{count}"] = np.where((days >= 200) & (days < 200 + count), signal, np.nan)
    r = pd.Series(signal, dates)[50:350]
    found, warnings = mobility.compare(r, pd.DataFrame(indices, dates).reset_index(names="date"))
    leads = found["best_lead"].values[:6]
    np.testing.assert_array_equal(leads[:4], [np.nan, -13, 41, np.nan])
    assert np.isnan(leads[4:]).tolist() == [False, True]
    assert "faint has no clear lead" in " ".join(warnings)
    assert found["correlation"].count("lead").values[6:].tolist() == [0, 57]
    changes = (np.convolve(x, weekly, "valid") for x in (r, indices["clear"][45:345]))
    assert found["correlation"].sel(index="clear", lead=5) == pytest.approx(
        np.corrcoef(*changes)[0, 1]
    )
    assert found["level"].sel(index="clear")[0] == pytest.approx(indices["clear"][26:33].mean())
    assert found.indexes["date"][-1] == r.index[-1]
