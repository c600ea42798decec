import numpy as np
import pandas as pd
import pytest

from epimodels.forecasting import trend


def _waves(regions=6, weeks=60, seed=0):
    """Weekly cases whose growth wanders, and deaths that follow them by two weeks."""
    random = np.random.default_rng(seed)
    level, growth, levels = np.zeros(regions), np.zeros(regions), []
    for _ in range(weeks + 12):
        growth = 0.75 * growth - 0.06 * level + random.normal(0, 0.13, regions)
        levels.append(level := level + growth)
    cases = 8000 * np.exp(levels[10:])
    counts = {"cases": random.poisson(cases[2:]), "deaths": random.poisson(0.03 * cases[:-2])}
    index = pd.MultiIndex.from_product(
        [
            pd.date_range("2021-01-02", periods=weeks, freq="7D"),
            [f"{number + 1:02}" for number in range(regions)],
        ],
        names=["date", "location"],
    )
    return pd.DataFrame({name: x.ravel() for name, x in counts.items()}, index).reset_index()


def _revised(table, first_share=0.7):
    """A long table in which each value first shows in part, and a week later in full."""
    rows = table.melt(["date", "location"], var_name="series")
    early = rows.assign(
        as_of=rows["date"] + pd.Timedelta(days=1), value=(first_share * rows["value"]).round()
    )
    return pd.concat([early, rows.assign(as_of=rows["date"] + pd.Timedelta(days=8))])


def _daily(table):
    """Share each week among its days, of which the weekend's get less."""
    random, shares = np.random.default_rng(1), np.array([2, 4, 4, 4, 4, 4, 3]) / 25
    days = table.loc[table.index.repeat(7)].reset_index(drop=True)
    days["date"] += pd.to_timedelta(np.tile(np.arange(-6, 1), len(table)), "D")
    for name in ("cases", "deaths"):
        days[name] = random.multinomial(table[name], shares).ravel()
    return days


def _weekly(totals, revision_variance=0.0):
    totals = np.atleast_2d(totals).astype(float)
    each = np.ones(len(totals), int)
    last = totals.shape[1] - 1
    return trend.Weekly(totals, 0.4 * totals, last * each, 700 * each, revision_variance * each)


def _exact(logs, reliability=1.0):
    """A trend that takes these log counts at their word."""
    logs = np.atleast_2d(logs).astype(float)
    growth, same = np.diff(logs, prepend=logs[:, :1]), np.ones_like(logs)
    parts = logs, logs, growth, 0 * same, reliability * same, 0 * same
    return trend.Trend(_weekly(np.expm1(logs)), *parts)


@pytest.fixture(scope="session")
def waves():
    return _waves


@pytest.fixture(scope="session")
def revised():
    return _revised


@pytest.fixture(scope="session")
def daily():
    return _daily


@pytest.fixture(scope="session")
def weekly():
    return _weekly


@pytest.fixture(scope="session")
def exact():
    return _exact
