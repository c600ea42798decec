"""`epimodels sird fit`."""

from pathlib import Path

from epimodels.cli.output import Output
from epimodels.cli.sird_options import DataOptions, Sampling, given


def fit(
    source: str,
    /,
    *,
    params: Path | None = None,
    priors: Path | None = None,
    seed: int = 0,
    data: DataOptions = DataOptions(),
    sampling: Sampling = Sampling(),
    output: Output = Output(),
) -> None:
    """Estimate reproduction numbers, true cases and death rates.

    Parameters
    ----------
    source
        A CSV file, `example` (simulated) or `belgium`.
    params
        A TOML file of measurement SDs, such as noise_cases = 0.2.
    priors
        A TOML file of priors, such as removal_rate = {mean = 0.15, sd = 0.02}.
    seed
        The random seed.
    """
    from epimodels import sird
    from epimodels.data.text import read_toml

    output.check()
    opened = data.open(source)
    if params:
        opened.options["noise"] = opened.options.get("noise", {}) | read_toml(params)
    overrides = read_toml(priors) if priors else None
    result = sird.fit(
        opened.table, priors=overrides, seed=seed, **given(sampling), **opened.options
    )
    opened.credit(result)
    output.deliver(result, Path(source).stem)
