"""`replicate all`, with small stand-ins for the studies so that only the joining is tested."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from epimodels.cli import main
from epimodels.errors import InputError
from epimodels.report.page import Page, Section
from epimodels.report.style import panels
from epimodels.runs.result import Result, make_tree
from epimodels.studies import catalogue
from epimodels.studies.all_studies import Overview, replicate_all
from epimodels.studies.exhibits import exhibits
from epimodels.studies.options import changed
from epimodels.studies.scorecard import score, unscored
from inference import NumericalError

FIRST, SECOND = "us-behavioral", "policy-audit"


class Small(Result):
    kind = "small"

    def summary(self):
        return self._summary(converged=self.settings["converged"])

    def headline(self):
        return "Small."

    def _page(self):
        figure, _ = panels(1, height=0.5)
        figure.clear()
        sections = [Section("Event studies", figures=[figure]), Section("The US states")]
        return Page("Small", self.headline(), sections)


class Studies:
    def __init__(self):
        self.runs, self.errors, self.settings, self.inputs = [], {}, {}, {"cases.csv": "1"}

    def study(self, name):
        def run(request):
            self.runs.append(name)
            if name in self.errors:
                raise self.errors[name]
            rows = [
                score("did near", 1, 1.05, (0.9, 1.1), "A tenth."),
                score("did far", 1, 2, (0.9, 1.1), "A tenth."),
                score("=<b>", 1, 3, (0.9, 1.1), "A tenth."),
                unscored("unprinted", 4, "No figure."),
            ]
            settings = {"seed": request.seed, "changed": [], "converged": True} | self.settings
            return Small(make_tree({}, settings, [], scorecard=rows, inputs=self.inputs))

        return catalogue.Study(Small, run, lambda _: self.inputs)


@pytest.fixture
def studies(monkeypatch):
    made = Studies()
    small = {name: made.study(name) for name in (FIRST, SECOND)}
    monkeypatch.setattr("epimodels.studies.all_studies.STUDIES", small)
    return made


def replicate(out, *options):
    return main(["replicate", "all", "--out", str(out), *options])


def test_one_page_and_one_scorecard(studies, tmp_path, capsys):
    assert replicate(tmp_path, "--json", "--seed", "3") == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert summary["verdicts"] == {
        "reproduced": 2,
        "consistent": 0,
        "differs": 4,
        "not_comparable": 2,
    }
    assert summary["studies"][SECOND]["differs"] == 2
    assert json.loads((tmp_path / "run.json").read_text())["seed"] == 3
    assert Small.load(tmp_path / FIRST).settings["seed"] == 3

    table = pd.read_csv(tmp_path / "scorecard.csv")
    assert table["study"].tolist() == 4 * [FIRST] + 4 * [SECOND]
    assert table.iloc[1].tolist() == [FIRST, "did far", 1, 2, "[0.9, 1.1]", "differs", "A tenth."]
    assert table["quantity"][2] == "'=<b>"
    page = (tmp_path / "report.html").read_text()
    assert page.index("2 are reproduced, 4 differ") < page.index("<h2")
    assert all(f'href="{name}/report.html"' in page for name in (FIRST, SECOND))
    assert "<b>" not in page
    assert Overview.load(tmp_path).summary() == summary


@pytest.mark.parametrize("kind", [InputError, NumericalError, ZeroDivisionError])
def test_a_failure_spares_the_others_and_resume_mends_it(studies, tmp_path, kind):
    studies.errors[FIRST] = kind("It broke.")
    assert replicate(tmp_path) == 1
    overview = Overview.load(tmp_path)
    assert "It broke." in overview.failures[FIRST]
    assert f"Failed: {FIRST}." in overview.headline()
    assert set(overview.scorecard["study"]) == {SECOND}
    assert f"{FIRST}/report.html" not in (tmp_path / "report.html").read_text()

    studies.errors.clear()
    assert replicate(tmp_path, "--resume") == 0
    assert studies.runs == [FIRST, SECOND, FIRST]
    assert len(Overview.load(tmp_path).scorecard) == 8


@pytest.mark.parametrize(
    ("settings", "digest", "cause"),
    [
        ({"seed": 1}, "1", "seed 1, not 0"),
        ({"changed": ["draws"]}, "1", "its own draws"),
        ({}, "2", "another cases.csv"),
    ],
)
def test_resume_neither_reuses_nor_loses_another_run(studies, tmp_path, settings, digest, cause):
    studies.settings = settings
    replicate_all(tmp_path)
    before = (tmp_path / FIRST / "results.nc").read_bytes()
    studies.settings, studies.inputs = {}, {"cases.csv": digest}
    with pytest.raises(InputError, match=cause):
        replicate_all(tmp_path, resume=True)
    assert (tmp_path / FIRST / "results.nc").read_bytes() == before

    for _ in range(2):  # the second time, there is nothing to replace
        assert not replicate_all(tmp_path, resume=True, overwrite=True).failures
        assert studies.runs == 2 * [FIRST, SECOND]


def test_finished_runs_are_replaced_only_on_request(studies, tmp_path, capsys):
    replicate(tmp_path)
    assert replicate(tmp_path) == 2
    assert "--resume" in capsys.readouterr().err
    assert replicate(tmp_path / FIRST, "--resume") == 2
    assert Small.load(tmp_path / FIRST).headline() == "Small."
    assert studies.runs == [FIRST, SECOND]
    assert replicate(tmp_path, "--overwrite") == 0
    assert studies.runs == 2 * [FIRST, SECOND]


def test_an_unconverged_study_is_named_in_the_finding(studies, tmp_path):
    studies.settings = {"converged": False}
    overview = replicate_all(tmp_path)
    assert overview.summary()["converged"] is False
    assert f"Not converged: {FIRST}, {SECOND}." in overview.headline()


def test_coverage_is_checked_against_the_run(studies, tmp_path):
    overview = replicate_all(tmp_path)
    own = overview.exhibits.set_index(["study", "exhibit"]).loc[SECOND]
    assert own["status"]["Figure 2"] == "covered"
    assert own["status"]["Figure C1"] == "missing"  # its heading is there, but no plot
    assert own["ours"]["Table 1"] == "Rows: reproduced 1, differs 1."
    assert any("Table 1" in x and "gsynth" in x for x in overview.warnings)


def test_without_data_the_real_studies_give_one_error(tmp_path, capsys):
    assert replicate(tmp_path / "out", "--data-dir", str(tmp_path / "none")) == 2
    printed = capsys.readouterr().err
    assert printed.count("lacks the files") == 6  # five studies, and the error
    assert "belgium-lockdown failed. It builds on belgium-sird" in printed
    assert not (tmp_path / "out").exists()


def test_a_real_study_run_alone_is_reused_and_covers_its_exhibits(data_dir, tmp_path, monkeypatch):
    name, data = "four-countries", ["--data-dir", str(data_dir)]
    assert main(["replicate", name, "--out", str(tmp_path / name), *data]) == 0
    study = catalogue.STUDIES[name]._replace(run=lambda _: pytest.fail("It ran again."))
    monkeypatch.setattr("epimodels.studies.all_studies.STUDIES", {name: study})
    assert replicate(tmp_path, "--resume", *data) == 0
    assert set(Overview.load(tmp_path).exhibits["status"]) == {"covered"}
    alone, joint = (pd.read_csv(x / "scorecard.csv") for x in (tmp_path / name, tmp_path))
    pd.testing.assert_frame_equal(joint.drop(columns="study"), alone)


def test_every_exhibit_has_a_row_a_plot_or_a_reason():
    listed = exhibits()
    assert all(x.rows or x.plots or x.note for x in listed)
    assert {x.study for x in listed} == set(catalogue.STUDIES)
    assert max(Counter((x.paper, x.name) for x in listed).values()) == 1


def test_only_options_that_change_the_result_count_as_changed():
    def fit(draws=10, table=None, countries=("SWE",), seed=0, **others): ...

    assert changed(fit, {"draws": 10, "table": None, "countries": ["SWE"], "seed": 5}) == []
    given = {"draws": 11, "table": np.ones(2), "countries": ["KOR"], "unlisted": 1}
    assert changed(fit, given) == list(given)


def test_notebook_shows_each_studys_status_and_its_error_as_text(studies, tmp_path):
    studies.errors[SECOND] = InputError("<script> is unknown.")
    html = replicate_all(tmp_path)._repr_html_()
    assert f"<td>{FIRST}</td><td>done</td><td>1</td><td>0</td><td>2</td><td>1</td>" in html
    assert f"{SECOND} failed. &lt;script&gt; is unknown." in html
