"""What users stored with the release opens whole, and its checkpoints go on."""

import json
import shutil
import tarfile
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from promises.write_stored import COMMANDS, STORED

from epimodels import audit, batch, behavioral, implied_r, lockdown, macro, panel, sir_macro, sird
from epimodels.cli import main
from epimodels.studies.all_studies import Overview

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
RESULTS = {
    "sird-simulation": sird.Simulation,
    "sird-nuts": sird.Fit,
    "sird-pmmh": sird.Fit,
    "sird-forecast": sird.Forecast,
    "sird-loglik": sird.Likelihood,
    "behavioral": behavioral.Fit,
    "structural": audit.Structural,
    "panel": panel.Effect,
    "svar": macro.Svar,
    "lp": macro.Projections,
    "implied-r": implied_r.Fit,
    "implied-r-regions": implied_r.Regions,
    "sir-macro": sir_macro.Solution,
    "sir-macro-analysis": sir_macro.Analysis,
    "audit": audit.Audit,
    "lockdown": lockdown.Lockdown,
    "replications": Overview,
    "replications/policy-audit": audit.Audit,
}


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    with tarfile.open(STORED / "runs.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    shutil.copytree(STORED / "inputs", folder / "inputs")
    return folder


@pytest.fixture(autouse=True)
def _among_copies_of_the_stored_runs(unpacked, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(unpacked, tmp_path / "stored"))
    yield
    shutil.rmtree(tmp_path / "stored", ignore_errors=True)


def read_json(*path):
    return json.loads(Path(*path).read_text("utf-8"))


def assert_holds(now, stored, where="summary"):
    """Keys and warnings may be added. Every stored figure stays."""
    if isinstance(stored, dict):
        for key in stored.keys() - {"warnings"}:
            assert_holds(now[key], stored[key], f"{where}.{key}")
    elif isinstance(stored, list):
        assert len(now) == len(stored), where
        for item, stored_item in zip(now, stored, strict=True):
            assert_holds(item, stored_item, where)
    else:
        assert now == (pytest.approx(stored) if isinstance(stored, float) else stored), where


def test_every_released_kind_is_stored():
    released = read_json(STORED.with_name("released_surface.json")).values()
    kinds = {entry.get("members", {}).get("kind") for entry in released} - {None}
    assert {read_json(name, "run.json")["kind"] for name in RESULTS} == kinds


@pytest.mark.parametrize("name", RESULTS)
def test_run_opens_whole_and_saves_again(name):
    result, stored = RESULTS[name].load(name), read_json(name, "summary.json")
    assert_holds(result.summary(), stored)
    assert set(stored["warnings"]) <= set(result.warnings)
    assert_holds(result.settings, read_json(name, "run.json")["settings"])

    again = result.save("again")
    assert result.headline().split()[0].strip(":") in (again / "report.html").read_text("utf-8")
    assert set(read_json(name, "run.json")["files"]) <= set(read_json(again, "run.json")["files"])
    for file in Path(name).glob("*.csv"):
        table = pd.read_csv(file)
        pd.testing.assert_frame_equal(pd.read_csv(again / file.name)[table.columns], table)
    with xr.open_datatree(Path(name, "results.nc")) as tree:
        saved = RESULTS[name].load(again).data
        for group in tree.subtree:
            for variable, values in group.data_vars.items():
                xr.testing.assert_equal(saved[group.path][variable], values)


def test_old_fit_forecasts():
    assert len(sird.Fit.load("sird-nuts").forecast(7).table["date"].unique()) == 7


@pytest.mark.parametrize("name", [pytest.param("svar", marks=pytest.mark.slow), "lp"])
def test_spec_file_asks_for_the_same_analysis(name):
    assert main([*COMMANDS[name].split(), "--out", "again"]) == 0
    assert_holds(*(read_json(folder, "run.json")["settings"] for folder in ("again", name)))


def test_finished_batch_is_recognised_and_left_alone():
    stored = read_json("batch", "summary.json")
    written = {path: path.stat().st_mtime for path in Path("batch").rglob("results.nc")}
    assert_holds(batch.run("inputs/jobs.toml", "batch", progress=False).summary(), stored)
    assert len(written) == 2
    assert written == {path: path.stat().st_mtime for path in written}


@pytest.mark.parametrize(
    "name",
    [
        "sird-nuts",
        "structural",
        pytest.param("behavioral", marks=pytest.mark.slow),
        pytest.param("sird-pmmh", marks=pytest.mark.slow),
    ],
)
def test_checkpoint_goes_on_and_keeps_its_draws(name):
    before = RESULTS[name].load(name).data["posterior"].to_dataset()
    draws = 30 if name == "sird-pmmh" else 120  # more than the stored steps hold
    command = COMMANDS[name].replace("--draws 8", f"--draws {draws}").split()
    assert main([*command, "--out", name, "--resume"]) == 0
    after = RESULTS[name].load(name).data["posterior"].to_dataset()
    assert after.sizes["draw"] == draws
    xr.testing.assert_allclose(after[list(before)].isel(draw=slice(8)), before, rtol=1e-9)
    for values in after[list(before)].data_vars.values():
        assert not values.isel(draw=-1).equals(values.isel(draw=7))
