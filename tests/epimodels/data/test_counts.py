"""What the models make of series that do not hold single days."""

import numpy as np
import pandas as pd
import pytest

from epimodels import InputError, behavioral
from epimodels.behavioral.observations import prepare as prepare_behavioral
from epimodels.sird.observations import prepare

DAYS = pd.date_range("2021-01-04", periods=182, name="date")  # from a Monday
DAILY = pd.Series(np.random.default_rng(0).poisson(20, len(DAYS)), DAYS, float, "deaths")
WEEKDAY = DAYS.day_of_week
LATER_WEEKLY = (np.arange(len(DAYS)) < 91) | (WEEKDAY == 6)


def reported(on, fill=np.nan):
    totals = DAILY.cumsum()[on]
    return totals.diff().fillna(totals.iloc[0]).reindex(DAYS, fill_value=fill)


def modelled(column, kind=None):
    return prepare(column.to_frame(), 1e6, counts={"deaths": kind} if kind else None)


@pytest.mark.parametrize(
    ("column", "kind"),
    [
        (reported(WEEKDAY.isin([2, 6])), "since-last"),
        (reported(WEEKDAY.isin([2, 6]), 0), "since-last"),
        (reported(np.arange(len(DAYS)) % 14 == 13), "since-last"),
        (reported(LATER_WEEKLY, 0), "since-last"),
        (reported(DAYS.is_month_end), "monthly"),
        (reported(LATER_WEEKLY, 0).cumsum(), "cumulative"),
        (reported(WEEKDAY < 5, 0).cumsum(), "cumulative"),
        (reported(DAYS.is_month_end).cumsum(), "cumulative"),
    ],
)
def test_a_refusal_names_the_option_that_gives_the_daily_level(column, kind):
    with pytest.raises(InputError, match=f"add --counts deaths={kind};"):
        modelled(column)
    deaths = modelled(column, kind).counts["deaths"].dropna()
    assert deaths.between(5, 40).all()
    assert deaths.mean() == pytest.approx(20, abs=1.5)


def test_small_weekly_totals_and_corrected_running_totals_are_refused():
    with pytest.raises(InputError, match="deaths=weekly"):
        modelled(pd.Series([2, 0, 5, 0, 12, 9, 0, 3], DAYS[:56:7], float, "deaths"))
    total = DAILY[:40].cumsum()
    total.iloc[[20, 30]] = total.iloc[[19, 29]].to_numpy() - 1
    with pytest.raises(InputError, match="deaths=cumulative"):
        modelled(total)


def test_lesser_doubts_are_warnings():
    assert modelled(DAILY).warnings == []
    assert modelled(DAILY).settings["read_as"] == "deaths: daily counts."
    weekends = reported(WEEKDAY < 5, 0)
    assert "weekends" in modelled(weekends).warnings[0]
    assert modelled(weekends, "since-last").counts["deaths"].min() > 5
    assert "not whole numbers" in modelled(DAILY / 10).warnings[0]
    assert "admissions to date" in modelled(DAILY[:60].cumsum().rename("hospitalized")).warnings[0]


@pytest.mark.parametrize("on", [WEEKDAY.isin([1, 3, 6]), LATER_WEEKLY])
def test_the_behavioural_model_gets_every_death_once(on):
    table = reported(on).to_frame().assign(activity=np.linspace(1, 0.9, len(DAYS)))
    found = prepare_behavioral(table, 1e8, behavioral.Calibration(), None, None, 8)
    assert found.table["deaths"].between(5, 40).all()
    assert found.table["deaths"].sum() == pytest.approx(DAILY.sum())
