"""Simulation-based calibration of a sampler, with rank plots.

    python benchmarks/calibration.py MODEL [--trials N] [--out DIR]

Each trial is saved as it ends, and a rerun goes on from there. No fit is left out for mixing badly.
"""

import argparse
from pathlib import Path

import pandas as pd
import ranks
from trials import TRIALS

from inference import NumericalError


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=TRIALS)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--out", type=Path, default=Path("runs/calibration"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)

    saved = arguments.out / f"{arguments.model}.csv"
    rows = pd.read_csv(saved).to_dict("records") if saved.exists() else []
    for seed in range(len(rows), arguments.trials):
        try:
            ranked, r_hat = TRIALS[arguments.model](seed)
        except NumericalError as error:
            print(f"Trial {seed} failed: {error}")
            ranked, r_hat = {}, None
        rows.append(ranked | {"r_hat": r_hat})
        pd.DataFrame(rows).to_csv(saved, index=False)

    table = pd.DataFrame(rows).dropna()
    r_hats = table.pop("r_hat")
    print(ranks.p_values(table).assign(coverage=ranks.coverage(table)).round(3).to_string())
    print(
        f"{len(rows)} trials: {len(rows) - len(table)} failed, {(r_hats > 1.1).sum()} R-hat > 1.1"
    )
    print(f"Overall p-value {ranks.overall_p_value(table):.3g}")
    print(f"Mean coverage of 90% intervals {ranks.coverage(table).mean():.1%}")
    ranks.plot(table).savefig(saved.with_suffix(".png"), dpi=80)


if __name__ == "__main__":
    main()
