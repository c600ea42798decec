"""MkDocs' hooks: add the pages that are not in docs/, and turn the maths into MathML."""

import html
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from executed import page_of
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

from epimodels.cli import _app

ROOT = Path(__file__).parents[1]
_MATHS = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _text(name: str) -> str:
    return (ROOT / name).read_text("utf-8")


def _notebooks() -> list[str]:
    return re.findall(r"\]\(([\w-]+)\.ipynb\)", _text("notebooks/README.md"))


def _public_names() -> dict[str, list[str]]:
    """Return the names that docs/api.md lists, by module."""
    sections = re.findall(r"(?ms)^## `(.*?)`\n(.*?)(?=^## |\Z)", _text("docs/api.md"))
    return {
        module: re.findall(r"`(\w+)`", " ".join(re.findall(r"(?m)^\| (`.*?`) \|", body)))
        for module, body in sections
    }


def _added_files() -> Iterator[tuple[str, str | bytes]]:
    yield "index.md", _text("README.md").replace("](docs/", "](")
    yield "commands.md", re.sub(r"(?s)## Table of Contents.*?\n\n\*\*", "**", _app.generate_docs())
    for name in ("LICENSE", "CITATION.cff"):
        yield name, _text(name)
    yield "style.css", _text("manual/style.css")
    for module, names in _public_names().items():
        entries = "".join(f"::: {module}.{name}\n\n" for name in names)
        yield f"reference/{module}.md", f"# {module}\n\n{entries}"
    yield "notebooks/README.md", _text("notebooks/README.md")
    for name in _notebooks():
        page, pictures = page_of(ROOT / "notebooks" / f"{name}.ipynb")
        yield f"notebooks/{name}.md", page
        yield from ((f"notebooks/{file}", picture) for file, picture in pictures.items())


def on_config(config: MkDocsConfig) -> None:
    tabs = {title: pages for tab in config.nav for title, pages in tab.items()}
    tabs["Notebooks"][:] = [f"notebooks/{name}.md" for name in ("README", *_notebooks())]
    tabs["Reference"][-1]["Modules"] = [f"reference/{module}.md" for module in _public_names()]


def on_files(files: Files, config: MkDocsConfig) -> None:
    for name, content in _added_files():
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """The links are written for the repository, where docs/ and notebooks/ lie side by side."""
    markdown = markdown.replace("](../docs/", "](../").replace("](../notebooks/", "](notebooks/")
    markdown = markdown.replace("](../README.md", "](index.md")
    markdown = re.sub(r"(?m)^## `(.*)`$", r"## [`\1`](reference/\1.md)", markdown)
    return markdown.replace(".ipynb)", ".md)")


def on_page_content(content: str, **_: Any) -> str:
    def mathml(found: re.Match) -> str:
        display = "block" if found[1] == "div" else "inline"
        latex = html.unescape(found[2]).replace(r"\log ", r"\log\, ")  # MathML adds no space
        return convert(latex, display=display)

    return _MATHS.sub(mathml, content)
