"""Checkpoints and locks, with a toy sampler. The models' own tests kill and resume real ones."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from epimodels import InputError, ResultWarning
from epimodels.cli import main
from epimodels.runs import checkpoint

TABLE = pd.DataFrame({"deaths": [1.0, 2.0]})


def walk(place, draws=4, table=TABLE, **settings):
    """Return the draws, and the steps that had to be computed."""
    state, drawn, computed = {"position": np.zeros(2), "count": 0}, [], []

    def step(state):
        computed.append(count := state["count"])
        position = state["position"] + np.random.default_rng(count).normal(size=2)
        return {"position": position, "count": count + 1}, {"draw": position}

    with checkpoint.journal_in(
        place, "walk", {"seed": 0, "draws": draws} | settings, table
    ) as take:
        for number in range(draws):
            state, records = take(str(number), step, state)
            drawn.append(records["draw"].tolist())
    return drawn, computed


def test_a_longer_run_computes_only_the_new_steps(tmp_path):
    walk(tmp_path, 2)
    assert walk(tmp_path) == (walk(None)[0], [2, 3])


@pytest.mark.parametrize(
    "damage",
    [
        lambda x: x[: len(x) // 2],
        lambda x: b"",
        lambda x: x.replace("seed".encode("utf-32-le"), bytes(16)),
    ],
)
def test_a_torn_step_loses_no_earlier_one(tmp_path, damage):
    whole, torn = walk(tmp_path)[0], tmp_path / "step-2.npz"
    torn.write_bytes(damage(torn.read_bytes()))
    with pytest.warns(ResultWarning, match="damaged"):
        assert walk(tmp_path) == (whole, [2, 3])


def test_a_full_disk_loses_no_earlier_step(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    walk(tmp_path, 2)
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        with pytest.raises(OSError, match=r"No space.*--resume"):
            walk(tmp_path)
    assert sorted(x.name for x in tmp_path.glob("*step*")) == ["step-0.npz", "step-1.npz"]
    assert walk(tmp_path) == (walk(None)[0], [2, 3])


@pytest.mark.parametrize(
    ("change", "message"), [({"seed": 1}, "seed 0, not 1"), ({"table": TABLE + 1}, "other data")]
)
def test_another_runs_steps_are_refused_and_kept(tmp_path, change, message):
    walk(tmp_path)
    with pytest.raises(InputError, match=message):
        walk(tmp_path, **change)
    assert walk(tmp_path)[1] == []
    assert walk(checkpoint.Checkpoint(tmp_path, restart=True), **change)[1] == [0, 1, 2, 3]


def test_a_later_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT_VERSION", 99)
        walk(tmp_path)
    with pytest.raises(InputError, match="Upgrade"):
        walk(tmp_path)


def test_a_mistaken_overwrite_keeps_the_checkpoint(tmp_path, capsys):
    walk(tmp_path / "checkpoint")
    command = ["sird", "fit", "example", "--out", str(tmp_path)]
    assert main(command) == 2
    assert "--resume" in capsys.readouterr().err
    assert main([*command, "--overwrite", "--chains", "1"]) == 2
    assert walk(tmp_path / "checkpoint")[1] == []


def test_a_folder_has_one_writer_and_a_killed_one_leaves_no_lock(example, tmp_path, capsys):
    code = (
        "import sys, pathlib; from epimodels.runs.disk import exclusive\n"
        "with exclusive(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], **pipes) as holder:
        holder.stdout.readline()
        assert main(["sird", "simulate", "--out", str(tmp_path)]) == 2
        assert "Another process" in capsys.readouterr().err
        holder.kill()
    assert (example.save(tmp_path) / "run.json").exists()


def test_the_parts_of_a_run_restart_once_and_count_as_its_own(tmp_path):
    walk(checkpoint.within(tmp_path, "gone"))
    whole = checkpoint.Checkpoint(tmp_path, restart=True)
    for part in ("first", "second"):
        walk(checkpoint.within(whole, part))
    walk(whole)
    assert whole.used
    assert {step.parent.name for step in whole.steps()} == {"first", "second", tmp_path.name}
