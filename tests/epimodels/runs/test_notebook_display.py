"""What a result shows in Jupyter."""

import numpy as np
import pandas as pd
import pytest

from epimodels import ResultWarning, audit, panel
from epimodels.report.page import Page, Section, preview, render
from epimodels.runs.posterior import per_draw
from epimodels.runs.result import make_tree
from epimodels.sird import Fit

SCRIPT, ESCAPED = "<script>", "&lt;script&gt;"


def test_users_names_stay_text_and_nothing_is_drawn(monkeypatch):
    monkeypatch.setattr("epimodels.report.style.Figure.__init__", None)
    table = audit.simulate(audit.preset(units=6, periods=12)).rename(columns={"cases": SCRIPT})
    table.loc[table["unit"] == 0, SCRIPT] = np.nan
    table["unit"] = SCRIPT + table["unit"].astype(str)
    with pytest.warns(ResultWarning):
        result = panel.fit(table, unit="unit", time="period", outcome=SCRIPT, treatment="treated")
    html = result._repr_html_()
    assert SCRIPT not in html
    assert f"treated on {ESCAPED}" in html
    assert f"periods: {ESCAPED}0" in html
    assert "<th>effect</th>" in html


def test_headers_and_cells_stay_text():
    html = preview("", [], pd.DataFrame({SCRIPT: [SCRIPT]}))
    assert f"<th>{ESCAPED}</th>" in html
    assert f"<td>{ESCAPED}</td>" in html
    page = Page("", "", [Section("", table=pd.DataFrame({f"{SCRIPT}_rate": [1]}))])
    assert f"<th>{ESCAPED}_<wbr>rate</th>" in render(page, [], {})


def test_long_table_shows_its_ends(example):
    html, dates = example._repr_html_(), example.table["date"]
    assert f"{len(dates) - 10} more rows" in html
    shown = [f"<td>{day:%Y-%m-%d}</td>" in html for day in dates]
    assert np.flatnonzero(shown).tolist() == [*range(5), *range(len(dates) - 5, len(dates))]
    assert "Warnings" not in html


def test_posterior_shows_its_parameters(monkeypatch):
    monkeypatch.setattr(Fit, "headline", lambda _: "A finding.")
    draws = {"removal_rate": np.random.default_rng(0).normal(size=(2, 50))}
    html = Fit(make_tree({"posterior": per_draw(draws)}, {}, []))._repr_html_()
    assert "<td>removal_rate</td>" in html
    assert "<th>r_hat</th>" in html
