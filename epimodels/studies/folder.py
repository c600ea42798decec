"""Find a study's files in the user's data folder."""

from collections.abc import Mapping
from pathlib import Path

from epimodels.data.text import file_hash
from epimodels.errors import InputError
from epimodels.runs.disk import cache_folder
from epimodels.studies.download import data_folder, download


def find_files(
    data_dir: str | Path | None, place: str, files: Mapping[str, str]
) -> dict[str, Path]:
    """Return the paths in `data_dir/place`. Only the user's cache is filled without being asked."""
    folder = data_folder(data_dir)
    paths = {name: folder / place / file for name, file in files.items()}
    if folder == cache_folder() / "data":
        download([f"{place}/{file}" for file in files.values()], folder)
    if absent := [files[name] for name, path in paths.items() if not path.is_file()]:
        raise InputError(
            f"{folder / place} lacks the files {', '.join(absent)}. Check --data-dir, or get them "
            f"with: epimodels data fetch all --data-dir {folder}"
        )
    return paths


def hashes(paths: Mapping[str, Path]) -> dict[str, str]:
    return {path.name: file_hash(path) for path in paths.values()}
