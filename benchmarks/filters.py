"""The SIRD's likelihood in our filters and in the peers', each in its own environment."""

import json
import subprocess
import sys
import venv
from pathlib import Path

import jax
import numpy as np
import pandas as pd

from epimodels.sird.observations import Observations
from inference.mcmc.chains import map_chains

PEERS = ("pypomp", "cuthbert", "particles")
BOOTSTRAP, GUIDED = {"num_particles": 50_000}, {"num_particles": 1000, "guided": True}
ENGINES = {
    **{peer: (peer, BOOTSTRAP) for peer in PEERS},
    "bootstrap": ("epimodels", BOOTSTRAP),
    "bootstrap, float32": ("epimodels", BOOTSTRAP | {"dtype": "float32"}),
    "guided": ("epimodels", GUIDED),
    "guided, float32": ("epimodels", GUIDED | {"dtype": "float32"}),
}


def interpreter(library: str, folder: Path) -> Path:
    """Return a Python that has the library. The JAX peers get our JAX; particles needs NumPy 1."""
    if library == "epimodels":
        return Path(sys.executable)
    extra = "[cuda12]" if jax.default_backend() == "gpu" else ""
    on_jax = ["pypomp", "cuthbert", f"jax{extra}=={jax.__version__}"]
    name, packages = ("numpy-1", ["particles"]) if library == "particles" else ("jax", on_jax)
    python, done = folder / name / "bin" / "python", folder / name / "installed"
    if not done.exists():
        venv.create(folder / name, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
        done.touch()
    return python


class Bench:
    def __init__(self, observations: Observations, environments: Path) -> None:
        self.observations, self.environments = observations, environments

    def measure(self, engine: str, points: list[dict], replicates: int, seed: int = 0) -> dict:
        library, options = ENGINES[engine]
        constants, data = self.observations.constants, self.observations.data
        known = self.observations.settings["noise"] | {
            "population": constants.population,
            "initial_hospitalized": constants.initial_hospitalized,
        }
        job = {
            "library": library,
            "options": options,
            "observed": data.observed.tolist(),
            "log_floor": data.inputs.tolist(),
            "points": [point | known for point in points],
            "replicates": replicates,
            "seed": seed,
        }
        script = Path(__file__).parent / "peers" / "measure.py"
        command = [interpreter(library, self.environments), script]
        printed = subprocess.check_output(command, input=json.dumps(job), text=True)
        return json.loads(printed.splitlines()[-1])

    def compare(self, point: dict, replicates: int) -> pd.DataFrame:
        """Run the engines in turn; ours, being cheaper, five times as often."""
        rows = {}
        for engine in ENGINES:
            figures = self.measure(engine, [point], replicates * (1 if engine in PEERS else 5))
            logs = np.ravel(figures.pop("estimates"))
            sd = logs.std(ddof=1)
            # As the estimates are nearly log-normal, this is steadier than the log of their mean.
            error = sd * np.sqrt(1 / len(logs) + sd**2 / (2 * len(logs) - 2))
            rows[engine] = {"log likelihood": logs.mean() + sd**2 / 2, "SE": error, "SD": sd}
            rows[engine] |= figures
        return pd.DataFrame(rows.values(), rows.keys())

    def variances(self, engine: str, points: list[dict], replicates: int) -> np.ndarray:
        """Return the log estimate's variance at each point. Nothing is timed, so work is shared."""
        halves = points[: len(points) // 2], points[len(points) // 2 :]
        parts = map_chains(
            lambda part, seed: self.measure(engine, part, replicates, seed), halves, (10**6, 10**7)
        )
        return np.concatenate([np.var(part["estimates"], axis=1, ddof=1) for part in parts])
