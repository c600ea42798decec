"""The renewal member, on series whose answers are known."""

import numpy as np
import pytest

from epimodels.forecasting import features, projection

YEAR, GENERATION = 365.25 / 7, projection.Generation(0.7, 0.35)


def test_log_re_fades_by_a_tenth_a_week_and_falls_as_people_are_used_up(exact):
    """A vast earlier wave leaves the rule about the largest wave no say."""
    logs = np.r_[60, np.full(1500, 9.0)] + np.outer([0.001, 0.003], np.arange(1501) == 1500)
    found = exact(logs)
    path = projection.project(found, GENERATION, np.zeros(2), 3)
    growth = (np.array([0.001, 0.003]) + 0.004 / 2.5) / 2
    rises = np.outer(np.cumsum([0.9, 0.81, 0.729]), growth)
    np.testing.assert_allclose(path.level[..., -1] - logs[:, -1], rises, rtol=1e-3)
    spent = projection.project(found, GENERATION, 1e-4 / np.exp(logs[:, -1]), 3)
    falls = np.cumsum([1, 1.9, 2.71]) * 1e-4 / 0.7
    for lost in (spent.level - path.level, spent.depletion):
        np.testing.assert_allclose(lost[:, 0, -1], -falls, rtol=0.005)


def test_a_first_wave_spends_itself_and_a_steady_level_stays(exact):
    found = exact([np.r_[np.zeros(799), np.log(21)], np.full(800, 12)])
    path = projection.project(found._replace(growth=0 * found.growth), GENERATION, np.zeros(2), 2)
    immune, level, log_r, waning = 20, np.log(21), 0, 1 - 2 ** (-1 / 26)
    for week in range(2):
        log_r = 0.9 * log_r - 0.6 * (np.exp(level) - waning * immune) / (20 + 4 * 21 + 10)
        immune += np.exp(level) - waning * immune
        level += (np.exp(log_r) ** 0.25 - 1) / 0.175  # the gamma's shape is 4
        assert path.level[week, :, -1] == pytest.approx([level, 12])


def test_renewal_member_follows_its_lead_and_last_years_miss(exact):
    found = exact(np.r_[np.full(20, 5.0), np.full(51, 5.01)])  # a rise that nothing foretold
    path = projection.Path(found.level + np.zeros((1, 1, 1)), None)
    change = projection.renewal_change(found, path, [], 1, False)[0]
    echo = 0.01 / 1.5 * np.exp(-((YEAR - 51) ** 2) / 2) / (np.sqrt(2 * np.pi) + 2.5)
    assert change[[40, 70]] == pytest.approx([0, echo], rel=1e-3)
    pulled = projection.renewal_change(found, path, [], 1, True)[0] - change
    np.testing.assert_allclose(pulled, 0.2 * features.seasonal_gap(found, 1)[0])
    short = exact([5.0, 5.2])
    own, lead = (projection.Path(np.reshape(x, (2, 1, 1)), None) for x in ([0, 5.3], [5.6, 6.2]))
    leads = [(features.Lead(short, np.array([0.5, 0.5])), lead)]
    found = projection.renewal_change(short, own, leads, 2, False)[0, -1]
    assert found == pytest.approx(0.25 * 0.1 + 0.75 * (5.9 - 5.1))


def test_with_exponential_generations_re_is_linear_in_growth_down_to_a_tenth():
    log_r = projection.Generation(2, 2).log_reproduction(np.array([0.3, -0.4, -0.8]))
    np.testing.assert_allclose(np.exp(log_r), [1.6, 0.2, 0.1])


def test_a_week_uses_up_half_of_the_people_at_most(exact):
    path = projection.project(exact([[9.0], [9]]), GENERATION, np.array([0.4, 7]) / np.exp(9), 1)
    np.testing.assert_allclose(path.depletion.ravel(), np.array([-0.4, -0.5]) / 0.7)


@pytest.mark.parametrize(("rise", "foreseen", "echoed"), [(0.3, 0.3, 0), (50, 0, 2)])
def test_only_what_was_not_foreseen_comes_again_and_within_limits(exact, rise, foreseen, echoed):
    """Of last year's weeks, only the one before the rise has an outcome."""
    logs = np.full((2, 53), np.nan)
    logs[:, :2], logs[:, -1] = [5, 5 + rise], 5
    path = projection.Path(logs[None] + foreseen, None)
    change = projection.renewal_change(exact(logs), path, [], 1, False)[:, -1]
    near = np.exp(-((YEAR - 52) ** 2) / 2)
    np.testing.assert_allclose(change, foreseen + echoed * 2 / 2.5 * near / (near + 2.5))
