"""The manual agrees with the code: its list of public names, its links and its examples."""

import importlib
import inspect
import re
import shutil
from pathlib import Path

import docstring_parser
import pytest

from epimodels.runs.result import Result

ROOT = Path(__file__).parents[1]
PAGES = sorted((ROOT / "docs").glob("*.md"))
_, *PARTS = re.split(r"(?m)^## (.*)\n", (ROOT / "docs" / "api.md").read_text("utf-8"))
SECTIONS = dict(zip(PARTS[::2], PARTS[1::2], strict=True))
EXAMPLES = {
    f"{page.stem}-{number}": code
    for page in PAGES
    for number, code in enumerate(re.findall(r"(?s)```python\n(.*?)```", page.read_text("utf-8")))
    if "SLURMCluster" not in code
}
SLOW = {"tutorial-0", "behavioral-0", "implied-r-0", "sir-macro-0", "svar-0"}


def documented():
    """Return the text beside each name, by module."""
    return {
        heading.strip("`"): {
            name: text
            for names, text in re.findall(r"(?m)^\| (`.*?`) \| (.*) \|$", body)
            for name in re.findall(r"`(\w+)`", names)
        }
        for heading, body in SECTIONS.items()
        if heading.startswith("`")
    }


def members_in(text):
    return set(re.findall(r"`\.(\w+)", text))


def public(kind):
    return {name for name in dir(kind) if not name.startswith("_")}


def test_api_page_lists_exactly_the_exported_names():
    modules = [
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for package in ("epimodels", "inference")
        for path in (ROOT / package).rglob("*.py")
        if re.search(r"(?m)^__all__\b", path.read_text("utf-8"))
    ]
    exported = {name: set(importlib.import_module(name).__all__) for name in modules}
    assert {module: set(names) for module, names in documented().items()} == exported


def test_api_page_lists_exactly_the_members_of_each_result():
    shared = members_in(SECTIONS["Every result"])
    assert shared == public(Result) | {"data", "kind"}
    listed, actual = {}, {}
    for module, names in documented().items():
        for name, text in names.items():
            kind = getattr(importlib.import_module(module), name)
            if isinstance(kind, type) and issubclass(kind, Result):
                listed[module, name], actual[module, name] = members_in(text), public(kind) - shared
    assert ("epimodels.sird", "Fit") in listed
    assert listed == actual


def undescribed(thing):
    """Return the arguments or fields that a docstring leaves out, and "Returns" if that is."""
    parsed = docstring_parser.parse(inspect.getdoc(thing) or "", docstring_parser.Style.GOOGLE)
    described = {entry.arg_name.lstrip("*") for entry in parsed.params if entry.description}
    if isinstance(thing, type):
        return [name for name in getattr(thing, "__annotations__", ()) if name not in described]
    names = [name for name in inspect.signature(thing).parameters if name != "self"]
    missing = [name for name in names if name not in described]
    plain_enough = not names or thing.__name__.startswith("plot")
    return missing if parsed.returns or plain_enough else [*missing, "Returns"]


def test_every_public_name_describes_its_arguments_and_its_result():
    things = {
        f"{module}.{name}": getattr(importlib.import_module(module), name)
        for module, names in documented().items()
        for name in names
    }
    for name, kind in list(things.items()):
        if isinstance(kind, type) and issubclass(kind, Result):
            things |= {f"{name}.{member}": getattr(kind, member) for member in public(kind)}
    callables = {name: thing for name, thing in things.items() if callable(thing)}
    assert "epimodels.sird.Fit.forecast" in callables
    assert [name for name, thing in callables.items() if not inspect.getdoc(thing)] == []
    gaps = {name: undescribed(thing) for name, thing in callables.items()}
    assert {name: missing for name, missing in gaps.items() if missing} == {}


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text("utf-8")):
        target = page.parent / (file or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings]


@pytest.mark.filterwarnings("ignore::epimodels.ResultWarning")
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.slow) if name in SLOW else name for name in EXAMPLES],
)
def test_example_runs_as_it_stands(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    exec(compile(EXAMPLES[name], name, "exec"), {"__name__": "__main__"})
