"""`epimodels data fetch`."""

from pathlib import Path


def fetch(study: str, /, *, data_dir: Path | None = None) -> None:
    """Download a study's files, and list each with its credit and terms.

    Parameters
    ----------
    study
        A study of `epimodels replicate`, `jhu`, `us-states` or `all`.
    data_dir
        Where they go. By default $EPIMODELS_DATA_DIR, or else your cache.
    """
    from epimodels.studies import download

    for path, credit in download.fetch(study, data_dir).items():
        print(f"{path}\n  {credit}")
