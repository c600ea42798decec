"""A function's signature and docstring are its command's options."""

import sys
from functools import partial

import pytest
from cyclopts import App, MissingArgumentError

from epimodels import cli
from epimodels.cli import declarations
from epimodels.cli.options import command, uses

MODEL = '''
from collections.abc import Mapping, Sequence
from typing import Literal, TypedDict, Unpack

from epimodels.sird.model import Precision

DAYS = 28

class Options(TypedDict, total=False):
    """How a table is used.

    Attributes:
        lag: the days from infection to test.
    """
    lag: int

def fit(
    table: "DataFrame", *, disease: str, days: int = DAYS, precision: Precision = "float64",
    weeks: Sequence[int] = (), counts: Mapping[str, Literal["daily", "weekly"]] | None = None,
    weekday: bool = True, progress: bool = True, **options: Unpack[Options]
):
    """Fit.

    Args:
        days: how far to look
            ahead.
    """
'''


@pytest.fixture
def app(tmp_path, monkeypatch):
    (tmp_path / "made_up.py").write_text(MODEL)
    (tmp_path / "epimodels").symlink_to(tmp_path)
    (tmp_path / "sird").symlink_to(declarations._ROOT / "epimodels" / "sird")
    monkeypatch.setattr(declarations, "_ROOT", tmp_path)
    monkeypatch.setattr("epimodels.__path__", [*sys.modules["epimodels"].__path__, str(tmp_path)])

    @command
    def made_up(*, fit: partial = uses("made_up:fit")):  # noqa: B008
        return fit.keywords

    return App(default_command=made_up, result_action="return_value", exit_on_error=False)


def test_function_gets_what_was_typed_and_keeps_its_other_defaults(app):
    assert app("--disease flu") == {"disease": "flu"}
    typed = "--disease flu --weeks 6 12 --counts cases=weekly --no-weekday --lag 3 --days 7"
    assert app(typed) == {
        "disease": "flu",
        "weeks": [6, 12],
        "counts": {"cases": "weekly"},
        "weekday": False,
        "lag": 3,
        "days": 7,
    }
    with pytest.raises(MissingArgumentError):
        app("--days 7")


def test_help_has_the_functions_words_defaults_and_choices(app, capsys):
    app("--help")
    shown = " ".join(capsys.readouterr().out.split())
    for text in ("How far to look ahead. [default: 28]", "float64, float32", "infection to test"):
        assert text in shown
    assert "--table" not in shown
    assert "--progress" not in shown


def undescribed(app):
    if app.default_command:
        options = app.assemble_argument_collection(parse_docstring=True)
        return [(app.name, each.name) for each in options if each.show and not each.parameter.help]
    return [option for word in app if word[0] != "-" for option in undescribed(app[word])]


def test_every_option_has_help():
    assert undescribed(cli._app) == []
