"""A program written against the release keeps working: its surface may only grow."""

import json
from pathlib import Path

import pytest
from promises import surface

RELEASED = json.loads(Path(__file__).with_name("released_surface.json").read_text("utf-8"))


def is_required(entry):
    return entry.get("required") is True if isinstance(entry, dict) else "required" in str(entry)


def breaks(released, now, where=""):
    """List what has gone or changed, and what a caller must now give besides."""
    if not (isinstance(released, dict) and isinstance(now, dict)):
        # A key of **options may become an argument of its own, and a keyword may get a place.
        if released == "keyword":
            return [f"{where} is now required"] if is_required(now) else []
        if str(released).startswith("keyword,") and str(now).startswith("place"):
            released, now = released.partition(",")[2], now.partition(",")[2]
        return [] if released == now else [f"{where} was {released}, and is {now}"]
    found = [f"{where}/{key} has gone" for key in released if key not in now]
    for key, entry in now.items():
        if key in released:
            found += breaks(released[key], entry, f"{where}/{key}")
        elif is_required(entry):
            found.append(f"{where}/{key} is new and required")
    return found


@pytest.fixture(scope="module")
def today():
    return surface.names() | surface.commands()


@pytest.mark.parametrize("name", RELEASED)
def test_released_name_or_command_is_unchanged(name, today):
    assert breaks(RELEASED[name], today[name], name) == []


@pytest.mark.parametrize(
    ("changed", "allowed"),
    [
        (lambda table, population=None, *, seed=0, added=1: None, True),
        (lambda table, population=None, seed=0: None, True),
        (lambda table, population=None, *, seed=0, added: None, False),
        (lambda table, population=None, *, seed=1: None, False),
        (lambda table, population=None: None, False),
        (lambda table, added=1, population=None, *, seed=0: None, False),
        (lambda table, *, population=None, seed=0: None, False),
        (lambda frame, population=None, *, seed=0: None, False),
    ],
)
def test_only_additions_pass(changed, allowed):
    released = surface.arguments(lambda table, population=None, *, seed=0: None)
    assert (breaks(released, surface.arguments(changed)) == []) == allowed
