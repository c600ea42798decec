"""Compare the rolling fit with SciPy over a NumPy model, on the US windows, in one run.

    python benchmarks/behavioral.py [--data-dir DIR]

Both sides minimise the same sums of squares from the same starts. Run it on an idle machine.
"""

import argparse
import time

import behavioral_reference
import jax
import numpy as np

from epimodels.behavioral import Calibration
from epimodels.behavioral.observations import prepare
from epimodels.behavioral.rolling import cut_windows, window_starts
from epimodels.behavioral.windows import search_windows, starts, values_at
from epimodels.studies import us
from inference.numerics.trees import pick


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-dir")
    table = us.load(parser.parse_args().data_dir)
    observations = prepare(table, us.POPULATION, Calibration(), weeks=8, **us.OPTIONS)
    windows = cut_windows(observations, window_starts(len(observations.table), 56, 14), 56)

    seconds = []
    for _ in range(4):
        started = time.perf_counter()
        ours = jax.device_get(search_windows(windows, 14))
        seconds.append(time.perf_counter() - started)
    first, after = seconds[0], np.median(seconds[1:])

    each = [pick(windows, index) for index in range(len(windows.observed))]
    points = [np.array([values_at(x, window) for x in starts(window)]) for window in each]
    started = time.perf_counter()
    theirs = np.array([2 * x.cost for x in map(behavioral_reference.fit, each, points)])
    scipy = time.perf_counter() - started

    ratios = ours.squares / theirs
    print(f"{len(each)} windows, {len(points[0])} starts each")
    print(f"epimodels: {first:.2f} s with compilation, {after:.3f} s after")
    print(f"SciPy: {scipy:.1f} s, {scipy / first:.1f} and {scipy / after:.1f} times as long")
    print(f"Our sums of squares over SciPy's: {ratios.min():.6f} to {ratios.max():.6f}")


if __name__ == "__main__":
    jax.config.update("jax_enable_compilation_cache", False)  # compiling is timed too
    main()
