"""`epimodels replicate`."""

from pathlib import Path
from typing import Literal

from epimodels.cli.output import Output
from epimodels.cli.sird_options import Sampling, given


def replicate(
    study: Literal["belgium-sird"],
    /,
    *,
    data_dir: Path | None = None,
    seed: int = 0,
    sampling: Sampling = Sampling(),
    output: Output = Output(),
) -> None:
    """Rerun a paper's analysis, and score it against the published figures.

    Parameters
    ----------
    study
        The study.
    data_dir
        The folder that holds the study's data. By default $EPIMODELS_DATA_DIR.
    seed
        The random seed.
    """
    from epimodels.studies import belgium

    output.check()
    output.deliver(belgium.replicate_sird(data_dir, seed=seed, **given(sampling)), study)
