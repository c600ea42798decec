"""The structural model against its documented equations, one unit and one day at a time."""

import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density
from scipy import special, stats

from epimodels.structural import model

NONE = np.nan
CASES = np.array([[30.0, 50, NONE, 70, 90, 60], [0, 0, 4, 0, 14, 11]])
TREATED, PEOPLE = np.array([[0, 0, 0, 1, 1, 1.0], 6 * [0]]), np.array([20_000.0, 5000])
PROBLEM = model.problem_for(CASES, TREATED, PEOPLE, 0.1, 0.4, steps=2)


def latent_at(seed):
    draw = np.random.default_rng(seed).normal
    departures = {name: draw(0, 0.3) for name in ("removal_rate", "reporting", "testing")}
    departures["unit_reporting"] = draw(0, 0.2, 2)
    parts = (draw(0.3, 0.4, size) for size in (None, None, None, 2, 5, 2, None, 2))
    return model.Latent(*parts, departures)


@jax.jit
def ours(latent):
    density = log_density(model.joint, (latent, PROBLEM), {}, {})[0]
    return model.expected(latent, PROBLEM), model.untreated(latent, PROBLEM), density


def by_hand(latent, unit):
    """Return expected cases with the policy and without. Both runs have the first one's luck."""
    off, (real, part) = latent.departures, special.expit(latent.logit_gains)
    typical_r = np.exp(latent.levels.mean() + latent.walk.mean())
    own = off["reporting"] + off["unit_reporting"][unit] * (2 / typical_r) ** 0.5
    shares = 0.4 * np.exp(own + off["testing"] * (np.arange(6) / 5 - 0.5))
    removal = 0.1 * np.exp(off["removal_rate"])
    infected = [30, 4][unit] / 2 / shares[0] / 0.2 * np.exp(latent.log_initial[unit]) * np.ones(2)
    susceptible, habit, means = PEOPLE[unit] - infected, 1.0, np.full((6, 2), 0.01)
    for period in range([0, 2][unit], 6):
        log_r = latent.levels[unit] + [0, *latent.walk][period]
        contact = 0.1 * habit * np.exp(log_r + latent.effect * TREATED[unit, period] * np.r_[1, 0])
        first = contact * susceptible * infected / PEOPLE[unit]
        between = (1 - removal) * infected + first
        second = contact * (susceptible - first) * between / PEOPLE[unit]
        means[period] += shares[period] * (first + second)
        mean = means[period, 0]
        cases = np.nan_to_num(CASES[unit, period], nan=mean)
        boost = (1 - real) + real * cases / mean
        infected = (1 - removal) ** 2 * infected + boost * ((1 - removal) * first + second)
        susceptible = susceptible - boost * (first + second)
        lean = [1 + real * part, 1 - real * part]  # if all lasts, habit takes the counts' ratio
        habit *= np.dot(lean, [cases + 1, mean + 1]) / np.dot(lean, [mean + 1, cases + 1])
    return means.T


@pytest.mark.parametrize("seed", [0, 1])
def test_expected_cases_with_and_without_the_policy(seed):
    latent = latent_at(seed)
    theirs = np.stack([by_hand(latent, unit) for unit in (0, 1)], 1)
    np.testing.assert_allclose(ours(latent)[:2], theirs)


def test_density_is_the_documented_priors_and_the_negative_binomial():
    def gap(latent):
        mean, _, density = jax.device_get(ours(latent))
        seen, size = (
            np.isfinite(CASES) & (np.arange(6) >= [[0], [2]]),
            np.exp(latent.log_noise) ** -2,
        )
        sds = {"removal_rate": 0.4, "reporting": 1, "testing": 1, "unit_reporting": 0.2}
        normals = [
            (latent.effect, 0, 0.5),
            (latent.mean_level, np.log(2), 1),
            (latent.log_level_sd, np.log(0.2), 1),
            (latent.levels, latent.mean_level, (0.05**2 + np.exp(2 * latent.log_level_sd)) ** 0.5),
            (latent.walk, [0, *latent.walk[:-1]], 0.1),
            (latent.log_initial, 0, 1.5),
            (latent.log_noise, np.log(0.1), 1.5),
            (latent.logit_gains, -1, 1.5),
            *((latent.departures[name], 0, sd) for name, sd in sds.items()),
        ]
        likelihood = stats.nbinom.logpmf(CASES[seen], size, size / (size + mean[seen])).sum()
        prior = sum(stats.norm.logpdf(*normal).sum() for normal in normals)
        return density - prior - likelihood - special.gammaln(CASES[seen] + 1).sum()

    assert [gap(latent_at(seed)) for seed in range(3)] == pytest.approx([0, 0, 0], abs=1e-6)


def test_a_wild_contact_rate_leaves_some_susceptible():
    latent = latent_at(0)._replace(levels=np.full(2, 30.0), logit_gains=np.full(2, -40.0))
    shares, infected = (x(latent, PROBLEM) for x in (model.reported_shares, model.initial_infected))
    infections = (ours(latent)[0][0, :2] - 0.01) / shares[0, :2] / (PEOPLE - infected)[0]
    np.testing.assert_allclose(infections, [1 - 0.1**2, 0.05 * (1 - 0.1**2)])


def test_the_first_three_counts_set_the_typical_start_and_a_known_rate_has_no_latent():
    cases, known = np.vstack([CASES, 0 * CASES[:1]]), {"removal_rate": 0, "reporting": 0}
    problem = model.problem_for(
        cases, 0 * cases, np.array([9e4, 5000, 9e4]), 0.1, 0.4, doubts=known
    )
    # At an R of 2, the infected bring 2 x 0.1 infections a day. They are at most 1% of the people.
    np.testing.assert_allclose(problem.typical_initial, [50 / 0.08, 50, 0.1 / 0.08])
    assert problem.doubts == {}
    latent = latent_at(0)._replace(departures={})
    assert model.removal_rate(latent, problem) == 0.1
    np.testing.assert_allclose(model.reported_shares(latent, problem), 0.4)
    assert model.removal_rate(latent._replace(departures={"removal_rate": 5.0}), problem) == 1
    # Four counts of 100, each with a noise of 20%, have a total of 400 and an SD of 40.
    full = model.overfull(np.full((2, 4), 100), np.array([699, 701]), 0.4)
    assert full.tolist() == [True, False]


def test_a_unit_begins_with_a_single_case_and_weekly_counts_start_from_the_first_alone():
    cases = np.array([[0, 1, NONE, 8.0], [0, 70, 140, 280]])
    problem = model.problem_for(cases, 0 * cases, np.full(2, 1e6), 0.1, 0.5, steps=7)
    assert problem.begun.tolist() == 2 * [[0, 1, 1, 1]]
    assert problem.seen.tolist() == [[0, 1, 0, 1], [0, 1, 1, 1]]
    # A first week of 70 cases is 20 infections a day, which 100 infected bring at an R of 2.
    np.testing.assert_allclose(problem.typical_initial, [100 / 70, 100])


def test_a_start_beyond_the_population_leaves_one_person_to_infect():
    latent = latent_at(0)._replace(log_initial=np.full(2, 20.0))
    share = model.reported_shares(latent, PROBLEM)[0, 0]
    assert (ours(latent)[0][0, 0] - 0.01) / share == pytest.approx(1 - 0.1**2)
