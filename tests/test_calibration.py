"""Short runs of `benchmarks/calibration.py`, and the scores that the other benchmarks report."""

import backtest
import cori
import numpy as np
import pandas as pd
import pytest
import ranks
import trials
from scipy import stats

from epimodels.behavioral import Calibration, joint

LEVEL = 0.001


def pooled_width(table):
    """Return by how many standard errors all ranks together lie too far out, or too far in.

    Few trials say little of one quantity. Those of one trial are correlated, which raised this
    mean's variance by half in 150 trials of the VAR.
    """
    squares = stats.norm.ppf((np.arange(ranks.DRAWS + 1) + 0.5) / (ranks.DRAWS + 1)) ** 2
    return (squares[table].mean() - squares.mean()) / np.sqrt(1.5 * squares.var() / table.size)


@pytest.mark.parametrize(("coverage", "failing"), [(0.9, (0, 0.01)), (0.67, (0.9, 1))])
def test_five_trials_of_twelve_quantities_expose_intervals_that_cover_two_thirds(coverage, failing):
    rng, width = np.random.default_rng(0), stats.norm.ppf((1 + coverage) / 2) / 1.645
    tables = rng.binomial(ranks.DRAWS, stats.norm.cdf(rng.normal(size=(300, 5, 12)) / width))
    assert failing[0] <= np.mean([abs(pooled_width(table)) > 3 for table in tables]) <= failing[1]


@pytest.mark.parametrize(("shift", "width"), [(0, 1), (0.4, 1), (0, 0.6), (0, 1.6)])
def test_ranks_expose_a_posterior_that_is_shifted_narrow_or_wide(shift, width):
    rng = np.random.default_rng(0)
    rows = [
        ranks.rank({"x": rng.normal()}, {"x": rng.normal(shift, width, 100)}) for _ in range(300)
    ]
    assert (ranks.overall_p_value(pd.DataFrame(rows)) > LEVEL) == ((shift, width) == (0, 1))


@pytest.mark.parametrize(
    ("model", "count", "options"),
    [
        ("svar", 150, {}),
        ("behavioral", 5, {"draws": 200}),
    ],
)
def test_truth_ranks_uniformly_among_the_draws(model, count, options):
    table = pd.DataFrame([trials.TRIALS[model](seed, **options)[0] for seed in range(count)])
    assert ranks.overall_p_value(table) > LEVEL
    assert abs(pooled_width(table.to_numpy())) < 3


@pytest.mark.parametrize("seed", [10, 13, 32])
def test_behavioral_chains_start_no_worse_than_the_truth_where_there_are_poor_modes(seed):
    truth, problem = trials.behavioral_data(seed)
    steps, spreads = Calibration().steps_per_day, joint.PRIOR_MEDIANS

    def squares(latent):
        errors = joint.frame_at(latent, spreads, problem, steps).errors
        return ((errors / joint._error_sd(problem, spreads)) ** 2).sum()

    assert squares(joint.conditional_mode(spreads, problem, steps)) < squares(truth["latent"])


def test_interval_score_is_the_weighted_sum_over_intervals():
    quantiles, outcome = stats.norm.ppf(backtest.LEVELS), 1.5
    total = abs(outcome) / 2
    for alpha in (0.05, 0.1, 0.2, 0.5):
        high = stats.norm.isf(alpha / 2)
        total += alpha / 2 * (2 * high + 2 / alpha * max(outcome - high, 0))
    assert backtest.weighted_interval_score(quantiles, outcome) == pytest.approx(total / 4.5)


def test_backtest_hides_later_rows_and_a_survey_in_the_field():
    days = pd.date_range("2020-04-01", periods=7)
    table = pd.DataFrame({"seroprevalence": [0.1, 0.1, None, 0.2, 0.2, 0.2, None]}, days)
    assert backtest.known_at(table, days[4])["seroprevalence"].dropna().tolist() == [0.1, 0.1]
    assert backtest.known_at(table, days[5]).equals(table[:6])


def test_cori_recovers_steady_growth():
    incidence = pd.Series(1000 * 1.1 ** np.arange(60))
    assert cori.cori(incidence, 0.2)[0.5][50] == pytest.approx(1 + 0.1 / 0.2, rel=1e-4)
