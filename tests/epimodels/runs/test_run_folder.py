import json
from pathlib import Path

import pytest

from epimodels import InputError, sird
from epimodels.report.page import Page, Section, render


@pytest.fixture(scope="module")
def other():
    return sird.simulate(days=90, seed=5)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_run_reloads_whole_and_records_how_it_was_made(example, tmp_path):
    loaded = sird.Simulation.load(example.save(tmp_path / "new" / "run"))
    assert loaded.data.identical(example.data)
    record = json.loads((tmp_path / "new" / "run" / "run.json").read_text())
    assert record["format_version"] == 1
    assert {"settings", "seed", "input_sha256", "versions", "device"} <= set(record)


def test_finished_run_needs_overwrite_and_other_files_stay(example, other, tmp_path):
    example.save(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        other.save(tmp_path)
    other.save(tmp_path, overwrite=True)
    assert sird.Simulation.load(tmp_path).settings["seed"] == 5
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_full_disk_leaves_the_old_run_as_it_was(example, other, tmp_path, monkeypatch):
    before = contents(example.save(tmp_path))

    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_text", full)
    with pytest.raises(OSError, match="No space"):
        other.save(tmp_path, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("run.json", '{"format_version": 99}', "Upgrade"),
        ("run.json", "{", "damaged"),
        ("run.json", '{"format_version": 1, "kind": "sird-fit"}', "holds a sird-fit run"),
        ("results.nc", "torn", "damaged"),
    ],
)
def test_unreadable_run_is_explained(example, tmp_path, name, text, message):
    (example.save(tmp_path) / name).write_text(text)
    with pytest.raises(InputError, match=message):
        sird.Simulation.load(tmp_path)


def test_users_text_stays_text_in_the_report():
    text = "<script>alert(1)</script>"
    html = render(Page(text, text, [Section(text, [text])]), [text], {text: [text]})
    assert "<script>" not in html
    assert "&lt;script&gt;" in html
