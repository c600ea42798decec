import pandas as pd
import pytest
from matplotlib.dates import num2date

from epimodels.report import style


@pytest.mark.parametrize(
    ("first", "last"),
    [
        ("2020-03-15", "2020-12-31"),
        ("2020-10-01", "2021-03-01"),
        ("2020-12-10", "2021-01-12"),
        ("2020-03-01", "2026-06-01"),
    ],
)
def test_each_tick_is_of_the_year_last_named(first, last):
    figure, (ax,) = style.panels(1)
    ax.plot(days := pd.date_range(first, last), range(len(days)))
    style.finish(ax, "Cases", "a day")
    figure.draw_without_rendering()
    named = None
    for place, label in zip(ax.get_xticks(), ax.get_xticklabels(), strict=True):
        word = label.get_text().split()[-1]
        named = int(word) if word.isdigit() else named
        assert named == num2date(place).year
    assert not ax.xaxis.get_offset_text().get_text()
