"""Find a study's files in the user's data folder."""

import os
from collections.abc import Mapping
from pathlib import Path

from epimodels.data.text import file_hash
from epimodels.errors import InputError


def find_files(
    data_dir: str | Path | None, place: str, files: Mapping[str, str]
) -> dict[str, Path]:
    """Return the paths in `data_dir/place`; the default folder is `$EPIMODELS_DATA_DIR`."""
    root = data_dir or os.environ.get("EPIMODELS_DATA_DIR")
    paths = {name: Path(root or "", place, file) for name, file in files.items()}
    if absent := [path.name for path in paths.values() if not root or not path.is_file()]:
        problem = f"{Path(root, place)} lacks" if root else "No data folder was given for"
        raise InputError(
            f"{problem} the files {', '.join(absent)}. Put them in DIR/{place} and give "
            f"--data-dir DIR; docs/{place}.md says where they are published."
        )
    return paths


def hashes(paths: Mapping[str, Path]) -> dict[str, str]:
    return {path.name: file_hash(path) for path in paths.values()}
