"""Run a notebook, and turn it into a page with its outputs."""

import hashlib
import logging
import os
import tempfile
from functools import cache
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[1]
KEPT = ROOT / ".manual_cache"
_SETTINGS = ("EPIMODELS_QUICK", "EPIMODELS_DATA_DIR")


@cache
def _workspace() -> tempfile.TemporaryDirectory:
    """One for the whole build, since some notebooks share a saved fit."""
    return tempfile.TemporaryDirectory()


def _executed(path: Path) -> nbformat.NotebookNode:
    inputs = [path.read_text("utf-8"), *map(os.environ.get, _SETTINGS)]
    kept = KEPT / f"{path.stem}-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]}.ipynb"
    if not kept.exists():
        logging.getLogger("mkdocs").info("Running %s", path.name)
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, resources={"metadata": {"path": _workspace().name}}).execute()
        KEPT.mkdir(exist_ok=True)
        nbformat.write(notebook, kept)
    return nbformat.read(kept, as_version=4)


def page_of(path: Path) -> tuple[str, dict[str, bytes]]:
    """Return the Markdown, and its pictures by file name."""
    notebook = _executed(path)
    for cell in notebook.cells:
        if "outputs" in cell:  # standard error has progress, and warnings that results repeat
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    page, resources = MarkdownExporter().from_notebook_node(notebook, {"unique_key": path.stem})
    return page, resources["outputs"]
