"""`epimodels sird loglik`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Literal

from epimodels.cli.output import Output
from epimodels.cli.reading import Reading
from epimodels.cli.sird_options import DataOptions


def loglik(
    source: str,
    /,
    *,
    params: Path,
    filter: Literal["guided", "bootstrap"] = "guided",
    particles: int | None = None,
    replicates: int = 20,
    precision: Literal["float64", "float32"] = "float64",
    seed: int = 0,
    data: DataOptions = DataOptions(),
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Estimate the log likelihood at given parameters. Saves a run only with --out.

    Parameters
    ----------
    source
        A table, `example` (simulated) or `belgium`.
    params
        A TOML file with the 16 parameters, and any measurement SDs.
    filter
        The guided filter looks ahead, and needs far fewer particles.
    particles
        By default 1,000 (guided) or 50,000 (bootstrap).
    replicates
        The number of independent estimates.
    precision
        That of the particles. Most GPUs are far faster in float32.
    seed
        The random seed.
    """
    from epimodels import sird
    from epimodels.data.text import read_toml

    with output.claim("loglik") if output.out else nullcontext() as run:
        opened = data.open(source, reading)
        result = sird.loglik(
            opened.table,
            params=read_toml(params),
            filter=filter,
            particles=particles,
            replicates=replicates,
            precision=precision,
            seed=seed,
            **opened.options,
        )
        opened.credit(result)
        (run.deliver if run else output.show)(result)
