"""Compare 1,000 event studies of 50 units by 50 periods with a pyfixest loop, in one run.

    python benchmarks/panel.py

Both sides get the same simulated panels ready made, and compute clustered errors. Run it on an idle
machine.
"""

import time

import jax
import numpy as np
import pyfixest

from epimodels import audit
from epimodels.audit.design import draw
from epimodels.audit.estimators import WINDOW, as_table, regress_all
from inference.numerics.trees import stack

REPLICATIONS = 1000


def main() -> None:
    drawn = [draw(audit.preset("staggered"), 0, number) for number in range(REPLICATIONS)]
    logs, treated = np.log(stack(drawn).reported["cases"]), stack(drawn).treated
    seconds = []
    for _ in range(2):
        started = time.perf_counter()
        ours = jax.device_get(regress_all(logs, treated, logs[:, None][:, :0], WINDOW))
        seconds.append(time.perf_counter() - started)

    since = np.clip(np.arange(50) - treated.argmax(2)[..., None], -WINDOW, WINDOW)
    tables = [
        as_table(x).assign(y=y.ravel(), since=z.ravel())
        for x, y, z in zip(drawn, logs, since, strict=True)
    ]

    def theirs(number: int) -> np.ndarray:
        formula = "y ~ i(since, ref=-1) | unit + period"
        return pyfixest.feols(formula, tables[number], vcov={"CRV1": "unit"}).se().to_numpy()

    theirs(0)
    started = time.perf_counter()
    errors = np.array([theirs(number) for number in range(REPLICATIONS)])
    loop = time.perf_counter() - started
    print(f"epimodels: {seconds[0]:.2f} s with compilation, {seconds[1]:.2f} s after")
    print(
        f"pyfixest: {loop:.1f} s, {loop / seconds[0]:.0f} and {loop / seconds[1]:.0f} times as long"
    )
    print(f"Largest relative gap in an error: {abs(ours.errors[:, 1] / errors - 1).max():.1g}")


if __name__ == "__main__":
    main()
