"""Time one library's filter in a process of its own: a job as JSON in, the figures as JSON out."""

import importlib
import json
import resource
import sys
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np


def peak_megabytes() -> float:
    """Return the device's peak where it reports one, and otherwise this process's."""
    if "jax" in sys.modules and (device := sys.modules["jax"].devices()[0].memory_stats()):
        return device["peak_bytes_in_use"] / 1e6
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # Linux's ru_maxrss would include the parent's memory.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def main() -> None:
    job = json.load(sys.stdin)
    library = job["library"]
    data = np.array(job["observed"]), np.array(job["log_floor"])
    estimate = importlib.import_module(f"in_{library}").build(*data, **job["options"])

    def timed(point: dict, seed: int) -> tuple[float, float]:
        started = time.perf_counter()
        return float(estimate(point, seed)), time.perf_counter() - started

    _, first = timed(job["points"][0], 0)
    seeds = iter(range(job["seed"] + 1, 2**31))
    runs = np.array(
        [[timed(point, next(seeds)) for _ in range(job["replicates"])] for point in job["points"]]
    )
    seconds = np.median(runs[..., 1])
    figures = {
        "version": version("epimodels-jax" if library == "epimodels" else library),
        "estimates": runs[..., 0].tolist(),
        "seconds": seconds,
        "setup_seconds": max(first - seconds, 0),
        "megabytes": peak_megabytes(),
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
