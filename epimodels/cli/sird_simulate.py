"""`epimodels sird simulate`."""

from pathlib import Path

from epimodels.cli.output import Output


def simulate(
    *,
    params: Path | None = None,
    population: float = 5_000_000,
    days: int = 120,
    start: str = "2020-03-01",
    seed: int = 0,
    output: Output = Output(),
) -> None:
    """Simulate an epidemic, and write its reports to simulated.csv.

    Parameters
    ----------
    params
        A TOML file with the 16 parameters, and any measurement SDs. By default the example's.
    population
        The number of people.
    days
        The number of days after day 0.
    start
        Day 0, as YYYY-MM-DD.
    seed
        The random seed.
    """
    from epimodels import sird
    from epimodels.data.text import read_toml

    with output.claim("simulation") as run:
        values = read_toml(params) if params else None
        run.deliver(sird.simulate(values, population, days=days, start=start, seed=seed))
