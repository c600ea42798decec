"""Time and memory of `read_table` beside `pandas.read_csv`, on a long panel of about 195 MB.

Usage: python benchmarks/reading.py [MEGABYTES]

Each reader runs in a process of its own. Time is the call's CPU time, and memory is the whole
process's peak, imports included. Needs Linux.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

DAYS = pd.date_range("2020-01-01", periods=1200).strftime("%Y-%m-%d")
CALLS = {
    "pandas.read_csv": "pandas.read_csv(path)",
    "read_table": "read_table(path)",
    "read_table, one unit": "read_table(path, where={'unit': 'county00007'})",
}
MEASURE = """
import json, re, sys, time
import pandas
from epimodels.data import read_table
path, start = sys.argv[1], time.process_time()
{call}
seconds = time.process_time() - start
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(json.dumps([seconds, 1024 * int(peak)]))
"""


def write_panel(path: Path, size: float) -> None:
    rng, unit = np.random.default_rng(0), 0
    with path.open("w") as file:
        file.write("date,unit,deaths,y,d\n")
        while file.tell() < size:
            deaths, outcomes = rng.poisson(9, len(DAYS)), rng.normal(10, 2, len(DAYS))
            rows = zip(DAYS, deaths.tolist(), outcomes.tolist(), strict=True)
            file.writelines(
                f"{day},county{unit:05},{dead},{y:.3f},{unit % 2}\n" for day, dead, y in rows
            )
            unit += 1


def measure(call: str, path: Path) -> tuple[float, int]:
    command = [sys.executable, "-c", MEASURE.format(call=call), str(path)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main(megabytes: float = 195) -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_panel(path := Path(folder, "panel.csv"), megabytes * 1e6)
        figures = {name: measure(call, path) for name, call in CALLS.items()}
        size = path.stat().st_size
    print(f"{size / 1e6:.0f} MB\n{'':24}{'seconds':>9}{'/ pandas':>10}{'peak MB':>9}{'/ file':>8}")
    for name, (seconds, peak) in figures.items():
        ratio = seconds / figures["pandas.read_csv"][0]
        print(f"{name:24}{seconds:9.2f}{ratio:10.2f}{peak / 1e6:9.0f}{peak / size:8.2f}")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
