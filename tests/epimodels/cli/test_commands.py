import json
import subprocess
import sys

import pytest
from promises.surface import commands

from epimodels.cli import main


@pytest.fixture
def files(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EPIMODELS_DATA_DIR", raising=False)
    params = "".join(f"{name} = {x}\n" for name, x in example.settings["params"].items())
    (tmp_path / "params.toml").write_text(params)
    (tmp_path / "partial.toml").write_text("removal_rate = 0.1\n")
    example.table.to_csv("data.csv", index=False)
    example.table.head(5).to_csv("short.csv", index=False)
    example.table.assign(cases=-1).to_csv("negative.csv", index=False)
    example.table.assign(cases=4e6).to_csv("impossible.csv", index=False)
    return tmp_path


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_no_help_imports_jax():
    asked = [[], ["sird"], ["replicate"], *(name.split()[1:] for name in commands())]
    code = "import sys; from epimodels.cli import main"
    code += f"; [main([*words, '--help']) for words in {asked}]"
    printed = python(f"{code}; print('jax' in sys.modules)").stdout
    assert printed.count("Usage:") == len(asked)
    assert "Estimate local projections." in printed.split("Usage:")[1]
    assert "--population" in printed
    assert printed.endswith("False\n")


def test_importing_gives_float64_and_starts_no_back_end():
    # JAX refuses to change the device count once a back end runs.
    code = "import epimodels.sird, jax; jax.config.update('jax_num_cpu_devices', 3)"
    assert (
        python(f"{code}; print(jax.device_count(), jax.numpy.ones(1).dtype)").stdout
        == "3 float64\n"
    )


def test_simulated_file_goes_back_in(files, capsys):
    for _ in range(2):
        assert main(["sird", "simulate", "--params", "params.toml", "--days", "90"]) == 0
    capsys.readouterr()
    command = "sird loglik runs/simulation-2/simulated.csv --params params.toml --population 5e6"
    assert main([*command.split(), "--filter", "bootstrap", "--particles", "2000", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert {"log_likelihood", "sd", "seconds_per_evaluation"} <= set(summary)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sird fit data.csv", "--population"),
        ("sird fit absent.csv --population 5e6", "Cannot read absent.csv"),
        ("sird fit short.csv --population 5e6", "too short"),
        ("sird fit negative.csv --population 5e6", "cannot be negative"),
        ("sird fit example --chains 1", "chains"),
        ("sird fit example --method gibbs", "gibbs"),
        ("sird fit example --seed -1", "seed"),
        ("sird fit example --out data.csv/run", "is a file"),
        ("sird fit example --priors partial.toml", "prior of removal_rate"),
        ("sird loglik example --params partial.toml", "Add hospital_exit_rate"),
        ("sird loglik example", "--params"),
        ("sird forecast .", "not a finished run"),
        ("replicate belgium-sird", "--data-dir"),
        ("replicate atlantis", "belgium-sird"),
    ],
)
def test_bad_input_exits_2_with_one_message(files, capsys, command, message):
    assert main(command.split()) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert printed.err.count("Error:") == 1
    assert printed.out == ""
    assert not (files / "runs").exists()


def test_numerical_failure_exits_1(files, capsys):
    command = "sird loglik impossible.csv --population 5e6 --params params.toml --filter bootstrap"
    assert main([*command.split(), "--particles", "2000"]) == 1
    assert "Every particle died on 2020-03-13, at the series cases" in capsys.readouterr().err


def test_report_repeats_what_the_reader_decided(tmp_path):
    rows = [
        f"{unit},{time},{(unit * time) % 7},{int(unit < 6 and time > 2)}"
        for unit in range(12)
        for time in range(6)
    ]
    file, out = tmp_path / "panel.csv", tmp_path / "run"
    file.write_text("\n".join(["unit,time,y,d", *rows]).replace("\n11,", "\nLiège,"), "cp1252")
    roles = ["--unit=unit", "--time=time", "--outcome=y", "--treatment=d", "--errors=classical"]
    assert main(["panel", str(file), *roles, "--out", str(out)]) == 0
    assert "cp1252" in (out / "report.html").read_text("utf-8")
