"""The paper's specification, and the figures that are counted from the responses."""

import jax
import numpy as np
import pandas as pd
import pytest

from epimodels import InputError
from epimodels.lockdown import model, placebos, tightening
from epimodels.lockdown.gdp import regress_growth
from inference.macro.search import Structure


def test_specification_is_the_papers():
    assert tightening.Specification()[:3] == ("rule", 14, "flat")
    assert (model.STRINGENCY_RISE, model.SVAR_HORIZON, model.PROJECTION_LAGS) == (7.4, 90, 3)
    assert (model.PROJECTION_HORIZON, model.PROJECTION_ROTATIONS) == (15, 10**6)
    rise, fall, bound, _ = model.reproduction_shock(mobility_delay=2)
    assert (rise["horizons"], fall["horizons"]) == ([0, 1, 2], [2, 3, 4])
    assert bound["bounds"] == {"mobility": [-1, 1]}


def test_deaths_averted_are_those_in_both_places_over_days_0_to_59():
    response = np.arange(91) * 10.0 ** np.arange(7)[None, :, None]
    assert tightening.deaths_averted(response) == [-(59 * 60 / 2) * 110_000]


def test_lockdowns_are_the_two_steepest_rises_after_the_lags():
    days = pd.date_range("2020-03-01", periods=9)
    table = pd.DataFrame({"stringency": np.cumsum([0, 90, 0, 5, -40, 0.5, 9, 3, 0])}, days)
    assert tightening.specify(table, "narrative", 3, "flat")[3] == ("2020-03-04", "2020-03-07")
    assert tightening.specify(table[:6], "narrative", 4, "flat")[3] == ("2020-03-06",)


@pytest.mark.parametrize(("estimate", "p_value"), [(39.5, 0.025), (39, 0.05), (38, 0.075)])
def test_p_value_counts_the_placebos_at_least_as_large(estimate, p_value):
    verdict = placebos.against_placebos(estimate / 100, np.arange(1, 40) / 100)
    assert verdict["placebo"]["p_value"] == pytest.approx(p_value)
    assert verdict["distinguishable"] == (p_value < 0.06)
    assert placebos.against_placebos(1, np.zeros(placebos.LEAST))["placebo"]["p_value"] == 0.05


def test_a_placebo_has_the_same_surprises_in_another_order():
    rng = np.random.default_rng(0)
    series, order = pd.Series(50 + rng.normal(size=40).cumsum()), rng.permutation(38)
    actual, fake = (
        x.shift([0, 1, 2]).assign(one=1.0).to_numpy()[2:]
        for x in (series, placebos.shuffled(series, 2, order))
    )
    to_surprise = np.r_[1, -np.linalg.lstsq(actual[:, 1:], actual[:, 0])[0]]
    np.testing.assert_allclose(fake @ to_surprise, (actual @ to_surprise)[order])


def test_a_placebo_is_the_median_of_100_draws_and_its_lockdown_follows_its_surprise(monkeypatch):
    rng, days = np.random.default_rng(0), pd.date_range("2020-03-01", periods=40)
    steps = rng.normal(size=40) + 50 * (days == "2020-03-21")

    def responses(key, table, exogenous, choices, draws):
        assert choices.lockdowns == (f"{table['stringency'].diff().idxmax():%Y-%m-%d}",)
        assert choices.lockdowns != ("2020-03-21",)
        return -(np.arange(draws) ** 2)[:, None, None] * np.ones((7, 1))

    monkeypatch.setattr(placebos, "tightening_responses", responses)
    choices = tightening.Specification("narrative", 1, "flat", ("2020-03-21",))
    table = pd.DataFrame({"stringency": steps.cumsum()}, days)
    assert placebos.placebo_estimate(jax.random.key(0), table, [], choices) == 49**2 + 50**2


@pytest.mark.parametrize("identification", ["rule", "narrative", "recursive"])
def test_responses_are_those_to_stringencys_shock_at_a_median_of_7_4(identification, monkeypatch):
    """In the stand-in draws, a shock moves each variable by its place in `model.VARIABLES`."""
    days = pd.date_range("2020-03-01", periods=60)
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 7)), days, model.VARIABLES)
    choices = tightening.Specification(identification, 1, "flat", ("2020-03-21",))
    places = np.array([1.0 + model.VARIABLES.index(name) for name in choices.variables])
    recursive = identification == "recursive"
    shocks = np.c_[np.ones((7, 6 * recursive)), places]

    def find_draws(key, posterior, lags, named, draws, max_tries, round_draws):
        assert (named is None) == (choices.variables[-1] == "stringency") == recursive
        assert max_tries / draws == 200_000
        assert (round_draws > draws) == (identification == "narrative")
        assert round_draws >= draws
        return Structure(None, np.multiply.outer([1, 2, 9], shocks)), None

    def responses(found, lags, horizon):
        return found.rotation.mT[..., None] * 0.5 ** np.arange(horizon + 1)

    monkeypatch.setattr(tightening, "conjugate_posterior", lambda *_: None)
    monkeypatch.setattr(tightening, "find_draws", find_draws)
    monkeypatch.setattr(tightening, "responses_alone", responses)
    found = tightening.tightening_responses(None, table, [], choices, 3)
    np.testing.assert_allclose(found[..., 0], np.outer([3.7, 7.4, 33.3], np.arange(1, 8)))


def test_the_flat_prior_needs_more_days_than_coefficients():
    days = pd.date_range("2020-03-01", periods=60)
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 7)), days, model.VARIABLES)
    with pytest.raises(InputError, match="too few rows"):
        tightening.tightening_responses(None, table, [], tightening.Specification(), 3)


def test_gdp_needs_16_quarters_and_a_slope_of_two_standard_errors():
    activity, noise = np.random.default_rng(0).normal(size=(2, 16))

    def fitted(slope, quarters=16):
        growth = 1 + (slope * np.roll(activity, 1) + noise).reshape(4, 4) / 100
        dates, gdp = pd.date_range("2000", periods=16, freq="QS"), growth.cumprod(0).ravel()
        table = pd.DataFrame({"date": dates, "gdp": gdp, "activity": activity})
        return regress_growth(table[:quarters])

    none = fitted(0)[0]
    warnings = [fitted(t * none.slope_se - none.slope)[1] for t in (1.9, 2.1)]
    assert list(map(len, warnings)) == [1, 0]
    with pytest.raises(InputError, match="at least 16"):
        fitted(1, 15)
