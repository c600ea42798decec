"""Compare the guided and bootstrap likelihoods by variance times time, in one run.

    python benchmarks/likelihood.py [--data-dir DIR] [--replicates R]

It uses Belgium at Table 2's mode where the data are at hand, and the simulated example otherwise.
Run it on an idle machine. Times leave out compilation and the guided filter's one-off pilot.
"""

import argparse
import os

import jax

from epimodels import sird
from epimodels.studies import belgium


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-dir", default=os.environ.get("EPIMODELS_DATA_DIR"))
    parser.add_argument("--replicates", type=int, default=60)
    arguments = parser.parse_args()

    if arguments.data_dir:
        name, table, population = "Belgium", belgium.load(arguments.data_dir), belgium.POPULATION
        params, options = belgium.published_parameters("mode"), belgium.OPTIONS
    else:
        example = sird.example()
        name, table, population = "The example", example.table, example.population
        params, options = example.settings["params"], sird.Options()

    device = jax.devices()[0].device_kind
    print(f"{name}, {arguments.replicates} replicates, JAX {jax.__version__} on {device}")
    print("filter     particles  log likelihood     SD  seconds  variance x seconds")
    costs = {}
    for kind in ("guided", "bootstrap"):
        figures = sird.loglik(
            table,
            population,
            params=params,
            filter=kind,
            replicates=arguments.replicates,
            **options,
        ).summary()
        costs[kind] = figures["sd"] ** 2 * figures["seconds_per_evaluation"]
        print(
            "{filter:9} {particles:10,} {log_likelihood:8.2f} ± {standard_error:.2f} {sd:6.2f} "
            "{seconds_per_evaluation:8.3f} {cost:19.4f}".format(**figures, cost=costs[kind])
        )
    print(f"bootstrap / guided: {costs['bootstrap'] / costs['guided']:.0f}")


if __name__ == "__main__":
    main()
