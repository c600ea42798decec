import json
import os
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from waiting import wait_until

from epimodels import InputError, audit, batch
from epimodels.batch.job import Job
from epimodels.batch.plan import read_jobs
from epimodels.batch.running import _default_workers
from epimodels.cli import main
from epimodels.data import read_table

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
NAMES = ["../x", "<script>", "=1+1"]
PANEL = """
source = "panel.csv"
command = "panel"
[options]
unit = "unit"
time = "period"
outcome = "cases"
treatment = "treated"
"""
TWO_JOBS = """
where = { region = "../x" }
[jobs.sampled]
estimator = "structural"
population = "population"
draws = 1000
removal_rate_sd = 0
reporting_sd = 0
testing_sd = 0
[jobs.quick]
"""


@pytest.fixture
def jobs(tmp_path):
    design = audit.preset(adoption=[6, 10, None, None], periods=16, noise=0.05)
    tables = [audit.simulate(design, seed=n).assign(region=x) for n, x in enumerate(NAMES)]
    tables[1]["treated"] = 0
    pd.concat(tables).to_csv(tmp_path / "panel.csv", index=False)

    def write(text):
        (tmp_path / "jobs.toml").write_text(text)
        return tmp_path / "jobs.toml"

    return write


def test_regions_stay_text_one_fails_alone_and_a_rerun_skips_the_rest(jobs, tmp_path, capsys):
    out, regions = tmp_path / "deep" / "out", '[regions]\ncolumn = "region"\n'
    command = ["batch", str(jobs(PANEL + regions)), "--out", str(out), "--json"]
    assert main(command) == 1
    rows = json.loads(capsys.readouterr().out)["jobs"]
    assert [(x["region"], x["status"]) for x in rows] == list(
        zip(NAMES, ["done", "failed", "done"], strict=True)
    )
    assert "treated" in rows[1]["message"]
    assert rows[0]["effect"] != rows[2]["effect"]
    assert {x.parent.parent for x in tmp_path.rglob("log.txt")} == {out / "jobs"}
    assert pd.read_csv(out / "comparison.csv")["job"].tolist() == ["../x", "<script>", "'=1+1"]
    page = (out / "index.html").read_text()
    assert "<script>" not in page
    assert f'<a href="{rows[1]["folder"]}/log.txt">&lt;script&gt;</a>' in page

    jobs(f'{PANEL}{regions}skip = ["<script>"]\n[jobs."=1+1"]\ntransform = "log"')
    assert main(command) == 1
    printed = capsys.readouterr()
    assert "1 of 2 jobs to run" in printed.err
    assert "--overwrite" in json.loads(printed.out)["jobs"][1]["message"]
    assert main([*command, "--overwrite"]) == 0
    kept, changed = json.loads(capsys.readouterr().out)["jobs"]
    assert kept == rows[0]
    assert abs(changed["effect"]) < 1 < abs(rows[2]["effect"])


def test_a_jobs_seed_depends_on_its_name_alone(jobs, tmp_path):
    def seeds(grid, top=""):
        return {x.name: x.seed for x in read_jobs(jobs(f"{top}{PANEL}[grid]\n{grid}"), tmp_path)}

    first = seeds("window = [3, 5]\nlevel = [0.9]")
    assert len(set(first.values())) == 2
    assert first.items() < seeds("level = [0.8, 0.9]\nwindow = [5, 3]").items()
    assert set(first.values()).isdisjoint(
        seeds("window = [3, 5]\nlevel = [0.9]", "seed = 1").values()
    )


def test_changed_data_are_not_taken_for_finished(jobs, tmp_path):
    before = read_jobs(path := jobs(f"{PANEL}[jobs.one]"), tmp_path)[0]
    before.folder.mkdir(parents=True)
    before._write_record()
    assert read_jobs(path, tmp_path)[0].unchanged
    (tmp_path / "panel.csv").write_text("revised")
    assert not read_jobs(path, tmp_path)[0].unchanged


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[options]", "has no command"),
        (PANEL, r"needs \[regions\]"),
        (f"{PANEL}[region]", "Did you mean regions"),
        (f"{PANEL}[grid]\nwindow = 3", "must be a list"),
        (f"{PANEL}[grid]\nseed = [1, 2]", "sets --seed"),
        (f"{PANEL}[jobs.ny]\n[jobs.NY]", "share a folder"),
        (f'{PANEL}[regions]\ncolumn = "state"', "no column named state"),
        (f'{PANEL}[regions]\ncolumn = "region"\nonly = ["y"]', "Unknown region 'y'"),
    ],
)
def test_bad_jobs_file_names_the_cause(jobs, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        batch.run(jobs(text), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_us_states_example_finds_every_population(data_dir, tmp_path, pytestconfig):
    text = (pytestconfig.rootpath / "examples" / "us-states.toml").read_text()
    (path := tmp_path / "us.toml").write_text(text.replace("../data", data_dir.as_posix()))
    sizes = {
        job.name: float(x.partition("=")[2])
        for job in read_jobs(path, tmp_path)
        for x in job.arguments
        if x.startswith("--population")
    }
    assert (len(sizes), min(sizes, key=sizes.get), max(sizes, key=sizes.get)) == (51, "WY", "CA")
    assert sum(sizes.values()) == pytest.approx(328.2e6, rel=1e-3)


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, scheduler_port=0, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_a_killed_dask_worker_loses_nothing(jobs, tmp_path, cluster):
    path = jobs(f"{PANEL}{TWO_JOBS}")
    job = read_jobs(path, tmp_path / "out")[0]
    step = job.folder / "checkpoint" / "step-nuts-100.npz"
    workers = [psutil.Process(pid) for pid in cluster.run(os.getpid).values()]
    with ThreadPoolExecutor() as pool:
        running = pool.submit(
            batch.run, path, tmp_path / "out", scheduler=cluster.scheduler.address
        )
        wait_until(step.exists, lambda: not running.done())
        victim, child = next(
            (x, y) for x in workers for y in x.children() if str(job.folder) in str(y.cmdline())
        )
        child.suspend()  # or so small a fit might finish first
        victim.kill()
        child.resume()
        written = step.stat().st_mtime_ns
        table = running.result().table
    assert (table["status"] != "failed").all()
    assert (job.folder / "log.txt").read_text().count("Sampling") == 2
    assert step.stat().st_mtime_ns == written

    panel = read_table(tmp_path / "panel.csv", ["cases", "population"], dates=()).query(
        "region == '../x'"
    )
    columns = {"unit": "unit", "time": "period", "outcome": "cases", "treatment": "treated"}
    known = {"removal_rate_sd": 0, "reporting_sd": 0, "testing_sd": 0}
    whole = audit.fit_structural(
        panel,
        **columns,
        **known,
        population="population",
        draws=1000,
        seed=job.seed,
        progress=False,
    )
    assert audit.Structural.load(job.folder).data["posterior"].equals(whole.data["posterior"])


def test_notebook_shows_a_jobs_name_and_error_as_text(tmp_path):
    job = Job("<script>", {}, [], 0, {}, tmp_path, tmp_path / "job")
    html = batch.Comparison([job], {job.name: "<b>No data."})._repr_html_()
    assert "<script>" not in html
    assert "<li>&lt;script&gt;: &lt;b&gt;No data.</li>" in html
    assert "<td>&lt;script&gt;</td><td>failed</td>" in html


def test_default_workers_count_only_the_cores_that_are_allowed(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(12)), raising=False)
    assert _default_workers() == 3
