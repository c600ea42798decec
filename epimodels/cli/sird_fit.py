"""`epimodels sird fit`."""

from pathlib import Path

from epimodels.cli.arguments import given
from epimodels.cli.output import Resumable
from epimodels.cli.reading import Reading
from epimodels.cli.sird_options import DataOptions, Sampling


def fit(
    source: str,
    /,
    *,
    params: Path | None = None,
    priors: Path | None = None,
    seed: int = 0,
    data: DataOptions = DataOptions(),
    sampling: Sampling = Sampling(),
    reading: Reading = Reading(),
    output: Resumable = Resumable(),
) -> None:
    """Estimate reproduction numbers, true cases and death rates.

    Parameters
    ----------
    source
        A table, `example` (simulated) or `belgium`.
    params
        A TOML file of measurement SDs, such as noise_cases = 0.2.
    priors
        A TOML file of priors, such as removal_rate = {mean = 0.15, sd = 0.02}.
    seed
        The random seed.
    """
    from epimodels import sird
    from epimodels.data.text import read_toml

    with output.claim(Path(source).stem) as run:
        opened = data.open(source, reading)
        if params:
            opened.options["noise"] = opened.options.get("noise", {}) | read_toml(params)
        overrides = read_toml(priors) if priors else None
        result = sird.fit(
            opened.table,
            priors=overrides,
            seed=seed,
            checkpoint=run.checkpoint,
            **given(sampling),
            **opened.options,
        )
        opened.credit(result)
        run.deliver(result)
