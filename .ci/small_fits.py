"""Import the installed models in several orders, and run each once on a small table.

This finds what breaks under other versions of JAX, NumPyro, ArviZ and pandas. The fits are far too
short to converge; the tests judge the answers. Run it in an empty folder.
"""

import json
import os
import pkgutil
import platform
import shutil
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

import epimodels
from epimodels.cli import main

INPUTS = Path(__file__).parents[1] / "tests/promises/stored/inputs"
BRIEF = "--chains 2 --warmup 20 --draws 8"
PANEL = "panel panel.csv --unit unit --time period --outcome cases --treatment treated"
COMMANDS = {
    "sird": f"sird fit sird.csv --population 5e6 --end 2020-03-22 {BRIEF}",
    "renewal": f"renewal fit behavioral.csv --disease covid-19 {BRIEF}",
    "svar": "svar macro.csv --spec learned.toml",
    "lp": "lp macro.csv --spec lp.toml",
    "behavioral": f"behavioral behavioral.csv --population 5e7 --bayes constant {BRIEF}",
    "panel": f"{PANEL} --transform log",
    "structural": f"{PANEL} --estimator structural --population population {BRIEF}",
    "implied-r": "implied-r regions.csv --region North --population 5e7",
    "sir-macro": "sir-macro --periods 30",
}
LEARNED = """
variables = ["output", "rate"]
lags = 1
horizon = 2
draws = 20
prior = "minnesota"
tightness = "learned"
decimal = "."
"""


def check_imports() -> None:
    """ArviZ 1 loads NumPyro lazily, so what is imported first matters."""
    found = pkgutil.iter_modules(epimodels.__path__, "epimodels.")
    packages = [module.name for module in found if module.ispkg]
    for order in (["arviz", *packages[::-1]], ["epimodels.sird", *packages], packages):
        program = f"import {', '.join(order)}, numpyro; numpyro.distributions.distribution"
        subprocess.run([sys.executable, "-W", "ignore", "-c", program], check=True)


def check_fits() -> None:
    shutil.copytree(INPUTS, ".", dirs_exist_ok=True)
    Path("learned.toml").write_text(LEARNED)
    for name, command in COMMANDS.items():
        start = time.process_time()
        assert main([*command.split(), "--out", name]) == 0, command
        assert json.loads(Path(name, "summary.json").read_text()), command
        print(f"{name} ran in {time.process_time() - start:.0f} s of CPU", flush=True)


def check_arviz() -> None:
    import arviz

    summary = arviz.summary(arviz.from_netcdf("sird/results.nc"))
    assert len(summary) == 16, summary
    assert summary["mean"].notna().all(), summary


if __name__ == "__main__":
    # Nearly all the time goes into compiling programs that run for an instant.
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
    check_imports()
    check_fits()
    check_arviz()
    packages = ", ".join(f"{name} {version(name)}" for name in ("jax", "arviz", "pandas"))
    print(f"Every model runs on Python {platform.python_version()} with {packages}.")
