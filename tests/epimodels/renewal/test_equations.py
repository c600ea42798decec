"""The model against its equations, written out day by day."""

import math

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from epimodels import InputError
from epimodels.renewal import model
from epimodels.renewal.disease import disease_from
from epimodels.renewal.lags import lag_from
from epimodels.renewal.observations import observe
from epimodels.renewal.problem import set_up
from epimodels.renewal.quantities import quantities
from epimodels.renewal.roughness import _refined
from epimodels.renewal.simulation import unfold
from epimodels.renewal.tables import surveillance
from inference.numerics.gamma import log_gamma

PEOPLE = 20_000
GENERATION, TO_CASES, TO_WARD, TO_ANTIBODIES = [0, 0.5, 0.3, 0.2], [0, 0, 1], [0, 1], [0.5, 0.5]
SPEC = {
    "generation": GENERATION,
    "series": {
        "cases": {"delay": TO_CASES, "share": {"median": 0.5, "log_sd": 0}, "drift": 0},
        "hospitalized": {
            "delay": TO_WARD,
            "stay": [0, 0.25, 0.75],
            "share": {"median": 0.1, "log_sd": 0},
        },
        "seroprevalence": {"delay": TO_ANTIBODIES},
    },
}


@pytest.fixture(scope="module")
def case():
    """Cases turn weekly after four weeks, four are imported, and there is one survey."""
    days = pd.date_range("2021-03-01", periods=56)
    cases = pd.Series(np.random.default_rng(0).poisson(30, 56), days, float)
    cases[28:] = np.where(np.arange(28) % 7 == 6, 200, np.nan)
    table = pd.DataFrame({"cases": cases, "hospitalized": 10.0 + np.arange(56) % 3})
    table["cases_imported"] = 4.0 * (days == days[10])
    table.loc[days[40], ["seroprevalence", "seroprevalence_n"]] = 0.1, 500
    observed = observe(surveillance(table), counts={"cases": "since-last"})
    setup = set_up(observed, disease_from(None, SPEC), PEOPLE)
    problem, rng = setup.problem, np.random.default_rng(1)
    vector = np.zeros(sum(map(math.prod, model.shapes(problem))))
    vector[0], shocks = np.log(60), rng.normal(0, 0.02, len(problem.live) - 1)
    return setup, np.asarray(unfold(vector, problem, shocks, np.nan * shocks)), shocks


def by_hand(setup, shocks):
    live, lead = len(setup.dates), len(setup.dates) - 56
    imported = 4 / 0.5 * (np.arange(live) == lead + 10 - 2)
    earlier, local = np.exp(model.EARLIER[0]), [60.0] * 4  # three days of run-up, and the first
    background = float(setup.problem.background)
    log_r, change = np.log(60 / ((60 + background) * (1 - earlier))), 0
    for day in range(1, live):
        everyone = np.array(local) + np.append(np.zeros(3), imported[:day])
        change = 0.6 * change + shocks[day - 1]
        log_r = 0.98 * log_r + change
        susceptible = 1 - earlier - sum(local[3:]) / PEOPLE
        local.append(np.exp(log_r) * susceptible * (background + everyone[:-4:-1] @ GENERATION[1:]))
    return np.array(local[3:]), imported, earlier


def test_infections_and_each_series_follow_the_equations(case):
    setup, vector, shocks = case
    found, live = jax.jit(quantities)(vector, setup.problem), len(setup.dates)
    local, imported, earlier = by_hand(setup, shocks)
    everyone, ever = local + imported, earlier + local.cumsum() / PEOPLE
    assert 0.05 < ever[-1] < 0.8
    np.testing.assert_allclose(found.infections[:live], everyone, rtol=1e-6)
    np.testing.assert_allclose(found.ever_infected[:live], ever, rtol=1e-6)
    pressure = np.convolve(everyone, GENERATION)[3:live] + setup.problem.background
    np.testing.assert_allclose(found.Re[3:live], local[3:] / pressure, rtol=1e-6)

    ward, cases, survey = np.asarray(found.totals)[:, :live] - model.STRAY
    close = {"rtol": 1e-4}
    np.testing.assert_allclose(
        ward[-56:], 0.1 * (everyone[-57:-1] + 0.75 * everyone[-58:-2]), **close
    )
    np.testing.assert_allclose(cases[-56:-28], 0.5 * local[-58:-30], **close)
    np.testing.assert_allclose(cases[-1], 0.5 * local[-9:-2].sum() + 6 * model.STRAY, **close)
    np.testing.assert_allclose(survey[-16], 500 * ever[-17:-15].mean(), **close)


def test_density_is_the_priors_and_the_negative_binomials(case):
    setup, vector, shocks = case
    problem, live = setup.problem, len(setup.dates)
    predictors = jax.jit(model.predict)(vector, problem)
    path, log_means, _ = model.split(predictors, problem)
    np.testing.assert_allclose(path[1:live], shocks[: live - 1], atol=1e-8)

    def expected(sigma, *kappas):
        seen = problem.reports.days > 0
        variance = np.square(kappas)[:, None] / problem.reports.days.clip(min=1)
        size = 1 / (variance + np.array([[0.05**2], [0], [0]]))[seen]
        chance = size / (size + np.exp(log_means[seen]))
        return (
            stats.nbinom.logpmf(problem.reports.counts[seen].round(), size, chance).sum()
            + stats.norm.logpdf(shocks[2 : live - 1], 0, sigma).sum()
            + stats.norm.logpdf(np.log(sigma), np.log(0.03), 0.6)
            + stats.norm.logpdf(np.log(kappas), np.log([0.05, 0.25, 0.1]), [0.7, 0.8, 0.3]).sum()
        )

    one, other = (0.02, 0.1, 0.3, 0.1), (0.05, 0.02, 0.6, 0.2)
    first, second = (
        jax.jit(model.log_density)(predictors, np.log(at), problem) for at in (one, other)
    )
    assert first - second == pytest.approx(expected(*one) - expected(*other), rel=1e-7)


def test_each_parameter_moves_what_it_stands_for(case):
    """Steady growth makes each convolution a product, but for the first weeks and the survey."""
    problem, rng = case[0].problem, np.random.default_rng(2)
    days, live = len(problem.live), problem.live.sum()
    problem = problem._replace(
        imports=0 * problem.imports,
        lag_tilts=np.array([0.4, 0.3, 0.2, 0.1]),
        shares=np.array([np.log([0.1, 0.5, 1]), [0.2, 0.3, 0.05]]),
        drift_sds=np.array([[0, 0], [0.1, 0], [0, 0.0]]),
        earlier=np.array([0, 70.0, 0]),
    )
    latent = model.Latent(*(rng.normal(size=shape) for shape in model.shapes(problem)))
    latent = latent._replace(log_infections=2 + 0.02 * np.arange(days), first_growth=np.array(0.3))
    vector = np.concatenate([np.ravel(part) for part in latent])
    found, infections = jax.jit(quantities)(vector, problem), np.exp(latent.log_infections[:live])

    lags = np.array([GENERATION, [0, 1, 0.75, 0], [*TO_CASES, 0], [*TO_ANTIBODIES, 0, 0]])
    tilted = lags * np.exp(np.outer(problem.lag_tilts * latent.lag_means, range(4)))
    tilted /= tilted.sum(1, keepdims=True)
    np.testing.assert_allclose(found.mean_lags, tilted @ range(4))
    knots = np.append(0, 0.1 * latent.drifts[0].cumsum())
    drift = np.interp(range(live), 14 * np.arange(len(knots)), knots)
    ward, cases, _ = np.array([0.1, 0.5, 1]) * np.exp([0.2, 0.3, 0.05] * latent.shares)
    np.testing.assert_allclose(found.shares[1, :live], cases * np.exp(drift - drift.mean()))
    earlier = 0.003 * np.exp(1.5 * latent.earlier) + 70 / cases / PEOPLE
    np.testing.assert_allclose(found.ever_infected[:live], earlier + infections.cumsum() / PEOPLE)
    # Before the first day, a survey sees those infected by that day.
    surveyed = found.expected[2, 0] / found.shares[2, 0]
    assert surveyed == pytest.approx(earlier + infections[0] / PEOPLE, rel=1e-4)
    weekdays = 1 + 0.05 * (latent.weekdays[0] - latent.weekdays[0].mean())[np.arange(live) % 7]
    staying = 1.75 * ward * tilted[1] @ np.exp(-0.02 * np.arange(4))
    np.testing.assert_allclose(
        found.expected[0, 3:live], (weekdays * staying * infections)[3:], 1e-4
    )

    setting = jax.jit(model.setting_of)(latent, problem)
    generations = np.log(setting.run_up) / (0.5 * 0.3)  # its SD is 0.5 a generation
    assert generations[[0, -1]].tolist() == pytest.approx([-5, -1 / 1.7], rel=0.01)


def test_first_days_and_standard_parameters_have_their_priors_and_fishers_information(case):
    setup, vector, _ = case
    problem, scales = setup.problem, np.log([0.02, 0.1, 0.3, 0.1])
    days, moved = len(problem.live), vector.copy()
    moved[0] = problem.first_day @ [1, 0.7]
    assert jax.jit(model.predict)(moved, problem)[0] == pytest.approx(0.7)

    problem = problem._replace(roughness=1 + np.arange(days) / 4)
    predictors, report = np.array(jax.jit(model.predict)(vector, problem)), 2 * days + 20
    information = np.array(jax.jit(model.information)(predictors, scales, problem))
    for place, sd in ((0, 1), (1, 0.05), (2, 0.05), (3, 0.02 * 1.75), (4 * days - 1, 0), (-1, 1)):
        step = np.roll(np.eye(1, len(predictors))[0], place)
        around = [
            jax.jit(model.log_density)(predictors + x * step, scales, problem) for x in (-1, 0, 1)
        ]
        assert [-np.diff(around, 2)[0], information[place]] == pytest.approx(2 * [sd and sd**-2])
    mean, size = np.exp(predictors[report]), 0.3**-2
    assert information[report] == pytest.approx(
        mean**2 / stats.nbinom.var(size, size / (size + mean))
    )


def test_a_late_report_expects_its_complete_share_and_the_susceptible_stay_above_0():
    one = np.ones((1, 2))
    reports = model.Reports(one, one * [0, 2], np.array([[1, 1]]), np.log(one / 2), one / 10, one)
    means = jax.jit(model.report_means)(one * [30, 50], np.array([2.0]), reports)
    np.testing.assert_allclose(means, [[1, 40 * np.exp(-0.2) + 2 * 0.002]])
    assert jax.jit(model.log_likelihoods)(one, np.zeros(2), reports)[0, 0] == 0  # no report
    shares = jax.jit(model.susceptible)(np.array([0.8, 1, 1.3]))
    np.testing.assert_allclose(shares, [0.2, np.log(2) / 100, 0], atol=1e-9)


def test_a_weekday_effect_is_bent_to_stay_above_0_and_at_most_all_are_infected(case):
    """Effects of 1 - 1 and 1 - 6. A softplus of sharpness 10 makes the first log(2) / 10."""
    problem = case[0].problem._replace(weekday_sds=np.ones(3))
    latent = model.Latent(*(np.zeros(shape) for shape in model.shapes(problem)))
    latent.weekdays[:, :3] = -1, -6, 7
    latent.log_infections[:] = np.log(PEOPLE / 10)
    vector = np.concatenate([np.ravel(part) for part in latent])
    found = jax.device_get(jax.jit(quantities)(vector, problem))
    np.testing.assert_allclose(found.weekdays[0, :3], [np.log(2) / 10, 0, 8], atol=1e-12)
    assert found.ever_infected.max() == 1


def test_daily_probabilities_share_each_moment_between_its_two_days():
    law, moments = stats.gamma(9 / (4 - 1 / 6), scale=(4 - 1 / 6) / 3), np.arange(0, 60, 0.001)
    shares = (1 - abs(moments - np.arange(40)[:, None])).clip(min=0) @ law.pdf(moments) / 1000
    ours = lag_from({"mean": 3, "sd": 2}, "delay").probabilities
    np.testing.assert_allclose(ours, shares[: len(ours)], rtol=2e-4)
    assert shares[len(ours) :].sum() < 1e-4 < shares[len(ours) - 1 :].sum()
    fixed = lag_from({"mean": 2, "sd": 0}, "delay")
    assert (fixed.probabilities[2], fixed.tilt) == pytest.approx((1, 0), abs=0.009)


def test_a_time_may_last_a_year_and_its_probabilities_may_miss_1_by_2_per_cent():
    assert lag_from({"mean": 364, "sd": 0}, "delay").mean == pytest.approx(364)
    assert lag_from([0.019, *364 * [1 / 364]], "delay")[1:] == (0, "The spec")
    for entry in ({"mean": 365, "sd": 0}, 366 * [1 / 366], [0.021, 1]):
        with pytest.raises(InputError, match=r"beyond 365|must list|add up to 1"):
            lag_from(entry, "delay")


def test_roughness_is_the_size_of_the_innovations_that_the_data_determine(case):
    problem = case[0].problem._replace(live=np.ones(200, bool))
    for size, factor in ((0.1, 1), (1.5, ((1 + 12.53 * 2.25) / (1 + 12.53 * 0.4)) ** 0.5), (9, 3)):
        found = _refined(problem, np.full(200, 0.03 * size), np.log([0.03]), np.full(200, 0.6))
        assert found.roughness[100] == pytest.approx(
            factor, rel=1e-4
        )  # the window holds 12.53 days


def test_density_lowers_for_a_gpu_without_a_loop_over_days(case):
    setup, vector, _ = case

    def density(vector):
        predictors = model.predict(vector, setup.problem)
        return model.log_density(predictors, setup.start.scales, setup.problem)

    lowered = jax.export.export(jax.jit(jax.grad(density)), platforms=["cuda"])(vector)
    assert "stablehlo.while" not in lowered.mlir_module()


def test_log_gamma_and_its_slope_match_scipys():
    points = np.geomspace(1e-3, 1e8, 200)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(log_gamma)))(points)
    np.testing.assert_allclose(values, special.gammaln(points), atol=1e-9, rtol=1e-12)
    np.testing.assert_allclose(slopes, special.digamma(points), atol=1e-9, rtol=1e-12)


@pytest.mark.parametrize(("mean", "sd", "least"), [(3.95, 1.73, 1), (3.96, 1.74, 0), (23, 9, 0)])
def test_daily_probabilities_keep_the_mean_and_sd(mean, sd, least):
    lag = lag_from({"mean": mean, "sd": sd, "mean_sd": 0.2}, "delay", least)
    assert (lag.mean, lag.sd) == pytest.approx((mean, sd), rel=0.005)
    assert not lag.probabilities[:least].any()
    tilted = lag.probabilities * np.exp(lag.tilt * np.arange(len(lag.probabilities)))
    assert lag._replace(probabilities=tilted).mean - lag.mean == pytest.approx(0.2, rel=0.1)


@pytest.mark.parametrize("name", ["covid-19", "influenza", "measles", "ebola", "sars"])
def test_each_disease_has_a_sourced_delay_for_every_series(name):
    disease = disease_from(name, {"series": {"cases": {"delay": [0, 0, 1]}}})
    assert disease.lag_of("cases").mean == 2
    others = [disease.lag_of(series) for series in disease.series if series != "cases"]
    assert all(lag.mean > 1 and lag.source != "The spec" for lag in others)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (None, "--disease.*--spec"),
        ({}, "needs generation"),
        ({"generaton": [0, 1]}, "Did you mean generation"),
        ({"generation": [0.5, 0.5]}, "put a 0 before"),
        ({"generation": [0, 0.5]}, "add up to 1"),
        ({"generation": {"mean": 5}}, "both a mean and an sd"),
        ({"generation": {"mean": 0.5, "sd": 1}}, "at least 1"),
        ({"generation": {"mean": 500, "sd": 100}}, "beyond 365 days"),
        ({"generation": [0, 1], "fatality": {"median": 7, "log_sd": 1}}, "is a share"),
        ({"generation": [0, 1], "series": {"case": {}}}, "Did you mean cases"),
    ],
)
def test_a_bad_spec_names_its_cause(spec, message):
    with pytest.raises(InputError, match=message):
        disease_from(None, spec)
